"""The description of a kind of finite element, with its shape functions."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from rve_mechanics.tensors import Floats


def complete_powers(degree: int, dimension: int) -> tuple[tuple[int, ...], ...]:
    """Return the exponents of all monomials up to a total degree."""
    return tuple(p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree)


def mirror_order(nodes: Floats) -> tuple[int, ...]:
    """Return the order of the reference nodes (k, d) after ξ₁ and ξ₂ have been exchanged."""
    image = nodes[:, [1, 0, *range(2, nodes.shape[1])]]
    return tuple(np.linalg.norm(image[:, None] - nodes, axis=-1).argmin(axis=1).tolist())


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss–Legendre points and weights on the interval from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (1 + points) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class Element:
    """A Lagrange element of k nodes in d dimensions, with an integration rule of q points.

    All that differs between kinds of element is here, so that no other code tests for a kind.

    Attributes:
        name: meshio's name, under which meshes and files refer to it.
        nodes: (k, d), on the reference element, in VTK's order.
        powers: the exponents (k, d) of the monomials that the shape functions span.
        points: (q, d), the points of the integration rule.
        weights: (q,), the weights of the integration rule.
        corners: the number of vertices. They are the first nodes.
        edges: the two corners of each edge. Mid-edge nodes follow the corners in this order.
        faces: the corners of each facet, in cyclic order. In a plane, facets are edges.
        mirror: the order of the nodes that turns the element inside out.
        shape: the reference element, by Basix's name.
        degree: the degree of the shape functions along an edge.
        other_degrees: the names of the elements of the same shape, by their degree.
        locks_above: the Poisson's ratio above which the element locks unless it has a pressure.
        pointwise_bulk: the part of the bulk modulus, in shear moduli, that still acts at each point
            of a mixed element. With less, a corner collapses under large strain. With more, the
            element is too stiff.
        regular_volume: the volume of the regular element with edges of length one.
        unknowns: the number of displacement unknowns that one element adds to a large mesh.
        solver_bytes: the memory that one element takes in the solver, without the matrix factors.
    """

    name: str
    nodes: Floats
    powers: tuple[tuple[int, ...], ...]
    points: Floats
    weights: Floats
    corners: int
    edges: tuple[tuple[int, int], ...]
    faces: tuple[tuple[int, ...], ...]
    mirror: tuple[int, ...]
    _: KW_ONLY
    shape: str = ""
    degree: int = 1
    other_degrees: Mapping[int, str] = field(default_factory=dict)
    locks_above: float = 0.4
    pointwise_bulk: float = 1.0
    regular_volume: float = 1.0
    unknowns: float = 3.0
    solver_bytes: float = 30e3

    @property
    def dimension(self) -> int:
        """The number of reference coordinates: 2 for a plane element, and 3 for a solid one."""
        return self.nodes.shape[1]

    @property
    def takes_pressure(self) -> bool:
        """Whether one pressure for the whole element keeps it from locking.

        A mesh of linear elements with triangular faces has too few nodes for each pressure.
        """
        return self.degree > 1 or self.corners == 2**self.dimension

    @property
    def centre(self) -> Floats:
        """The mean of the corners of the reference element, (d,)."""
        return self.nodes[: self.corners].mean(axis=0)

    def heights(self, points: Floats) -> Floats:
        """Return how far points ξ lie outside each facet: (n, d) -> (n, facets).

        The measure is 0 on the facet, and −1 at the centre of the element.
        """
        ones = np.ones(self.dimension)
        normals = [
            np.linalg.solve(self.nodes[list(face[: self.dimension])] - self.centre, ones)
            for face in self.faces
        ]
        return (points - self.centre) @ np.transpose(normals) - 1

    def _interpolate(self, monomials: Floats) -> Floats:
        at_nodes = np.prod(self.nodes[:, None, :] ** np.array(self.powers), axis=-1)
        return monomials @ np.linalg.inv(at_nodes)

    def values(self, points: Floats) -> Floats:
        """Return the shape functions N at points ξ of the reference element: (n, d) -> (n, k)."""
        return self._interpolate(np.prod(points[:, None, :] ** np.array(self.powers), axis=-1))

    def gradients(self, points: Floats) -> Floats:
        """Return ∂N/∂ξ at points ξ of the reference element: (n, d) -> (n, d, k)."""
        powers = np.array(self.powers)
        lowered = np.maximum(powers - np.eye(self.dimension, dtype=int)[:, None, :], 0)
        return self._interpolate(powers.T * np.prod(points[:, None, None, :] ** lowered, axis=-1))


def quadratic(linear: Element, centres: Iterable[Floats] = (), **fields: Any) -> Element:
    """Return the quadratic element that has the shape of a linear element.

    Its nodes are the corners, the middles of the edges, and then the `centres` of any faces and of
    the element. The keywords give the `fields` of `Element` that are particular to it.
    """
    middles = linear.nodes[np.array(linear.edges)].mean(axis=1)
    nodes = np.vstack([linear.nodes, middles, *centres])
    shared: dict[str, Any] = {"degree": 2, "other_degrees": {1: linear.name}, "locks_above": 0.475}
    return replace(linear, nodes=nodes, mirror=mirror_order(nodes), **shared, **fields)


def full_rule(dimension: int) -> dict[str, Any]:
    """Return the `points` and `weights` of three Gauss points along each side of a box."""
    points, weights = (np.array(list(product(x, repeat=dimension))) for x in gauss_rule(3))
    return {"points": points, "weights": weights.prod(axis=1)}
