"""The pyramid of five nodes, which joins hexahedra to tetrahedra."""

from itertools import product

import numpy as np

from rve_mechanics.elements.element import Element, complete_powers, gauss_rule, mirror_order
from rve_mechanics.tensors import Floats

_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1)], dtype=float)
_LINEAR = np.array([[1, 0, 0, 0, 0], [-1, 1, 0, 0, 0], [-1, 0, 0, 1, 0], [-1, 0, 0, 0, 1]])
_TWIST = np.array([1, -1, 1, -1, 0])


class _Pyramid(Element):
    """The shape functions span the linear `powers`, and ξη/(1 − ζ).

    That term is linear on each triangular face. The span is that of a trilinear hexahedron whose
    upper face has shrunk to a point.
    """

    def values(self, points: Floats) -> Floats:
        xi, eta, zeta = points.T
        return _LINEAR[0] + points @ _LINEAR[1:] + np.outer(xi * eta / _width(zeta), _TWIST)

    def gradients(self, points: Floats) -> Floats:
        s, t = points[:, :2].T / _width(points[:, 2])
        return _LINEAR[1:] + np.column_stack([t, s, s * t])[..., None] * _TWIST


def _width(zeta: Floats) -> Floats:
    """Return 1 − ζ, or 1 at the apex, where ξ and η vanish."""
    return np.where(np.abs(1 - zeta) < 1e-12, 1.0, 1 - zeta)


# Two Gauss points along ξ and η, and along ζ two Gauss–Jacobi points for the weight (1 − ζ)².
_LEVELS = (5 + np.array([-1, 1]) * 10**0.5) / 15
_LEVEL_WEIGHTS = (8 + np.array([1, -1]) * 10**0.5) / 48
_ACROSS = list(product(gauss_rule(2)[0], repeat=2))

PYRAMID = _Pyramid(
    name="pyramid",
    nodes=_CORNERS,
    powers=complete_powers(1, 3),
    points=np.array([(s * (1 - z), t * (1 - z), z) for z in _LEVELS for s, t in _ACROSS]),
    weights=np.repeat(_LEVEL_WEIGHTS / 4, 4),
    corners=5,
    edges=((0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)),
    faces=((0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    mirror=mirror_order(_CORNERS),
    shape="pyramid",
    regular_volume=2**0.5 / 6,
    unknowns=1.0,
    solver_bytes=22e3,
)
