"""A file with material axes is refused exactly where an anisotropic phase would lose them."""

import h5py
import meshio
import numpy as np
import pytest

import rve_mesh
from rve_contracts import InputError
from rve_mesh.headless import gmsh_session
from tests.cells import LAW, built, study_of

MESH = rve_mesh.voxel_mesh(np.arange(16).reshape(2, 2, 4) // 8 + 1, [1, 1, 1])
IN_TOW = (MESH.tags == 2)[:, None]
FIBRED = {"law": "transversely-isotropic", "direction": [1, 0, 0], "C10": 0.5, "k1": 5, "D": 0.5}
SLOPE = np.linspace(0, 0.5, 16)[:, None]
WAVY = np.hstack([np.cos(SLOPE), 0 * SLOPE, np.sin(SLOPE)])


def phases(tow=FIBRED, **changed):
    return {"resin": LAW | {"tags": [1]}, "tow": tow | {"tags": [2]} | changed}


def written(file, on_points=None, **on_cells):
    arrays = {"gmsh:physical": MESH.tags, "gmsh:geometrical": MESH.tags} | on_cells
    if file.suffix == ".med":
        arrays = {"cell_tags": MESH.tags} | on_cells
    arrays = {name: [values] for name, values in arrays.items()}
    mesh = meshio.Mesh(MESH.nodes, {"hexahedron": MESH.elements}, on_points, arrays)
    mesh.write(file, "gmsh22" if file.suffix == ".msh" else None)
    return file


def in_gmsh_4(file, name, values):
    with gmsh_session() as gmsh:
        gmsh.open(str(written(file.with_name("old.msh"))))
        view, kind = gmsh.view.add(name), "ElementData" if len(values) == 16 else "NodeData"
        numbers = np.arange(1, len(values) + 1)
        gmsh.view.addModelData(view, 0, gmsh.model.getCurrent(), kind, numbers, values)
        gmsh.view.write(view, str(file))
    return file


def in_exodus(file, name, values):
    place = "elem" if len(values) == 16 else "nod"
    with h5py.File(file, "w") as out:
        out["coord"], out["eb_prop1"] = MESH.nodes.T, [1, 2]
        out[f"name_{place}_var"] = np.array([f"{name}_{x}" for x in "xyz"], "S33")[:, None].view(
            "S1"
        )
        for block in (1, 2):
            out[f"connect{block}"] = MESH.elements[MESH.tags == block] + 1
            out[f"connect{block}"].attrs["elem_type"] = "HEX8"
        for k, column in enumerate(values.T, 1):
            if place == "nod":
                out[f"vals_nod_var{k}"] = column[None]
            else:
                out[f"vals_elem_var{k}eb1"], out[f"vals_elem_var{k}eb2"] = column.reshape(2, 1, 8)
    return file


def in_image(file, name, values):
    def array(name, values):
        values = values.reshape(*((2, 2, 4) if len(values) == 16 else (3, 3, 5)), -1)
        words = " ".join(map(str, values.transpose(2, 1, 0, 3).ravel()))
        head = f'type="Float64" Name="{name}" NumberOfComponents="{values.shape[3]}"'
        return f'<DataArray {head} format="ascii">{words}</DataArray>'

    own = array(name, values)
    on_cells, on_points = (own, "") if len(values) == 16 else ("", own)
    file.write_text(
        '<VTKFile type="ImageData"><ImageData WholeExtent="0 2 0 2 0 4">'
        '<Piece Extent="0 2 0 2 0 4">'
        f"<CellData>{array('phase', MESH.tags)}{on_cells}</CellData>"
        f"<PointData>{on_points}</PointData></Piece></ImageData></VTKFile>"
    )
    return file


def by_meshio(file, name, values):
    if len(values) == 16:
        return written(file, **{name: values})
    return written(file, on_points={name: values})


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        *((suffix, by_meshio) for suffix in (".vtu", ".vtk", ".xdmf", ".med", ".msh")),
        (".msh", in_gmsh_4),
        (".exo", in_exodus),
        (".vti", in_image),
    ],
)
def test_every_format_is_searched_for_directions(tmp_path, suffix, write):
    file = tmp_path / f"a{suffix}"
    for values in (WAVY * IN_TOW, WAVY[np.arange(MESH.node_count) % 16]):
        write(file, "YarnTangent", values)
        with pytest.raises(InputError, match=r"'YarnTangent.* material axes .* phases\.tow"):
            built(file, phases())
        assert built(file, phases(LAW)).layout.element_count == 16
    for name, values in (("YarnTangent", WAVY * ~IN_TOW), ("U", MESH.nodes / 10)):
        assert built(write(file, name, values), phases()).layout.element_count == 16


