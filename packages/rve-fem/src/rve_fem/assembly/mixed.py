"""The discrete problem of a cell with mixed elements.

Each mixed element has its volume ratio θ as an unknown of its own, and the energy

    ∫ Ψ₀(F) + U(θ) + U′(θ) (J − θ) dV.

Newton's method then converges for any bulk modulus, because an iterate that changes the volume a
little causes no huge pressure. The backends do not see the pressures.
"""

import numpy as np
from scipy import sparse

from rve_contracts.composite import Composite
from rve_fem.assembly.portable import node_pairs
from rve_fem.assembly.system import Fields, Reduction, System, Tangent
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import Floats, to_mandel


class MixedSystem(System):
    """A `System` whose unknowns end with z = κ (θ − 1)/μ for each of the n mixed elements.

    κ is the element's bulk modulus and μ the system's `modulus`, so z is about the pressure over μ.

    Attributes:
        mixed: the mixed elements.
        volumes: the volume of each mixed element over the volume of the box, (n,).
    """

    def __init__(self, composite: Composite, backend: str) -> None:
        super().__init__(composite, backend)
        assert composite.mixed_elements
        self.mixed = mixed = composite.mixed_elements
        self.unknowns = self.size + len(mixed.elements)
        self.volumes = mixed.quadrature.element_volumes[mixed.elements] / composite.cell.volume
        self.bulk_ratio = float(mixed.bulk.max() / self.modulus)
        laws = composite.materials.values()
        shear = np.array([law.shear_modulus for law in laws]) / self.modulus
        self.amplification = max(contrast([law]) for law in laws) + shear.max()
        self._strain_weights = np.sqrt(self.volumes) / shear[composite.phase[mixed.elements]] / 4
        self._element_nodes = composite.cell.mesh.elements[mixed.elements]
        self._within = Reduction(self.ties, *node_pairs(self._element_nodes))
        self._coupled = np.searchsorted(self._reduction.places, self._within.places)
        self._by_component = sparse.kron(self.ties, np.eye(3), format="csr")
        self._by_component.eliminate_zeros()

    def _dilatation(self, x: Floats) -> Floats:
        return 1 + x[self.size :] * self.modulus / self.mixed.bulk

    def as_strains(self, x: Floats) -> Floats:
        """Return the weighted ∇ũ, followed by the strains that the pressures would cause."""
        return np.append(super().as_strains(x), self._strain_weights * x[self.size :])

    def row_weights(self, fields: Fields) -> Floats:
        """Return the factor on each equation mean(J) = θ that makes the tangent symmetric, (n,).

        The factor is the element's volume fraction times U″(θ)/κ.
        """
        return self.volumes * self.mixed.evaluate("stiffness", fields.dilatation) / self.mixed.bulk

    def forces(self, fields: Fields) -> Floats:
        """Return the forces on the displacements, followed by the weighted mean(J) − θ."""
        mismatch = self.mixed.dilatation(fields.F) - fields.dilatation
        return np.append(super().forces(fields), self.row_weights(fields) * mismatch)

    def operator(self, fields: Fields) -> "SaddleTangent":
        """Return the derivative of the `forces` by the displacements and the pressures."""
        return SaddleTangent(self, fields)

    def load_forces(self, fields: Fields) -> Floats:
        """Return the derivatives of the `forces` by U in the six directions of MANDEL."""
        volume_rates = to_mandel(self.mixed.means(cofactors(fields.F))).T
        return np.hstack([super().load_forces(fields), self.row_weights(fields) * volume_rates])

    def as_matrix(self, nodal: Floats) -> sparse.csr_array:
        """Return vectors (n, k, 3) on the k nodes of each mixed element as rows (n, size)."""
        columns = (3 * self._element_nodes[..., None] + np.arange(3)).ravel()
        starts = np.arange(0, nodal.size + 1, nodal[0].size)
        shape = len(nodal), self._by_component.shape[0]
        return sparse.csr_array((nodal.ravel(), columns, starts), shape) @ self._by_component

    def plus_dyads(self, K: sparse.bsr_array, nodal: Floats, factors: Floats) -> sparse.bsr_array:
        """Return K + Σ factor g ⊗ g over the rows g of `as_matrix(nodal)`, in the pattern of K."""
        dyads = np.einsum("eai,ebk->eabik", nodal * factors[:, None, None], nodal)
        blocks = K.data.reshape(-1, 9).copy()
        blocks[self._coupled] += self._within.sums @ dyads.reshape(-1, 9)
        return self._reduction.matrix(blocks)


class SaddleTangent:
    """The symmetric, indefinite matrix [[K, Bᵀ], [B, −C]] of a mixed system, with C diagonal.

    Attributes:
        system: the system that the matrix belongs to.
        K: the tangent at fixed pressures.
        B: the derivative of the elements' weighted mean J by the displacements, (n, size).
        C: the weighted compliance μ/κ of each mixed element, (n,).
        shear_compliance: C with each element's current shear modulus in place of κ, (n,).
    """

    def __init__(self, system: MixedSystem, fields: Fields) -> None:
        self.system, self.size = system, system.unknowns
        mixed, weights = system.mixed, system.row_weights(fields)
        rates = mixed.means(cofactors(fields.F) @ mixed.quadrature.shape_gradients)
        self._nodal = weights[:, None, None] * rates.mT
        self.K = Tangent(system, fields.A)
        self.B = system.as_matrix(self._nodal)
        self.C = weights * system.modulus / mixed.bulk
        # The trace of A is 10 μ + 3 κ at small strain, and Ψ₀ has a κ of about μ.
        shear = np.maximum(mixed.means(np.einsum("miJiJ->m", fields.A)) / 13, system.modulus / 10)
        self.shear_compliance = weights**2 / system.volumes * system.modulus / shear

    def apply(self, X: Floats, Kx: Floats | None = None) -> Floats:
        """Return the matrix times each row of X, with K times its displacements `Kx` if known."""
        x, z = np.hsplit(X, [self.K.size])
        Kx = self.K.apply(x) if Kx is None else Kx
        return np.hstack([Kx + z @ self.B, (self.B @ x.T).T - self.C * z])

    def assemble(self, compliance: Floats | None = None) -> sparse.bsr_array:
        """Return K + Bᵀ C⁻¹ B, in which the pressures are condensed.

        The result is positive definite at a stable state. A `compliance` (n,) replaces C.
        """
        factors = 1 / (self.C if compliance is None else compliance)
        return self.system.plus_dyads(self.K.assemble(), self._nodal, factors)
