"""Quadrilaterals of four, eight and nine nodes, for plane cells, with full Gauss rules."""

from itertools import product

import numpy as np

from rve_mechanics.elements.element import Element, full_rule, quadratic

_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], dtype=float)
_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))

QUAD = Element(
    name="quad",
    nodes=_CORNERS,
    powers=tuple(product((0, 1), repeat=2)),
    points=0.5 + (_CORNERS - 0.5) / np.sqrt(3),
    weights=np.full(4, 1 / 4),
    corners=4,
    edges=_EDGES,
    faces=_EDGES,
    mirror=(0, 3, 2, 1),
    shape="quadrilateral",
    other_degrees={2: "quad9"},
    locks_above=0.45,
    unknowns=3.0,
    solver_bytes=26e3,
)
QUAD9 = quadratic(
    QUAD,
    name="quad9",
    centres=[QUAD.centre],
    powers=tuple(product((0, 1, 2), repeat=2)),
    **full_rule(2),
    unknowns=12.0,
    solver_bytes=90e3,
)
QUAD8 = quadratic(  # the serendipity element: no centre, and no ξ²η²
    QUAD,
    name="quad8",
    powers=QUAD9.powers[:-1],
    **full_rule(2),
    unknowns=9.0,
    solver_bytes=78e3,
)
