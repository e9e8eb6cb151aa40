"""The cell as a solid: a box, with every inner face joined and every outer one tied."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

import rve_mesh
from rve_contracts import InputError
from rve_mechanics.mesh import Mesh
from rve_mesh import periodic_cell, read_mesh, voxel_mesh
from rve_mesh.cli import main
from rve_mesh.headless import gmsh_session
from rve_mesh.repair import Piece, joined, with_order
from tests.cells import LAW, built, geometry, saved
from tests.comparison import relative_error
from tests.grids import grid, solid_grid

KINDS = ["tetra", "tetra10", "hexahedron", "hexahedron20", "wedge", "pyramid", "triangle6", "quad"]


def cube(kind, count=2, **shaking):
    if kind in ("triangle", "triangle6", "quad", "quad8"):
        return grid(kind, np.ones((count, count)), **shaking)
    return solid_grid(kind, np.ones((count,) * 3), **shaking)


def side_by_side(left, right, gap=0.0):
    """Two cubes along X₁, each on its own nodes."""
    pieces = [
        Piece(left.element.name, left.elements, left.tags),
        Piece(right.element.name, right.elements + len(left.nodes), right.tags + 1),
    ]
    return joined(np.vstack([left.nodes, right.nodes + np.array([1 + gap, 0, 0])]), pieces, {})


def refusals(file):
    """The message of building it, which interpolation must not avoid, and `info` must show."""
    messages = []
    for periodic in ("match", "interpolate"):
        with pytest.raises(InputError) as refusal:
            built(file, periodic=periodic)
        messages.append(str(refusal.value).partition(f"{file.name}: ")[2])
    printed = CliRunner().invoke(main, ["info", str(file)]).stdout
    assert messages[0] == messages[1] and messages[0] in printed and "Periodic: no" in printed
    assert "interpolate" not in printed
    return messages[0]


@pytest.mark.parametrize("kind", KINDS)
def test_coincident_nodes_are_merged(tmp_path, kind):
    apart = side_by_side(cube(kind), cube(kind), gap=3e-6)
    cell = built(saved(apart, tmp_path / "a.msh"))
    assert cell.ties.shape[1] == 2 * periodic_cell(cube(kind)).ties.shape[1]
    assert "merged" in cell.warnings[0]
    with pytest.raises(InputError, match="not joined"):
        periodic_cell(apart)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [3, 4])
def test_hanging_nodes_are_refused(tmp_path, kind, count):
    mesh = side_by_side(cube(kind), cube(kind, count))
    assert "hanging" in refusals(saved(mesh, tmp_path / "a.msh"))


@pytest.mark.parametrize("kinds", [("hexahedron", "tetra"), ("hexahedron20", "hexahedron27")])
def test_faces_on_the_same_corners_that_do_not_fit_are_refused(tmp_path, kinds):
    assert "hanging" in refusals(saved(side_by_side(*map(cube, kinds)), tmp_path / "a.msh"))


@pytest.mark.parametrize("order", [1, 2])
def test_a_round_inclusion_that_was_meshed_apart_is_refused(tmp_path, order):
    with gmsh_session() as gmsh:
        occ = gmsh.model.occ
        occ.cut([(2, occ.addRectangle(-2, -2, 0, 4, 4))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
        occ.rotate([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 0, 0, 0, 1, 0.1)
        occ.synchronize()
        gmsh.option.setNumber("Mesh.ElementOrder", order)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "a.msh"))
    assert "meshed apart" in refusals(tmp_path / "a.msh")


def test_a_narrow_gap_is_warned_of_and_a_pore_is_not(tmp_path):
    slit = side_by_side(cube("tetra"), cube("tetra"), gap=0.004)
    assert "narrower" in built(saved(slit, tmp_path / "a.msh")).warnings[0]
    for keys in ({"kind": "random-spheres", "count": 2}, {"kind": "random-fibres", "plane": True}):
        mesh = rve_mesh.generate(fraction=0.3, order=1, **keys).mesh
        assert not built(saved(mesh.subset(mesh.tags == 1), tmp_path / "a.msh")).warnings


def test_linear_elements_beside_quadratic_ones_are_raised(tmp_path):
    mesh = side_by_side(cube("tetra"), cube("tetra10"))
    cell = built(saved(mesh, tmp_path / "a.msh"))
    assert (cell.mesh.kind_names, cell.ties.shape[1]) == ("tetra10", 8 * 4 * 4)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron", "quad"])
@pytest.mark.parametrize(
    "mapping",
    [
        [[1, 0, 0], [0.3, 1, 0], [0, 0, 1]],
        [[1, 0, 0], [0.001, 1, 0], [0, 0, 1]],
        Rotation.from_rotvec([0, 0, 0.5]).as_matrix(),
    ],
)
def test_a_skew_or_turned_cell_is_no_box(tmp_path, kind, mapping):
    mesh = cube(kind)
    assert "not a box" in refusals(
        saved(replace(mesh, nodes=mesh.nodes @ mapping), tmp_path / "a.msh")
    )


def test_outer_faces_that_would_stay_free_are_refused(tmp_path):
    stairs = voxel_mesh(np.eye(3, 4) + np.eye(3, 4, 1), [1, 1])
    assert "not a box" in refusals(saved(stairs.subset(stairs.tags == 1), tmp_path / "a.msh"))
    dented = cube("hexahedron", 4)
    for x in (0, 1):
        dented.nodes[(dented.nodes == [x, 0.5, 0.5]).all(axis=1), 0] = abs(x - 0.002)
    assert "left free" in refusals(saved(dented, tmp_path / "a.msh"))


def test_a_convex_prism_is_warned_of(tmp_path):
    corners = np.array([[1, 0], [2, 0], [3, 1], [3, 2], [2, 3], [1, 3], [0, 2], [0, 1], [1.5, 1.5]])
    fan = np.array([[k, (k + 1) % 8, 8] for k in range(8)])
    octagon = Mesh(np.pad(corners, ((0, 0), (0, 1))), fan, np.ones(8, int), kinds="triangle")
    assert "convex body that fills 77.8%" in built(saved(octagon, tmp_path / "a.msh")).warnings[0]


@pytest.mark.parametrize(
    ("kind", "host", "corners"),
    [
        ("wedge", "hexahedron", [0, 1, 2, 2, 3, 4, 5, 5]),
        ("wedge", "hexahedron", [0, 1, 4, 3, 2, 2, 5, 5]),
        ("pyramid", "hexahedron", [0, 1, 2, 3, 4, 4, 4, 4]),
        ("tetra", "hexahedron", [0, 1, 2, 2, 3, 3, 3, 3]),
        ("tetra", "wedge", [0, 1, 2, 3, 3, 3]),
        ("triangle", "quad", [0, 1, 1, 2]),
    ],
)
def test_collapsed_elements_become_what_they_are(tmp_path, kind, host, corners):
    mesh = cube(kind, 3, distortion=0.05)
    collapsed = replace(mesh, elements=mesh.elements[:, corners], kinds=host)
    for order in (1, 2) if kind != "pyramid" else (1,):
        read = read_mesh(saved(with_order(collapsed, order), tmp_path / "a.msh"))
        assert read.element is with_order(mesh, order).element
        assert relative_error(geometry(read), geometry(mesh)) < 1e-12


def test_a_hexahedron_of_seven_corners_is_refused(tmp_path):
    mesh = cube("hexahedron")
    mesh.elements[0, 7] = mesh.elements[0, 6]
    with pytest.raises(InputError, match="7 corners"):
        read_mesh(saved(mesh, tmp_path / "a.msh"))


@pytest.mark.parametrize("kind", ["tetra10", "hexahedron+wedge+pyramid", "quad8"])
def test_mirroring_makes_any_mesh_periodic(tmp_path, kind):
    mesh = cube(kind, 3, skew=0.2)
    cell = built(saved(mesh, tmp_path / "a.msh"), mirror=True)
    assert not len(cell.constraints) and not cell.warnings
    assert geometry(cell.mesh)[:, 3].sum() == pytest.approx(2**mesh.dimension)


@pytest.mark.parametrize("skew", [0, 0.2])
def test_a_mesh_whose_phases_end_at_its_faces_is_warned_of(tmp_path, skew):
    mesh = solid_grid("tetra", np.triu(np.ones((6, 6)))[..., None].repeat(2, axis=2), skew=skew)
    assert "mirror" in built(saved(mesh, tmp_path / "a.msh"), periodic="interpolate").warnings[0]


def test_rubber_makes_wedges_quadratic_and_refuses_pyramids(tmp_path):
    rubber = {"rubber": LAW | {"nu": 0.5}}
    cell = built(saved(cube("hexahedron+wedge"), tmp_path / "a.msh"), rubber)
    assert cell.mesh.kind_names == "hexahedron20 and wedge15"
    with pytest.raises(InputError, match="pyramid elements cannot be made quadratic"):
        built(saved(cube("hexahedron+pyramid"), tmp_path / "a.msh"), rubber)
