"""Each format, as its own library or another program writes it."""

import shutil
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from scipy.io import netcdf_file

from rve_contracts import InputError
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.quadrature import Quadrature
from rve_mesh import plan_cell, read_mesh, voxel_mesh
from rve_mesh.headless import gmsh_session
from rve_mesh.readers.foreign import OF_RVE_READERS
from rve_mesh.repair import right_side_out
from rve_readers.formats import register_formats
from tests.cells import LAW, built, geometry, image_of, saved, study_of
from tests.comparison import relative_error
from tests.grids import grid, solid_grid

WRITTEN = Path(__file__).parent / "written"
IMAGE = np.random.default_rng(0).integers(1, 4, (4, 3, 2))
IMAGES = sorted(file.name for file in WRITTEN.glob("image*") if file.suffix != ".raw")


@pytest.mark.parametrize("name", IMAGES)
def test_images_by_vtk_itk_and_damask(name):
    assert image_of(read_mesh(WRITTEN / name)) == (IMAGE.tolist(), [0.5, 2, 3])


@pytest.mark.parametrize("name", ["cells.vtu", "cells-4.2.vtk", "cells-5.1.vtk", "cells.exo"])
def test_the_nodes_are_in_the_order_of_vtks_reference_cells(name):
    mesh = read_mesh(WRITTEN / name)
    assert len(mesh.tags) == (2 if name == "cells.exo" else 10)
    for block in mesh.blocks:
        for nodes in mesh.nodes[block.connectivity]:
            assert np.array_equal(nodes - nodes.min(axis=0), block.element.nodes)
    if name == "cells.exo":
        assert mesh.names == {"type_25": [1], "type_29": [2]}


