"""Abaqus's types of element. Only the mesh is taken, so their letters of formulation are alike."""

import re

from rve_contracts.errors import InputError
from rve_mechanics import elements
from rve_mechanics.elements import Element
from rve_readers.abaqus.keywords import squeezed
from rve_readers.abaqus.syntax import Block

SOLVED = (
    "Mesh the volume with C3D4, C3D5, C3D6, C3D8, C3D10, C3D15 or C3D20, or a cross-section with "
    "CPE3, CPE4, CPE6 or CPE8."
)
_SOLIDS = {
    "4": elements.TETRA, "5": elements.PYRAMID, "6": elements.WEDGE, "8": elements.HEXAHEDRON,
    "10": elements.TETRA10, "15": elements.WEDGE15, "20": elements.HEXAHEDRON20,
}  # fmt: skip
_PLANES = {
    "3": elements.TRIANGLE, "4": elements.QUAD, "6": elements.TRIANGLE6, "8": elements.QUAD8,
    "9": elements.QUAD9,
}  # fmt: skip
_SOLID = re.compile(r"D?C3D(4|5|6|8|10|15|20)[A-UW-Z]*")
_PLANE = re.compile(r"(?:CPS|CPEG?|DC2D)([3468])[A-Z]*|M3D(9)")  # gmsh writes quad9 as M3D9

WEIGHTLESS = re.compile(r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT)1|DCOUP[23]D|RB?[23]D\d|SFM3D\dR?")
"""Points, and surfaces that only apply loads."""
LINK = re.compile(r"(SPRING|DASHPOT)[2A]|CONN[23]D2|JOINTC")
"""They stiffen the cell if both their ends are in it."""
STRUCTURAL = re.compile(r"(S[3489]|STRI|DS[3468]|M3D[3468]|B[23]\d|PIPE[23]\d)\w*")
MARKER = re.compile(rf"T[23]D[23][A-Z]*|CAX[3468][A-Z]*|{_PLANE.pattern}")
"""As such, meshers write the lines and surfaces of a solid."""
WITH_AREA = re.compile(r"(S[3489]|STRI|DS|S?F?M3D|R3D|CAX)\w*")
"""In a plane cell these would leave a hole."""


def type_of(block: Block) -> str:
    """That of an *ELEMENT block. Raises InputError for one that may have a volume of its own."""
    name = squeezed(block.needed("TYPE").strip('"'))
    if not any(known.fullmatch(name) for known in (_SOLID, WEIGHTLESS, LINK, STRUCTURAL, MARKER)):
        raise InputError(
            f"its {block.where} has elements of the type {name[:40]}, which is not solved. {SOLVED}"
        )
    return name


def continuum(name: str, dimension: int) -> Element | None:
    """The element of a continuum type in this dimension; None for the others."""
    found = (_SOLID if dimension == 3 else _PLANE).fullmatch(name)
    return (_SOLIDS if dimension == 3 else _PLANES)[found[found.lastindex or 0]] if found else None
