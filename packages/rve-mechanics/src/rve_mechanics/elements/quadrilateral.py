"""Quadrilaterals of four, eight and nine nodes, for plane cells, with full Gauss rules."""

from dataclasses import replace
from itertools import product

import numpy as np

from rve_mechanics.elements.element import Element, gauss_rule, quadratic

_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], dtype=float)
_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))
_GAUSS_POINTS, _GAUSS_WEIGHTS = gauss_rule(3)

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
    nodes=np.vstack([_CORNERS, _CORNERS[np.array(_EDGES)].mean(axis=1), _CORNERS.mean(axis=0)]),
    powers=tuple(product((0, 1, 2), repeat=2)),
    points=np.array(list(product(_GAUSS_POINTS, repeat=2))),
    weights=np.outer(_GAUSS_WEIGHTS, _GAUSS_WEIGHTS).ravel(),
    unknowns=12.0,
    solver_bytes=90e3,
)
QUAD8 = replace(  # the serendipity element: no centre, and no ξ²η²
    QUAD9,
    name="quad8",
    nodes=QUAD9.nodes[:-1],
    powers=QUAD9.powers[:-1],
    mirror=QUAD9.mirror[:-1],
    unknowns=9.0,
    solver_bytes=78e3,
)
