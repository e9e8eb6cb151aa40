"""The stiffness K(k) of the infinite periodic material against a Bloch wave with the vector k.

At the nodes the wave is v = p exp(i k·X), with a periodic p. So the block of K between the nodes
a and b takes the factor exp(i k·(X_b − X_a)). In a plane cell ∂v/∂X₃ = i k₃ v, which gives
K = K₀ + i k₃ K₁ + k₃² K₂. A state is stable if K(k) is positive definite for every k. The pressures
of mixed elements are condensed.
"""

from typing import Any

import numpy as np
from scipy import sparse

from rve_contracts.composite import Composite
from rve_fem.assembly.portable import node_pairs, pair_integrals
from rve_fem.assembly.system import Reduction
from rve_fem.bloch.onsets import INVERSE_ITERATIONS
from rve_fem.linear.factors import factorization
from rve_mechanics.elements import Element
from rve_mechanics.elements.element import gauss_rule
from rve_mechanics.laws.elastic import SINGLE_PRECISION_CONTRAST, contrast
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import Floats

_LAPLACIAN = np.eye(9).reshape(3, 3, 3, 3)

Parts = list[Floats]
"""K₀, and in a plane cell K₁ and K₂, each as the blocks (pairs, 9) between the nodes."""


def _shape_values(element: Element) -> Floats:
    """Return values N (q, k) at an element's points, such that its rule gives ∫ N ∇N exactly.

    A uniform pressure changes the stiffness of no wave, because such terms cancel between the
    elements. The three points of a six-node triangle do not integrate them exactly, and a pressure
    would then make short waves grow. So that element takes the nearest linear function to N, which
    has the same integrals with ∇N.
    """
    if element.name != "triangle6":
        return element.values(element.points)
    x, w = gauss_rule(3)
    s, t = np.meshgrid(x, x)  # a square, collapsed onto the triangle
    shares = np.column_stack([s.ravel(), ((1 - s) * t).ravel(), ((1 - s) * (1 - t)).ravel()])
    samples, root = shares @ element.nodes[:3], np.sqrt(np.outer(w, w) * (1 - s)).reshape(-1, 1)
    linear, at_points = (np.insert(X, 0, 1, axis=1) for X in (samples, element.points))
    return at_points @ np.linalg.lstsq(root * linear, root * element.values(samples))[0]


