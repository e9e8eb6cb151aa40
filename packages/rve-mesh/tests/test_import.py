"""Meshes of gmsh and images of NumPy, with their groups and voids."""

import numpy as np
import pytest

from rve_contracts import InputError
from rve_mesh.headless import gmsh_session
from tests.cells import LAW, load, second_phase

IMAGE = np.ones((4, 3, 2), dtype=np.uint8)
IMAGE[1:3, 1, 0] = 2


def by_gmsh(file, groups, binary=0):
    with gmsh_session() as gmsh:
        boxes = [
            (3, gmsh.model.occ.addBox(x, 0, 0, width, 1, 1))
            for x, width in ((0, 0.75), (0.75, 0.25))
        ]
        gmsh.model.occ.fragment(boxes[:1], boxes[1:])
        gmsh.model.occ.synchronize()
        for name, volumes in groups.items():
            gmsh.model.addPhysicalGroup(3, volumes, name=name)
        gmsh.model.addPhysicalGroup(2, [1], name="face")
        for option, value in (
            ("Binary", binary),
            ("SaveAll", 1),
            ("ElementOrder", 2),
            ("MeshSizeMin", 1),
        ):
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(file))
    return file


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(
    ("groups", "tags"),
    [
        ({"Matrix": [1], "Fiber": [2]}, (["matrix"], ["fibre"])),
        ({"all": [1, 2], "a": [1], "b": [2]}, ([2], ["b"])),
        ({"b": [2]}, ([0], [1])),
    ],
)
def test_gmsh_groups(tmp_path, groups, tags, binary):
    composite = load(by_gmsh(tmp_path / "a.msh", groups, binary), tags, periodic="interpolate")
    assert second_phase(composite) == pytest.approx([0.25, 0.875, 0.5, 0.5])


def test_an_element_in_two_phases_is_refused(tmp_path):
    file = by_gmsh(tmp_path / "a.msh", {"a": [1], "b": [2], "c": [2]})
    with pytest.raises(InputError, match=r"belongs to both phases\.p0 and phases\.p1"):
        load(file, (["a", "b"], ["c"]))


def test_voids_keep_the_box_and_a_loose_part_is_named(tmp_path):
    image = np.ones((5, 5, 5), int)
    image[2:, 2:, 2:] = 2
    np.save(tmp_path / "a.npy", image)
    porous = load(tmp_path / "a.npy", laws=(LAW, {"law": "void"}))
    assert porous.volume_fractions.sum() == pytest.approx(98 / 125)
    assert porous.cell.ties.shape[1] == 125 - 8
    image[3, 3, 3] = 1
    np.save(tmp_path / "a.npy", image)
    with pytest.raises(InputError, match=r"floats free: 1 elements .* near \(3.5, 3.5, 3.5\)"):
        load(tmp_path / "a.npy", laws=(LAW, {"law": "void"}))


def test_locking_is_warned_of(tmp_path, caplog):
    np.save(tmp_path / "a.npy", IMAGE)
    load(tmp_path / "a.npy", laws=(LAW, LAW | {"nu": 0.49}))
    assert "lock" not in caplog.text
    load(tmp_path / "a.npy", laws=(LAW, {"law": "st-venant-kirchhoff", "E": 1, "nu": 0.49}))
    (warning,) = [record.message for record in caplog.records if "lock" in record.message]
    assert "phases.p1 has nu = 0.49" in warning