@pytest.mark.parametrize("name", [*IMAGES, "cells.vtu", "cells-5.1.vtk", "cells.exo"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    shutil.copytree(WRITTEN, tmp_path, dirs_exist_ok=True)
    file = tmp_path / name.replace(".mhd", ".raw")
    data = file.read_bytes()
    file.write_bytes(data[: len(data) - 20 if "itk" in name else len(data) // 2])
    with pytest.raises(InputError, match=name):
        read_mesh(tmp_path / name)


def by_gmsh(folder, order, complete):
    """A cube of hexahedra beside one of wedges, in each format that gmsh writes."""
    with gmsh_session() as gmsh:
        occ, mesh = gmsh.model.occ, gmsh.model.mesh
        occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
        occ.extrude([(2, 1), (2, 2)], 0, 0, 1, [2], recombine=True)
        occ.synchronize()
        mesh.setTransfiniteSurface(1)
        mesh.setRecombine(2, 1)
        gmsh.model.addPhysicalGroup(3, [1], 3, "left")
        gmsh.model.addPhysicalGroup(3, [2], 5, "right")
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
        mesh.generate(3)
        mesh.setOrder(order)
        for name in ("4.msh", "a.med", "a.inp", "a.vtk"):
            gmsh.write(str(folder / name))
        gmsh.write(str(folder / "2.msh2"))
        mesh.partition(2)
        gmsh.write(str(folder / "parts.msh"))
    (folder / "2.msh2").rename(folder / "2.msh")


@pytest.mark.parametrize(
    ("kinds", "order", "complete", "others"),
    [
        ("hexahedron and wedge", 1, True, "a.med a.inp a.vtk"),
        ("hexahedron20 and wedge15", 2, False, "a.med a.inp a.vtk"),
        ("hexahedron27 and wedge18", 2, True, "a.vtk"),
    ],
)
def test_meshes_of_two_kinds_by_gmsh(tmp_path, kinds, order, complete, others):
    by_gmsh(tmp_path, order, complete)
    for name in ("4.msh", "2.msh", "parts.msh", *others.split()):
        mesh = right_side_out(read_mesh(tmp_path / name))
        assert " and ".join(sorted(kind.name for kind in mesh.counts)) == kinds, name
        for block in mesh.blocks:  # all edges are straight, so the corners place every node
            linear, X = (
                ELEMENTS[block.element.other_degrees.get(1, block.element.name)],
                mesh.nodes[block.connectivity],
            )
            assert (
                relative_error(linear.values(block.element.nodes) @ X[:, : linear.corners], X)
                < 1e-9
            ), name
        if name[-3:] in ("msh", "med", "inp"):
            quadrature, left = Quadrature(mesh), np.isin(mesh.tags, mesh.names["left"])
            assert quadrature.element_volumes[left].sum() == pytest.approx(1), name
            assert (quadrature.element_means(quadrature.points)[left, 0] < 1).all(), name
    if kinds.endswith("18"):
        with pytest.raises(InputError, match="MED's type H27"):
            read_mesh(tmp_path / "a.med")


def test_a_volume_that_gmsh_did_not_save_is_warned_of(tmp_path):
    with gmsh_session() as gmsh:
        occ = gmsh.model.occ
        occ.fragment([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [3])
        gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "a.msh"))
    assert (
        "volumes 2 have no elements"
        in built(tmp_path / "a.msh", periodic="interpolate").warnings[0]
    )


def test_a_mesh_as_neper_writes_it(tmp_path):
    mesh = solid_grid("tetra", IMAGE)
    nodes = "".join(f"{k} {x} {y} {z}\n" for k, (x, y, z) in enumerate(mesh.nodes.tolist(), 1))
    rows = zip(mesh.tags, (mesh.elements + 1).tolist(), strict=True)
    cells = "".join(
        f"{k} 4 3 {t} {t} 0 {' '.join(map(str, r))}\n" for k, (t, r) in enumerate(rows, 2)
    )
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$MeshVersion\n2.2.3\n$EndMeshVersion\n"
        f"$Domain\ncube\n$EndDomain\n$Nodes\n{len(mesh.nodes)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(mesh.tags) + 1}\n1 15 3 1 1 0 1\n{cells}$EndElements\n"
        "$NSets\n1\nx0\n1\n1\n$EndNSets\n"
        "$PhysicalNames\n2\n0 1 ver1\n3 2 poly2\n$EndPhysicalNames\n"
        "$ElsetOrientations\n1 rodrigues:active\n1 0.1 0.2 0.3\n$EndElsetOrientations\n"
    )
    read = read_mesh(tmp_path / "a.msh")
    assert relative_error(geometry(read), geometry(mesh)) < 1e-12
    assert read.names == {"poly2": [2]}


def exodus(mesh, file):
    """With a block for each tag, as classic netCDF or, for the ending .e, as netCDF-4."""
    tags = np.unique(mesh.tags)
    arrays = {
        f"coord{axis}": x for axis, x in zip("xyz"[: mesh.dimension], mesh.nodes.T, strict=False)
    }
    arrays |= {
        f"connect{k}": np.int32(mesh.elements[mesh.tags == t] + 1) for k, t in enumerate(tags, 1)
    }
    arrays["eb_prop1"], kind = np.int32(tags), mesh.element.name.upper()
    if file.suffix == ".e":
        with h5py.File(file, "w") as stored:
            for name, values in arrays.items():
                stored.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kind)
        return file
    with netcdf_file(file, "w") as stored:
        for name, values in arrays.items():
            axes = [f"{name}_{k}" for k in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                stored.createDimension(axis, size)
            variable = stored.createVariable(name, values.dtype.char, axes)
            variable[:], variable.elem_type = values, kind
    return file


FORMS = {
    "a.vtu": {}, "a.vtk": {}, "a.xdmf": {}, "xml.xdmf": {"data_format": "XML"},
    "raw.xdmf": {"data_format": "Binary"}, "a.med": {"array": "cell_tags"},
    "a.mesh": {"array": "medit:ref"}, "a.meshb": {"array": "medit:ref"},
    "a.msh": {"array": "gmsh:physical", "form": "gmsh22"},
}  # fmt: skip


@pytest.mark.parametrize("name", [*FORMS, "a.exo", "a.e"])
@pytest.mark.parametrize(
    "kind", ["triangle", "quad", "triangle6", "tetra+wedge+pyramid+hexahedron"]
)
def test_plane_and_mixed_meshes_in_every_format(tmp_path, name, kind):
    if name not in FORMS:
        kind = kind.partition("+")[0]
    elif kind == "triangle6" and "mesh" in name:
        pytest.skip("meshio writes no quadratic elements for Medit")
    mesh = (
        grid(kind, IMAGE[..., 0], 0.05)
        if kind in ("triangle", "quad", "triangle6")
        else solid_grid(kind, IMAGE)
    )
    file = (
        saved(mesh, tmp_path / name, **FORMS[name])
        if name in FORMS
        else exodus(mesh, tmp_path / name)
    )
    assert relative_error(geometry(read_mesh(file)), geometry(mesh)) < 1e-12


def test_the_shells_of_exodus_are_refused(tmp_path):
    mesh = grid("quad", IMAGE[..., 0])
    exodus(mesh, tmp_path / "a.e")
    with h5py.File(tmp_path / "a.e", "r+") as file:
        file["coordz"] = mesh.nodes[:, 0]
    with pytest.raises(InputError, match="QUAD elements, and a shell"):
        read_mesh(tmp_path / "a.e")


def regular_xdmf(folder, dimensions="2 3 4"):
    (folder / "a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="3 4 5"/>'
        '<Geometry Type="ORIGIN_DXDYDZ"><DataItem Dimensions="3">30 20 10</DataItem>'
        '<DataItem Dimensions="3">3 2 0.5</DataItem></Geometry>'
        f'<Attribute Name="a" Center="Cell"><DataItem Dimensions="{dimensions}">'
        f"{' '.join(map(str, IMAGE.T.ravel()))}</DataItem></Attribute></Grid></Domain></Xdmf>"
    )
    return folder / "a.xdmf"


def test_a_regular_grid_of_xdmf_runs_z_y_x(tmp_path):
    mesh = read_mesh(regular_xdmf(tmp_path))
    assert image_of(mesh) == (IMAGE.tolist(), [0.5, 2, 3])
    assert mesh.bounds[0].tolist() == [10, 20, 30]
    with pytest.raises(InputError, match="order z, y, x"):
        read_mesh(regular_xdmf(tmp_path, "4 3 2"))


def test_a_regular_grid_of_one_cell_keeps_its_tag(tmp_path):
    (tmp_path / "a.xdmf").write_text(
        '<Xdmf><Domain><Grid><Topology TopologyType="3DCoRectMesh" Dimensions="2 2 2"/>'
        '<Geometry Type="ORIGIN_DXDYDZ"><DataItem Dimensions="3">0 0 0</DataItem>'
        '<DataItem Dimensions="3">1 1 1</DataItem></Geometry><Attribute Name="a" Center="Cell">'
        '<DataItem Dimensions="1 1 1">7</DataItem></Attribute></Grid></Domain></Xdmf>'
    )
    assert read_mesh(tmp_path / "a.xdmf").tags.tolist() == [7]


def test_the_pieces_of_a_parallel_file_are_joined_and_watched(tmp_path):
    mesh = voxel_mesh(IMAGE, [1, 1, 1])
    for k, rows in enumerate((slice(0, 9), slice(9, None))):
        saved(mesh.subset(rows), tmp_path / f"{k}.vtu")
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><Piece Source="0.vtu"/>'
        '<Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    cell = built(tmp_path / "a.pvtu")
    assert (image_of(cell.mesh)[0], len(cell.mesh.nodes)) == (IMAGE.tolist(), 60)
    assert len(plan_cell(study_of(tmp_path / "a.pvtu")).sources) == 3


@pytest.mark.parametrize(
    ("number", "word"), [(42, "polyhedron"), (16, "hexagonal prism"), (99, "number 99")]
)
def test_a_cell_of_a_type_that_is_not_solved_is_named(tmp_path, number, word):
    file = saved(voxel_mesh(IMAGE, [1, 1, 1]), tmp_path / "a.vtk", "vtk42", binary=False)
    file.write_text(file.read_text().replace("CELL_TYPES 24\n12", f"CELL_TYPES 24\n{number}"))
    with pytest.raises(InputError, match=word):
        read_mesh(file)


@pytest.mark.parametrize(
    ("name", "content", "word"),
    [
        ("a.stl", b"solid", "surface mesh"), ("a.step", b"ISO", "CAD"), ("a.tess", b"***", "Neper"),
        ("a.odb", b"x", "Abaqus"), ("a.nii.gz", b"x", "archive"), ("a.raw", b"x", ".mhd"),
        ("a.msh", b'(0 "grid")', "Fluent"), ("a.mesh", b"MFEM mesh v1.0", "MFEM"),
        ("a.vtu", b"version https://git-lfs", "Git LFS"), ("a.tif", b"\x89PNG", "PNG"),
        ("a.h5", b"text", "not an HDF5"), ("a.exo", b"CDF\5", "CDF-5"), ("a.npy", b"", "empty"),
        ("a.vtk", b"# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA", "POLYDATA"),
        ("a.vtu", b'<VTKFile type="PolyData"><PolyData/></VTKFile>', "PolyData"),
        ("a.mesh", b"MeshVersionFormatted 2\nTetrahedraP2\n0", "TetrahedraP2"),
    ],
)  # fmt: skip
def test_a_format_that_is_not_read_is_named_and_not_called_damaged(tmp_path, name, content, word):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError) as refusal:
        built(tmp_path / name)
    cause = str(refusal.value).partition(f"{name}: ")[2]
    assert word in cause and "damaged" not in cause


def test_no_message_lists_more_than_a_dozen_tags_or_arrays(tmp_path):
    mesh = voxel_mesh(np.arange(100, 140).reshape(5, 4, 2), [1, 1, 1])
    with pytest.raises(InputError, match=r"110, 111 and 28 more\."):
        built(saved(mesh, tmp_path / "a.vtu"), {"one": LAW | {"tags": [100]}})
    arrays = {f"a{k}": [mesh.tags + k] for k in range(30)}
    meshio.Mesh(mesh.nodes, {"hexahedron": mesh.elements}, cell_data=arrays).write(
        tmp_path / "a.vtu"
    )
    for wanted in (None, "phase"):
        with pytest.raises(InputError, match="a11 and 18 more"):
            read_mesh(tmp_path / "a.vtu", wanted)


def test_rve_mesh_knows_which_suffixes_need_this_package():
    offered = [suffix for form in register_formats() for suffix in form.suffixes.split()]
    assert sorted(offered) == sorted(OF_RVE_READERS.split())


def test_the_keys_of_images_are_refused_for_a_mesh(tmp_path):
    for name in ("a.vtu", "a.mesh"):
        with pytest.raises(InputError, match=r"cell\.spacing is for images"):
            built(saved(voxel_mesh(IMAGE, [1, 1, 1]), tmp_path / name), spacing=2)
