"""The kinds of finite element, one module for each shape. A new one is listed in `ELEMENTS`."""

from rve_mechanics.elements.element import Element
from rve_mechanics.elements.hexahedron import HEXAHEDRON
from rve_mechanics.elements.tetrahedron import TETRA, TETRA10

__all__ = ["BY_NODE_COUNT", "ELEMENTS", "HEXAHEDRON", "TETRA", "TETRA10", "Element"]

ELEMENTS = {element.name: element for element in (TETRA, TETRA10, HEXAHEDRON)}
BY_NODE_COUNT = {4: TETRA, 10: TETRA10, 8: HEXAHEDRON}
"""What a mesh that names no kind has. A node count would not tell further kinds apart."""
