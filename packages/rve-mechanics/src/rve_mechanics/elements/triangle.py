"""Linear and quadratic triangles, for plane cells."""

import numpy as np

from rve_mechanics.elements.element import Element, complete_powers, quadratic

_CORNERS = np.vstack([np.zeros(2), np.eye(2)])
_EDGES = ((0, 1), (1, 2), (2, 0))

TRIANGLE = Element(
    name="triangle",
    nodes=_CORNERS,
    powers=complete_powers(1, 2),
    points=np.full((1, 2), 1 / 3),
    weights=np.array([1 / 2]),
    corners=3,
    edges=_EDGES,
    faces=_EDGES,
    mirror=(0, 2, 1),
    shape="triangle",
    other_degrees={2: "triangle6"},
    regular_volume=3**0.5 / 4,
    unknowns=1.5,
    solver_bytes=9e3,
)
TRIANGLE6 = quadratic(
    TRIANGLE,
    name="triangle6",
    powers=complete_powers(2, 2),
    points=1 / 6 + _CORNERS / 2,
    weights=np.full(3, 1 / 6),
    unknowns=6.0,
    solver_bytes=34e3,
)
