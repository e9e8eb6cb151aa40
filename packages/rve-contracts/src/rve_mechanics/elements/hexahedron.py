"""The trilinear hexahedron, with the Gauss rule of 2 × 2 × 2 points."""

from itertools import product

import numpy as np

from rve_mechanics.elements.element import Element

_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in _SQUARE], dtype=float)
_BOTTOM, _TOP = ((0, 1), (1, 2), (2, 3), (3, 0)), ((4, 5), (5, 6), (6, 7), (7, 4))

HEXAHEDRON = Element(
    name="hexahedron",
    nodes=_CORNERS,
    powers=tuple(product((0, 1), repeat=3)),
    points=0.5 + (_CORNERS - 0.5) / np.sqrt(3),
    weights=np.full(8, 1 / 8),
    corners=8,
    edges=(*_BOTTOM, *_TOP, (0, 4), (1, 5), (2, 6), (3, 7)),
    faces=((0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    mirror=(4, 5, 6, 7, 0, 1, 2, 3),
    shape="hexahedron",
    locks_above=0.45,
    unknowns=3.0,
    solver_bytes=28e3,
)
