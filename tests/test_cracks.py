"""Seams of coincident nodes: merged between parts, and open or refused where they end."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

import rve_mesh
from rve_contracts import InputError
from rve_contracts.cell import read_cell
from rve_contracts.composite import compose
from rve_fem import CellSolver
from rve_mesh.inspection import describe
from rve_mesh.repair import with_order, without_unused_nodes
from rve_mesh.subdivision import subdivided
from tests.cells import LAW, VOID, built, saved, study_of
from tests.comparison import relative_error
from tests.grids import grid, solid_grid

SOLID = {"solid": LAW | {"tags": [1]}}
POROUS = SOLID | {"pore": VOID | {"tags": [2]}}


def cube(kind, count=4, image=None):
    plane = kind.startswith(("tri", "quad"))
    image = np.ones((count, count)) if image is None else image
    return grid(kind, image) if plane else solid_grid(kind, np.stack([image] * 2, axis=2))


def centres(mesh):
    return mesh.nodes[mesh.elements].mean(axis=1)


def split(mesh, on_seam, beyond, shift=(0, 0, 0)):
    """Give the elements `beyond` a seam their own copies of its nodes. Both take x, y and z."""
    moved = on_seam(*mesh.nodes.T)[mesh.elements] & beyond(*centres(mesh).T)[:, None]
    nodes = np.vstack([mesh.nodes, mesh.nodes + shift])
    return without_unused_nodes(
        replace(mesh, nodes=nodes, elements=mesh.elements + moved * mesh.node_count)
    )


def slit(mesh, middle=0.5, half=0.25, level=0.5, width=0.0):
    """Cut a periodic crack across X₂, with this middle and half length along X₁."""
    return split(
        mesh,
        lambda x, y, z: np.isclose(y, level) & (np.abs((x - middle + 0.5) % 1 - 0.5) < half - 1e-9),
        lambda x, y, z: y > level,
        (0, width, 0),
    )


def separated(mesh, beyond):
    return split(mesh, lambda x, y, z: np.isfinite(x), beyond)


def moduli(cell, phases=SOLID, backend="portable"):
    composite = compose(study_of("unread.vtu", phases), cell)
    return CellSolver(composite, backend).solve(np.eye(3)).mean_tangent[0]


@pytest.fixture
def cell_of(tmp_path):
    def build(mesh, phases=SOLID, coincident="crack", **keys):
        keys |= {"coincident": coincident} if coincident else {}
        return built(saved(mesh, tmp_path / "a.vtu"), phases, **keys)

    return build


@pytest.mark.parametrize("kind", ["triangle", "quad8", "tetra10", "hexahedron", "wedge"])
def test_a_seam_that_ends_inside_the_solid_is_what_the_key_says(cell_of, kind):
    whole = cube(kind)
    with pytest.raises(InputError, match=r'near \(0\.\d+, 0\.5, .*coincident = "crack".*"merge"'):
        cell_of(slit(whole), coincident=None)
    assert cell_of(slit(whole), coincident="merge").mesh.node_count == whole.node_count
    cracked = cell_of(slit(whole))
    (warning,) = cracked.warnings
    assert "no contact" in warning
    found = moduli(cracked)
    assert relative_error(found, moduli(cell_of(slit(whole, width=4e-3), SOLID, None))) < 6e-3
    assert found[1, 1, 1, 1] < 0.9 * 0.7 / (1.3 * 0.4)
    # The same periodic pattern, with the crack across a face of the box or ending on it
    for middle in (0.0, 0.25):
        assert relative_error(moduli(cell_of(slit(whole, middle))), found) < 1e-9


def test_a_row_of_cracks_has_the_compliance_of_fracture_mechanics(cell_of):
    """Collinear cracks of length 2a and period 1, in rows far apart (Westergaard 1939).

    In plane strain each adds −(4/π) ln cos(πa) (1 − ν²)/E to the compliance times the cell's area.
    """
    a, height, added = 0.25, 3, []
    for count in (8, 16):
        mesh = with_order(rve_mesh.voxel_mesh(np.ones((count, height * count)), [1 / count] * 2), 2)
        A = moduli(cell_of(slit(mesh, half=a)))
        added.append(
            height * (np.linalg.inv(np.einsum("iijj->ij", A[:2, :2, :2, :2]))[1, 1] - 0.91)
        )
    exact = -4 / np.pi * np.log(np.cos(np.pi * a)) * 0.91
    assert 2 * added[1] - added[0] == pytest.approx(exact, rel=0.005)  # the error is of first order


@pytest.mark.parametrize("kind", ["triangle6", "quad9", "hexahedron20"])
def test_a_crack_that_splits_only_mid_side_nodes(cell_of, tmp_path, kind, backend):
    mesh = split(
        cube(kind), lambda x, y, z: (x == 0.375) & (y == 0.5) & (z != 0.5), lambda x, y, z: y > 0.5
    )
    with pytest.raises(InputError, match="crack"):
        cell_of(mesh, coincident=None)
    found = moduli(cell_of(mesh), backend=backend)
    assert relative_error(found, moduli(cell_of(mesh))) < 1e-9
    assert found[1, 1, 1, 1] < 0.99 * 0.7 / (1.3 * 0.4)
    finer = rve_mesh.periodic_cell(subdivided(mesh), cracks=True)
    assert moduli(finer)[1, 1, 1, 1] < found[1, 1, 1, 1]


def test_a_crack_stays_open_in_every_later_step(cell_of, tmp_path, backend):
    mesh = slit(cube("quad"), middle=0.0)
    cell = cell_of(mesh)
    plan = rve_mesh.plan_cell(study_of(tmp_path / "a.vtu", SOLID, coincident="crack"))
    plan.write(tmp_path / "cell.h5")
    stored = read_cell(tmp_path / "cell.h5")
    assert stored.warnings == cell.warnings
    assert relative_error(moduli(stored, backend=backend), moduli(cell)) < 1e-9
    assert ": no" not in describe(plan.layout())

    refined = rve_mesh.other_resolution(plan, cell).cell
    quadratic = moduli(cell_of(slit(cube("quad9"))))
    assert relative_error(moduli(refined), quadratic) < 1e-9
    assert relative_error(moduli(cell_of(mesh, order=2)), quadratic) < 1e-9
    assert relative_error(moduli(cell_of(mesh, mirror=True)), moduli(cell)) < 1e-9
    finer = rve_mesh.periodic_cell(subdivided(mesh), cracks=True)
    assert relative_error(moduli(finer), moduli(cell_of(slit(cube("quad", 8))))) < 1e-9
    with pytest.raises(InputError, match="not joined"):
        rve_mesh.periodic_cell(mesh)


def test_a_partly_debonded_fibre_in_the_middle_and_at_the_corners_of_the_box(cell_of):
    """At the corners, the crack cuts one quarter of the fibre off from the rest of the box."""
    phases, found = SOLID | {"fibre": LAW | {"E": 10, "tags": [2]}}, []
    for middle in (0.5, 0.0):

        def local(x, y, middle=middle):
            return (np.array([x, y]) - middle + 0.5) % 1 - 0.5

        def in_fibre(x, y, z=0):
            return np.abs(local(x, y)).max(axis=0) < 0.25

        def debonded(x, y, z):
            return (np.abs(local(x, y)).max(axis=0) == 0.25) & (local(x, y).min(axis=0) > -0.2)

        mesh = cube("quad", image=1 + in_fibre(*(np.indices((8, 8)) + 0.5) / 8))
        found.append(moduli(cell_of(split(mesh, debonded, in_fibre), phases), phases))
    assert relative_error(*found) < 1e-9


@pytest.mark.parametrize("kind", ["triangle6", "hexahedron"])
def test_seams_between_whole_parts_are_merged_beside_a_crack(cell_of, kind):
    mesh = slit(cube(kind))
    expected = moduli(cell_of(mesh))
    for beyond in (lambda x, y, z: x > 0.5, lambda x, y, z: (x < 0.25) & (y < 0.5)):
        cell = cell_of(separated(mesh, beyond))
        assert relative_error(moduli(cell), expected) < 1e-9
        assert ["merged" in line for line in cell.warnings] == [False, True]


@pytest.mark.parametrize("coincident", [None, "crack"])
def test_a_seam_through_the_cell_and_loose_elements_are_merged(cell_of, coincident):
    whole = cube("hexahedron")
    own = np.arange(whole.elements.size).reshape(whole.elements.shape)
    loose = replace(whole, nodes=whole.nodes[whole.elements.ravel()], elements=own)
    for mesh in (slit(whole, half=1), loose):
        cell = cell_of(mesh, coincident=coincident)
        assert cell.mesh.node_count == whole.node_count
        assert ("none is open" in cell.warnings[-1]) == bool(coincident)


def test_elements_that_are_collapsed_onto_coincident_nodes_are_no_crack(cell_of):
    def collapsed(mesh):
        copies = mesh.node_count + np.arange(mesh.element_count)
        nodes = np.vstack([mesh.nodes, mesh.nodes[mesh.elements[:, 2]]])
        return replace(mesh, nodes=nodes, elements=np.c_[mesh.elements, copies], kinds="quad")

    whole = cube("triangle")
    assert cell_of(collapsed(whole), coincident=None).mesh.node_count == whole.node_count
    found, expected = (moduli(cell_of(mesh)) for mesh in (collapsed(slit(whole)), slit(whole)))
    assert relative_error(found, expected) < 1e-9


@pytest.mark.parametrize("column", [0, 3])
def test_a_crack_opens_into_a_void_however_that_is_meshed(cell_of, column):
    """With the void in the last column, the crack reaches it across the face of the box."""
    image, start = np.ones((4, 4)), (column + 1) / 4
    image[column, 1:3] = 2
    whole = cube("quad", image=image)

    def in_void(x, y, z):
        return whole.tags == 2

    mesh = slit(whole, middle=start + 0.125, half=0.25)
    shifted = slit(cube("quad", image=np.roll(image, 1 - column, axis=0)), middle=0.625)
    expected = moduli(cell_of(shifted.subset(shifted.tags == 1)))
    for meshed in (mesh, separated(mesh, in_void)):
        assert relative_error(moduli(cell_of(meshed, POROUS)), expected) < 1e-9
    loose_void = split(whole, lambda x, y, z: y == 0.5, in_void)
    assert "merged" in cell_of(loose_void, POROUS, None).warnings[0]


def test_a_crack_through_the_pieces_of_a_parallel_file(cell_of, tmp_path):
    mesh, listed = slit(cube("quad", 8), half=0.375), ""
    for k, piece in enumerate(np.digitize(centres(mesh)[:, 0], [0.25, 0.75]) == np.c_[:3]):
        saved(without_unused_nodes(mesh.subset(piece)), tmp_path / f"{k}.vtu")
        listed += f'<Piece Source="{k}.vtu"/>'
    file, kind = tmp_path / "a.pvtu", "PUnstructuredGrid"
    file.write_text(f'<VTKFile type="{kind}"><{kind}>{listed}</{kind}></VTKFile>')
    with pytest.raises(InputError, match="crack"):
        built(file)
    assert built(file, coincident="crack").mesh.node_count == mesh.node_count


@pytest.mark.parametrize(
    ("name", "form"), [("a.msh", "gmsh22"), ("a.msh", "gmsh"), ("a.inp", None), ("a.xdmf", None)]
)
def test_no_reader_closes_a_crack(tmp_path, name, form):
    mesh = slit(cube("hexahedron"))
    meshio.Mesh(mesh.nodes, {"hexahedron": mesh.elements}).write(tmp_path / name, form)
    assert rve_mesh.read_mesh(tmp_path / name, coincident="crack").node_count == mesh.node_count


def test_interpolated_faces_take_a_crack_only_if_it_stays_inside(cell_of):
    def skewed(mesh):
        x, y, _ = mesh.nodes.T
        return replace(mesh, nodes=mesh.nodes + np.outer(0.1 * x * y * (1 - y), [0, 1, 0]))

    found = moduli(cell_of(skewed(slit(cube("quad"))), periodic="interpolate"))
    assert relative_error(found, moduli(cell_of(slit(cube("quad"))))) < 0.03
    with pytest.raises(InputError, match="a crack meets one of them"):
        cell_of(skewed(slit(cube("quad"), middle=0.0)), periodic="interpolate")


def test_the_key_changes_no_image_and_is_no_key_of_a_generator(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((2, 2, 2), int))
    assert built(tmp_path / "a.npy", coincident="crack").digest == built(tmp_path / "a.npy").digest
    with pytest.raises(InputError, match="coincident"):
        rve_mesh.generate("laminate", fraction=0.5, coincident="crack")
