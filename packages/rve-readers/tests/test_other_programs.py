"""Meshes and images as other programs write them."""

import h5py
import meshio
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import rve_mesh
from rve_contracts import InputError
from rve_contracts.study import parse_study
from rve_mesh import voxel_mesh
from rve_mesh.cli import main
from tests.cells import load, second_phase

IMAGE = np.ones((4, 3, 2), dtype=np.uint8)
IMAGE[1:3, 1, 0] = 2


@pytest.fixture(scope="module", params=["tetra", "tetra10", "hexahedron"])
def mesh(request):
    if request.param == "hexahedron":
        return voxel_mesh(IMAGE, (1, 1, 1))
    order = 1 + (request.param == "tetra10")
    return rve_mesh.generate("square-fibres", fraction=0.3, element_size=0.25, order=order).mesh


def write(mesh, file, form, nodes=None, elements=None, **options):
    name = {"gmsh22": "gmsh:physical", "medit": "medit:ref"}.get(form, "grain")
    data = {name: [mesh.tags.astype(np.int32)]}
    data |= {"gmsh:geometrical": [mesh.tags + 7]} if form == "gmsh22" else {}
    cells = [(mesh.element.name, mesh.elements if elements is None else elements)]
    meshio.Mesh(mesh.nodes if nodes is None else nodes, cells, cell_data=data).write(
        file, form, **options
    )
    return file


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [
        ("a.msh", "gmsh22", {"binary": False}), ("a.msh", "gmsh22", {}), ("a.vtk", "vtk", {}),
        ("a.vtk", "vtk42", {"binary": False}), ("a.VTU", "vtu", {}), ("a.xdmf", "xdmf", {}),
        ("a.mesh", "medit", {}),
    ],
)  # fmt: skip
def test_formats_with_all_the_usual_faults(mesh, tmp_path, name, form, options):
    if form == "medit" and mesh.element.name == "tetra10":
        pytest.skip("Medit has no quadratic tetrahedra here")
    plain = load(write(mesh, tmp_path / "plain.vtu", "vtu"))
    nodes = (np.vstack([mesh.nodes, [[50, 50, 50]]]) + 3) * 1e-6  # micrometres, and one unused
    elements = mesh.elements.copy()
    elements[::3] = elements[::3][:, mesh.element.mirror]
    file = write(
        mesh, tmp_path / name, form, nodes.astype(np.float32).astype(float), elements, **options
    )
    read = load(file)
    assert read.cell.ties.shape == plain.cell.ties.shape
    assert second_phase(read) == pytest.approx(second_phase(plain), abs=1e-5)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=name):
        load(file)


def test_abaqus_as_cae_writes_it(mesh, tmp_path):
    def rows(table, first):
        return "".join(
            f"{k + first}, {', '.join(map(str, row))}\n" for k, row in enumerate(table.tolist())
        )

    (tmp_path / "nodes.inp").write_text(rows(mesh.nodes, 11))
    half, kind = len(mesh.tags) // 2, f"C3D{mesh.elements.shape[1]}H"
    numbers = [", ".join(map(str, np.flatnonzero(mesh.tags == tag) + 1)) for tag in (1, 2)]
    text = (
        "*Heading\n** a comment\n*Part, name=P\n*Node\n*Include, input=nodes.inp\n"
        f"*Element, type={kind}\n{rows(mesh.elements[:half] + 11, 1)}"
        f"*ELEMENT, TYPE=CPS3, ELSET=Skin\n9999, 11, 12, 13\n"
        f"*element, type={kind}\n{rows(mesh.elements[half:] + 11, half + 1)}"
        f"*Elset, elset=All, generate\n1, {len(mesh.tags)}, 1\n"
        f"*Elset, elset=Matrix\n{numbers[0]},\n"
        "*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=P\n*End Instance\n"
        "*Node\n11, 9., 9., 9.\n"
        f'*Elset, elset="Stiff one", instance=P-1\n{numbers[1]}\n*End Assembly\n'
    )
    (tmp_path / "a.inp").write_bytes(text.replace("\n", "\r\n").encode())
    plain = load(write(mesh, tmp_path / "plain.vtu", "vtu"))
    read = load(tmp_path / "a.inp", (["MATRIX"], ["Stiff one"]))
    assert second_phase(read) == pytest.approx(second_phase(plain))
    study = parse_study({"cell": {"file": str(tmp_path / "a.inp")}})
    before = rve_mesh.plan_cell(study).inputs
    (tmp_path / "nodes.inp").write_text(rows(2 * mesh.nodes, 11))
    assert rve_mesh.plan_cell(study).inputs != before


def test_several_cell_arrays_need_a_choice_and_none_gives_the_tag_zero(tmp_path):
    mesh = voxel_mesh(IMAGE, (1, 1, 1))
    cells = [("hexahedron", mesh.elements)]
    meshio.Mesh(mesh.nodes, cells, cell_data={"a": [mesh.tags], "b": [3 - mesh.tags]}).write(
        tmp_path / "a.vtu"
    )
    with pytest.raises(InputError, match=r"a, b\. Name one with cell\.tag_array"):
        load(tmp_path / "a.vtu")
    assert second_phase(load(tmp_path / "a.vtu", tag_array="b"))[0] == pytest.approx(22 / 24)
    meshio.Mesh(mesh.nodes, cells).write(tmp_path / "b.vtu")
    assert not load(tmp_path / "b.vtu", ([0],)).cell.mesh.tags.any()


def test_voxels_in_each_format(tmp_path):
    np.save(tmp_path / "a.npy", IMAGE)
    tifffile.imwrite(tmp_path / "a.tif", IMAGE.T, photometric="minisblack")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/tags"], file["other"] = IMAGE.transpose(1, 2, 0).astype(float), [1]
    for name, keys in {
        "a.npy": {},
        "a.tif": {},
        "a.h5": {"dataset": "/scan/tags", "axes": "yzx"},
    }.items():
        composite = load(tmp_path / name, spacing=[1, 2, 5], **keys)
        assert composite.cell.box[1].tolist() == [4, 6, 10]
        assert second_phase(composite) == pytest.approx([1 / 12, 0.5, 0.5, 0.25])
    with pytest.raises(InputError, match=r"Name one with cell\.dataset"):
        load(tmp_path / "a.h5")


def test_an_image_that_is_grey_or_too_large(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((3, 3, 3)))
    with pytest.raises(InputError, match="Segment it"):
        load(tmp_path / "a.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (4000, 4000, 4000), "u1", chunks=True)
    with pytest.raises(InputError, match=r"would need about .* GB"):
        load(tmp_path / "a.h5")


def test_faces_that_do_not_match_are_refused_and_info_says_so(tmp_path):
    mesh = voxel_mesh(IMAGE, (1, 1, 1))
    mesh.nodes[(mesh.nodes == [1, 3, 1]).all(axis=1), 0] += 0.125
    file = write(mesh, tmp_path / "a.vtu", "vtu")
    with pytest.raises(InputError, match=r'X2 \(y\).* gap of 0.125.* periodic = "interpolate"'):
        load(file)
    printed = (
        CliRunner().invoke(main, ["info", str(file), "--draw", str(tmp_path / "a.png")]).stdout
    )
    assert all(
        words in printed
        for words in ("24 hexahedron", "fraction 0.0833", "X1 match", "Periodic: no")
    )
    assert (tmp_path / "a.png").is_file()