class BlochStiffness:
    """K(k) for one composite, at any state and for any wave vector.

    Attributes:
        size: the number of rows of K(k).
    """

    def __init__(self, composite: Composite) -> None:
        self._composite, cell, quadrature = composite, composite.cell, composite.quadrature
        shape = (len(cell.mesh.nodes),) * 2
        keys = np.ravel_multi_index(node_pairs(cell.mesh.elements), shape)
        pairs, place = np.unique(keys, return_inverse=True)
        self._sum = sparse.csr_array((np.ones(len(keys)), (place, np.arange(len(keys)))))
        a, b = np.unravel_index(pairs, shape)
        self._offsets = cell.mesh.nodes[b] - cell.mesh.nodes[a]
        modulus = min(law.shear_modulus for law in composite.materials.values())
        self._reduction = Reduction(cell.ties, a, b, modulus * cell.volume / cell.length**2)
        self.size = 3 * cell.ties.shape[1]
        precise = contrast(composite.materials.values()) > SINGLE_PRECISION_CONTRAST
        self._factors = factorization(self.size, precise or any(composite.mixed))
        self._plane = cell.mesh.dimension == 2
        # ∂N/∂X, (m, 3, k). In a plane cell, N itself takes the place of ∂N/∂X₃.
        self._G = quadrature.shape_gradients.copy() if self._plane else quadrature.shape_gradients
        for block in cell.mesh.blocks if self._plane else ():
            N = np.tile(_shape_values(block.element), (len(block.connectivity), 1))
            self._G[quadrature.points_of(block), 2, : N.shape[1]] = N

    def _integrals(self, A: Floats, volume: Any, left: slice, right: slice) -> Floats:
        """Return the blocks from the components J in `left` and L in `right` of A_iJkL.

        `volume` is None, or holds cof F and each mixed element's volume times U″.
        """
        quadrature, blocks = self._composite.quadrature, []
        for block in quadrature.mesh.blocks:
            points = quadrature.points_of(block)
            weights = quadrature.weights[points].reshape(len(block.connectivity), -1)
            blocks.append(pair_integrals(self._G[points], weights, A[points], left, right))
        whole = np.concatenate(blocks)
        if volume and (mixed := self._composite.mixed_elements):
            cof, stiffness = volume
            a, b = (mixed.means(cof[:, :, J] @ self._G[:, J]) for J in (left, right))
            whole[mixed.elements] += np.einsum("eia,ekb->eabik", stiffness[:, None, None] * a, b)
        return self._sum @ whole.reshape(-1, 9)

    def _parts(self, A: Floats, volume: Any = None) -> Parts:
        if not self._plane:
            return [self._integrals(A, volume, slice(3), slice(3))]
        across, along = slice(2), slice(2, 3)
        pairs = (across, across), (across, along), (along, across), (along, along)
        K0, forth, back, K2 = (self._integrals(A, volume, *pair) for pair in pairs)
        return [K0, forth - back, K2]

    def at(self, F: Floats, A: Floats, dilatation: Floats | None = None) -> Parts:
        """Return the parts of K at a state.

        Args:
            F: the deformation gradient, (m, 3, 3).
            A: the moduli at fixed pressures, (m, 3, 3, 3, 3).
            dilatation: θ of each mixed element. By default it is the element's mean J.
        """
        if not (mixed := self._composite.mixed_elements):
            return self._parts(A)
        theta = mixed.dilatation(F) if dilatation is None else dilatation
        volumes = mixed.quadrature.element_volumes[mixed.elements]
        return self._parts(A, (cofactors(F), volumes * mixed.evaluate("stiffness", theta)))

    def _matrix(self, parts: Parts, wave: Floats) -> sparse.bsr_array:
        """Return K(k) on the independent values of p."""
        blocks: Any = parts[0]
        if self._plane and wave[2]:
            blocks = blocks + wave[2] ** 2 * parts[2] + 1j * wave[2] * parts[1]
        phased = blocks * np.exp(1j * self._offsets @ wave)[:, None]
        return self._reduction.matrix((self._reduction.sums @ phased.view(float)).view(complex))

    def grows(self, parts: Parts, wave: Floats) -> bool:
        """Return whether the state is unstable against the wave: K(k) has no Cholesky factor."""
        return not self._factors.update(self._matrix(parts, wave))

    def softest(self, parts: Parts, wave: Floats) -> tuple[Any, Any]:
        """Return the softest wave v (n, 3) with this vector, and ∇v (m, 3, 3), at a stable state.

        The softest wave has the least energy for its ∫ |∇v|². Inverse iteration finds it.
        """
        mesh, ties = self._composite.cell.mesh, self._composite.cell.ties
        A = np.broadcast_to(_LAPLACIAN, (len(self._G), 3, 3, 3, 3))
        metric = self._matrix(self._parts(A), wave)
        self._factors.update(self._matrix(parts, wave))
        p: Any = np.random.default_rng(0).normal(size=self.size) + 0j
        for _ in range(INVERSE_ITERATIONS):
            (p,) = self._factors.solve((metric @ p)[None])
            p = p / np.abs(p).max()
        v = (ties @ p.reshape(-1, 3)) * np.exp(1j * mesh.nodes @ wave)[:, None]
        element_of_point = self._composite.quadrature.at_points(np.arange(len(mesh.elements)))
        gradient = (self._G @ v[mesh.elements[element_of_point]]).mT
        return v, gradient * [1, 1, 1j * wave[2] if self._plane else 1]
