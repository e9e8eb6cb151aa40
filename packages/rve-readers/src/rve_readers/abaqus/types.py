"""Classify Abaqus's types of element. The letters for an element's formulation are ignored."""

import re

from rve_mechanics.elements import ELEMENTS, Element

SOLVED = (
    "Mesh the volume with C3D4, C3D5, C3D6, C3D8, C3D10, C3D15 or C3D20, or a cross-section with "
    "CPE3, CPE4, CPE6 or CPE8."
)
_KINDS = {(element.dimension, len(element.nodes)): element for element in ELEMENTS.values()}
_SOLID = re.compile(r"D?C3D(4|5|6|8|10|15|20)[A-UW-Z]*")
_PLANE = re.compile(r"(?:CPS|CPEG?|DC2D)([3468])[A-Z]*|M3D(9)")  # gmsh writes quad9 as M3D9

WEIGHTLESS = re.compile(r"MASS|ROTARYI|HEATCAP|(SPRING|DASHPOT)1|DCOUP[23]D|RB?[23]D\d|SFM3D\dR?")
"""Points, and surfaces that only apply loads."""
LINK = re.compile(r"(SPRING|DASHPOT)[2A]|CONN[23]D2|JOINTC")
"""Springs, dashpots and connectors. One stiffens the cell if both its ends are in the solid."""
STRUCTURAL = re.compile(r"(S[3489]|STRI|DS[3468]|M3D[3468]|B[23]\d|PIPE[23]\d)\w*")
MARKER = re.compile(rf"T[23]D[23][A-Z]*|CAX[3468][A-Z]*|{_PLANE.pattern}")
"""The types in which meshers write the lines and surfaces of a solid."""
WITH_AREA = re.compile(r"(S[3489]|STRI|DS|S?F?M3D|R3D|CAX)\w*")
"""Surface elements. Leaving them out of a plane cell would leave a hole."""
KNOWN = (_SOLID, WEIGHTLESS, LINK, STRUCTURAL, MARKER)


def continuum(name: str, dimension: int) -> Element | None:
    """Return the element for a continuum type of this dimension, or None for any other type."""
    found = (_SOLID if dimension == 3 else _PLANE).fullmatch(name)
    return _KINDS[dimension, int(found[found.lastindex or 0])] if found else None
