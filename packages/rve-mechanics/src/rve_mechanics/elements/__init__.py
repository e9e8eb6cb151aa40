"""The kinds of finite element, one module for each shape. A new one is listed in `ELEMENTS`."""

from rve_mechanics.elements.element import Element
from rve_mechanics.elements.hexahedron import HEXAHEDRON, HEXAHEDRON20, HEXAHEDRON27
from rve_mechanics.elements.pyramid import PYRAMID
from rve_mechanics.elements.quadrilateral import QUAD, QUAD8, QUAD9
from rve_mechanics.elements.tetrahedron import TETRA, TETRA10
from rve_mechanics.elements.triangle import TRIANGLE, TRIANGLE6
from rve_mechanics.elements.wedge import WEDGE, WEDGE15, WEDGE18

ELEMENTS: dict[str, Element] = {
    element.name: element
    for element in (
        TETRA, TETRA10, HEXAHEDRON, HEXAHEDRON20, HEXAHEDRON27, WEDGE, WEDGE15, WEDGE18, PYRAMID,
        TRIANGLE, TRIANGLE6, QUAD, QUAD8, QUAD9,
    )
}  # fmt: skip
BY_NODE_COUNT = {4: TETRA, 10: TETRA10, 8: HEXAHEDRON}
"""The element of a mesh that names no kind. A node count would not tell further kinds apart."""
