"""Hexahedra of 8, 20 and 27 nodes, with full Gauss rules."""

from itertools import product

import numpy as np

from rve_mechanics.elements.element import Element, full_rule, quadratic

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
    other_degrees={2: "hexahedron20"},
    locks_above=0.45,
    unknowns=3.0,
    solver_bytes=28e3,
)

_FACE_CENTRES = [0.5 + side * axis for axis in np.eye(3) for side in (-0.5, 0.5)]

HEXAHEDRON27 = quadratic(
    HEXAHEDRON,
    name="hexahedron27",
    centres=[*_FACE_CENTRES, HEXAHEDRON.centre],
    powers=tuple(product((0, 1, 2), repeat=3)),
    **full_rule(3),
    unknowns=24.0,
    solver_bytes=260e3,
)
HEXAHEDRON20 = quadratic(  # the serendipity element: at most one coordinate is squared
    HEXAHEDRON,
    name="hexahedron20",
    powers=tuple(power for power in HEXAHEDRON27.powers if power.count(2) <= 1),
    **full_rule(3),
    unknowns=12.0,
    solver_bytes=160e3,
)