@pytest.mark.parametrize(
    ("arrays", "direction", "lost"),
    [
        ({"d": WAVY}, [1, 0, 0], True),
        ({"Orientation": 3 * WAVY}, [1, 0, 0], True),
        ({"a_x": WAVY[:, 0], "a_y": WAVY[:, 1], "a_z": WAVY[:, 2]}, [1, 0, 0], True),
        ({"EulerAngles": np.tile([1.0, 0, 0], (16, 1))}, [1, 0, 0], True),
        ({"R": np.tile([0.0, 1, 0, -1, 0, 0, 0, 0, 1], (16, 1))}, [1, 0, 0], True),
        ({"R": np.tile([0.0, 1, 0, -1, 0, 0, 0, 0, 1], (16, 1))}, [0, 0, 1], False),
        ({"fibre": np.tile([0.0, -1, 0], (16, 1))}, [1, 0, 0], True),
        ({"fibre": np.tile([0.0, -1, 0], (16, 1))}, [0, 2, 0], False),
        ({"ply_angle": np.full(16, 45.0)}, [1, 0, 0], True),
        ({"ply_angle": np.full(16, 45.0)}, [1, 1, 0], False),
        ({"Displacement": WAVY, "FibreVolumeFraction": SLOPE, "v0": 0.3 * WAVY}, [1, 0, 0], False),
    ],
)
def test_which_arrays_hold_axes_that_would_be_lost(tmp_path, arrays, direction, lost):
    file = written(tmp_path / "a.vtu", **arrays)
    if lost:
        with pytest.raises(InputError, match="material axes"):
            built(file, phases(direction=direction))
    else:
        assert built(file, phases(direction=direction)).mesh.element_count == 16


QUARTER_TURN = "0, 0, 0, 0, 0, 1, 90\n"


@pytest.mark.parametrize(
    ("orientation", "position", "direction", "lost"),
    [
        ("\n1, 0, 0, 0, 1, 0\n3, 0.", "", [0, 1, 1], False),
        ("\n1, 0, 0, 0, 1, 0\n3, 30.", "", [1, 0, 0], True),
        ("\n1, 0, 0, 0, 1, 0\n3, 30.", "", [3**0.5, 1, 0], False),
        ("\n0, 1, 0, -1, 0, 0", "", [1, 0, 0], True),
        ("\n1, 0, 0, 0, 1, 0", QUARTER_TURN, [1, 0, 0], True),
        ("\n1, 0, 0, 0, 1, 0", QUARTER_TURN, [0, 1, 0], False),
        ("\n0, -1, 0, 1, 0, 0", QUARTER_TURN, [1, 0, 0], False),
        (", system=CYLINDRICAL\n1, 0, 0, 0, 1, 0", "", [1, 0, 0], True),
        ("\nTowAxes\n1, 0", "", [1, 0, 0], True),
        (None, QUARTER_TURN, [1, 0, 0], False),
    ],
)
def test_the_orientation_of_a_section(tmp_path, orientation, position, direction, lost):
    file = tmp_path / "a.inp"
    meshio.Mesh(MESH.nodes, {"hexahedron": MESH.elements}).write(file)
    file.write_text(
        f"*Part, name=P\n{file.read_text()}*Elset, elset=resin, generate\n1, 8\n"
        f"*Elset, elset=tow, generate\n9, 16\n*Orientation, name=O{orientation or ''}\n"
        "*Solid Section, elset=resin, orientation=O\n"
        f"*Solid Section, elset=tow{', orientation=O' if orientation else ''}\n*End Part\n"
        f"*Instance, name=I, part=P\n{position}*End Instance\n"
    )
    assert built(file, phases(LAW)).mesh.element_count == 16
    if lost:
        with pytest.raises(InputError, match=r"\*ORIENTATION O .* material axes"):
            built(file, phases(direction=direction))
    else:
        assert built(file, phases(direction=direction)).mesh.element_count == 16


def test_directions_at_the_nodes_of_each_element_of_a_gmsh_file(tmp_path):
    file = tmp_path / "a.msh"
    meshio.read(written(file)).write(file, "gmsh22", binary=False)
    rows = "".join(f"{k} 8{' 0 1 0' * 8}\n" for k in range(1, 17))
    with file.open("a") as text:
        text.write(f'$ElementNodeData\n1\n"fibre"\n1\n0\n3\n0\n3\n16\n{rows}$EndElementNodeData\n')
    assert built(file, phases(direction=[0, 1, 0])).mesh.element_count == 16
    with pytest.raises(InputError, match="material axes"):
        built(file, phases())


def test_a_cell_file_is_not_reused_once_a_law_becomes_anisotropic(tmp_path):
    file = written(tmp_path / "a.vtu", Orientation=WAVY)
    laws = LAW, LAW | {"E": 2}, FIBRED
    a, b, c = (rve_mesh.plan_cell(study_of(file, phases(law))).inputs for law in laws)
    assert a == b != c


def test_euler_angles_beside_an_image_are_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Phases"], file["EulerAngles"] = MESH.tags.reshape(2, 2, 4), WAVY.reshape(2, 2, 4, 3)
    assert built(tmp_path / "a.h5", phases(LAW), dataset="Phases").layout.element_count == 16
    with pytest.raises(InputError, match=r"EulerAngles.*material axes"):
        built(tmp_path / "a.h5", phases(), dataset="Phases")
