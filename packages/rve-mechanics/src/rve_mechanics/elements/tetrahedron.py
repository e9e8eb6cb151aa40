"""Linear and quadratic tetrahedra."""

import numpy as np

from rve_mechanics.elements.element import Element, complete_powers, quadratic

_CORNERS = np.vstack([np.zeros(3), np.eye(3)])

TETRA = Element(
    name="tetra",
    nodes=_CORNERS,
    powers=complete_powers(1, 3),
    points=np.full((1, 3), 0.25),
    weights=np.array([1 / 6]),
    corners=4,
    edges=((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)),
    faces=((0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3)),
    mirror=(0, 2, 1, 3),
    shape="tetrahedron",
    other_degrees={2: "tetra10"},
    regular_volume=72**-0.5,
    unknowns=0.6,
    solver_bytes=6e3,
)
TETRA10 = quadratic(
    TETRA,
    name="tetra10",
    powers=complete_powers(2, 3),
    points=(5 - np.sqrt(5)) / 20 + _CORNERS / np.sqrt(5),
    weights=np.full(4, 1 / 24),
    pointwise_bulk=4.0,
    unknowns=4.3,
    solver_bytes=30e3,
)
