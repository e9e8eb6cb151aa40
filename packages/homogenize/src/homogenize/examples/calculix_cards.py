"""Cards of a CalculiX deck, for the library of `homogenize export --to calculix`."""

from typing import Any

from rve_mechanics.tensors import Floats

_ELEMENTS = {"hexahedron": "C3D8", "hexahedron20": "C3D20R"}
_ENTRIES = 16  # the most that CalculiX reads from a line


def part_cards(mesh: Any, model: Any, axes: Floats) -> list[str]:
    """Return the cards of a FElupe mesh (the nodes NODES and the elements PART) and its material.

    The columns of `axes` (3, 3) are the cell's axes in the part.
    """
    lines = ["*NODE, NSET=NODES"]
    lines += [f"{n + 1}, {x:.12e}, {y:.12e}, {z:.12e}" for n, (x, y, z) in enumerate(mesh.points)]
    lines += [f"*ELEMENT, TYPE={_ELEMENTS[mesh.cell_type]}, ELSET=PART"]
    for element, nodes in enumerate(mesh.cells):
        entries = [str(number + 1) for number in (element, *nodes)]
        rows = (entries[first : first + _ENTRIES] for first in range(0, len(entries), _ENTRIES))
        lines += [",\n".join(", ".join(row) for row in rows)]
    lines += ["*MATERIAL, NAME=@EQUINO_LAW", "*USER MATERIAL, CONSTANTS=6"]
    lines += [", ".join(f"{x:.12f}" for x in (*axes[:, 2], *axes[:, 0]))]
    lines += ["*DEPVAR", str(3 + model.state_size)]
    return [*lines, "*SOLID SECTION, ELSET=PART, MATERIAL=@EQUINO_LAW"]


def step_cards(dt: float, boundary: list[str], output: list[str]) -> list[str]:
    """Return the cards of a static step, with lines for `*BOUNDARY` and requests for `output`.

    The step takes one increment of the time `dt`, unless CalculiX has to cut it.
    """
    lines = ["*STEP, NLGEOM, INC=1000", "*CONTROLS, PARAMETERS=FIELD", "1e-6, 1e-3", "*STATIC"]
    return [*lines, f"{dt:.12e}, {dt:.12e}", "*BOUNDARY", *boundary, *output, "*END STEP"]
