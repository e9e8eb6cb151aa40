"""Wedges of 6, 15 and 18 nodes. Nodes and rules are products of a triangle's and a line's."""

import numpy as np

from rve_mechanics.elements.element import Element, gauss_rule, mirror_order, quadratic
from rve_mechanics.elements.triangle import TRIANGLE, TRIANGLE6
from rve_mechanics.tensors import Floats

_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in TRIANGLE.nodes])
_SIDES = ((0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))


def _points(triangle: Floats, layers: int) -> Floats:
    return np.array([(x, y, z) for z in gauss_rule(layers)[0] for x, y in triangle])


def _weights(triangle: Floats, layers: int) -> Floats:
    return np.outer(gauss_rule(layers)[1], triangle).ravel()


# The symmetric rule of degree 4 on a triangle (Strang and Fix). With three points, the wedge of 18
# nodes would have motions that cost no energy.
_ORBITS = (8 - 10**0.5 + np.array([1, -1]) * (38 - 44 * 0.4**0.5) ** 0.5) / 18
_SIX_POINTS = np.vstack([a + (1 - 3 * a) * TRIANGLE.nodes for a in _ORBITS])
_SIX_WEIGHTS = np.repeat(620 + np.array([1, -1]) * (213125 - 53320 * 10**0.5) ** 0.5, 3) / 7440

WEDGE = Element(
    name="wedge",
    nodes=_CORNERS,
    powers=tuple((*power, z) for z in (0, 1) for power in TRIANGLE.powers),
    points=_points(TRIANGLE6.points, 2),
    weights=_weights(TRIANGLE6.weights, 2),
    corners=6,
    edges=((0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)),
    faces=((0, 1, 2), (3, 4, 5), *_SIDES),
    mirror=mirror_order(_CORNERS),
    shape="prism",
    other_degrees={2: "wedge15"},
    regular_volume=3**0.5 / 4,
    unknowns=1.5,
    solver_bytes=20e3,
)
WEDGE18 = quadratic(
    WEDGE,
    name="wedge18",
    centres=_CORNERS[np.array(_SIDES)].mean(axis=1),
    powers=tuple((*power, z) for z in (0, 1, 2) for power in TRIANGLE6.powers),
    points=_points(_SIX_POINTS, 3),
    weights=_weights(_SIX_WEIGHTS, 3),
    unknowns=12.0,
    solver_bytes=130e3,
)
WEDGE15 = quadratic(  # the serendipity element: no term of the fourth degree
    WEDGE,
    name="wedge15",
    powers=tuple(power for power in WEDGE18.powers if sum(power) < 4),
    points=_points(TRIANGLE6.points, 3),
    weights=_weights(TRIANGLE6.weights, 3),
    unknowns=7.5,
    solver_bytes=80e3,
)
