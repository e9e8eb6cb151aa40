"""The discrete problem of a cell with mixed elements.

Each has the dilatation θ as an unknown of its own, and the energy

    ∫ Ψ₀(F) + U(θ) + U′(θ) (J − θ) dV.

Newton's method then converges whatever the bulk modulus: an iterate that changes the volume a
little causes no huge pressure. The pressures are no business of the backends.
"""

import numpy as np
from scipy import sparse

from rve_contracts.composite import Composite
from rve_contracts.protocols import Assembler
from rve_fem.assembly.system import System, Tangent
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import Floats


class MixedSystem(System):
    """x ends with z = κ (θ − 1)/μ of each mixed element, which is about its pressure over μ.

    Attributes:
        volumes: those of the mixed elements, as fractions of the box.
        pressure_norm: the weights with which z counts like the strain that it would cause.
        amplification: that of round-off in the unknowns.
    """

    def __init__(self, composite: Composite, assembler: Assembler) -> None:
        super().__init__(composite, assembler)
        assert composite.mixed_elements
        self.mixed = mixed = composite.mixed_elements
        self.unknowns = self.size + len(mixed.elements)
        self.volumes = mixed.quadrature.element_volumes[mixed.elements] / composite.cell.volume
        shear = np.array([law.shear_modulus for law in composite.materials.values()])
        self.pressure_norm = (
            np.sqrt(self.volumes) * self.modulus / shear[composite.phase[mixed.elements]] / 4
        )
        laws = composite.materials.values()
        self.amplification = max(contrast([law]) for law in laws) + shear.max() / self.modulus
        self._nodes = nodes = composite.cell.mesh.elements[mixed.elements]
        k = nodes.shape[1]
        places, self._reduce_elements = self._reduction(
            np.repeat(nodes, k, axis=1).ravel(), np.tile(nodes, k).ravel()
        )
        self._coupled = np.searchsorted(self._places, places)
        self._by_component = sparse.kron(self.ties, np.eye(3), format="csr")
        self._by_component.eliminate_zeros()

    def dilatation(self, x: Floats) -> Floats:
        return 1 + x[self.size :] * self.modulus / self.mixed.bulk

    def row_weights(self, x: Floats) -> Floats:
        """Those of the equations mean J = θ that make the tangent symmetric: volume × U″(θ)/κ."""
        return self.volumes * self.mixed.evaluate("stiffness", self.dilatation(x)) / self.mixed.bulk

    def forces(self, F: Floats, P: Floats, x: Floats) -> Floats:
        mismatch = self.mixed.dilatation(F) - self.dilatation(x)
        return np.append(self.residual(P), self.row_weights(x) * mismatch)

    def operator(self, F: Floats, A: Floats, x: Floats) -> "SaddleTangent":
        return SaddleTangent(self, F, A, self.row_weights(x))

    def load_forces(self, F: Floats, A: Floats, x: Floats, directions: Floats) -> Floats:
        of_volume = directions @ self.mixed.means(cofactors(F)).reshape(-1, 9).T
        return np.hstack(
            [super().load_forces(F, A, x, directions), self.row_weights(x) * of_volume]
        )

    def as_matrix(self, nodal: Floats) -> sparse.csr_array:
        """Vectors on the nodes of each mixed element (n, k, 3), as rows on the unknowns."""
        columns = (3 * self._nodes[..., None] + np.arange(3)).ravel()
        starts = np.arange(0, nodal.size + 1, nodal[0].size)
        shape = len(nodal), self._by_component.shape[0]
        return sparse.csr_array((nodal.ravel(), columns, starts), shape) @ self._by_component

    def plus_dyads(self, K: sparse.bsr_array, nodal: Floats, factors: Floats) -> sparse.bsr_array:
        """K + Σ factor g ⊗ g over the rows g of `as_matrix(nodal)`, in the pattern of K."""
        left = nodal * (factors * self.composite.cell.volume * self.modulus)[:, None, None]
        blocks, data = np.einsum("eai,ebk->eabik", left, nodal), K.data.copy()
        data[self._coupled] += (self._reduce_elements @ blocks.reshape(-1, 9)).reshape(-1, 3, 3)
        return sparse.bsr_array((data, K.indices, K.indptr), K.shape)


class SaddleTangent:
    """The symmetric, indefinite matrix [[K, Bᵀ], [B, −C]] of a mixed system, with C diagonal.

    Attributes:
        K: the tangent at fixed pressures.
        B: (n, size), the derivative of the elements' weighted mean J by the displacements.
        C: (n,), their weighted compliance μ/κ.
        bulk_ratio: the largest κ/μ.
        shear_compliance: (n,), the same for each element's present shear modulus in place of κ.
    """

    def __init__(self, system: MixedSystem, F: Floats, A: Floats, weights: Floats) -> None:
        mixed, self._system, self.size = system.mixed, system, system.unknowns
        rates = mixed.means(cofactors(F) @ mixed.quadrature.shape_gradients)
        self._nodal = weights[:, None, None] * rates.mT
        self.K, self.B = Tangent(system, A), system.as_matrix(self._nodal)
        self.bulk_ratio = float(mixed.bulk.max() / system.modulus)
        self.C = weights * system.modulus / mixed.bulk
        # The trace of A is 10 μ + 3 κ at small strain, and Ψ₀ has a κ of about μ.
        shear = np.maximum(mixed.means(np.einsum("miJiJ->m", A)) / 13, system.modulus / 10)
        self.shear_compliance = weights**2 / system.volumes * system.modulus / shear

    def apply(self, X: Floats) -> Floats:
        x, z = X[:, : self.K.size], X[:, self.K.size :]
        return np.hstack([self.K.apply(x) + z @ self.B, (self.B @ x.T).T - self.C * z])

    def assemble(self) -> sparse.bsr_array:
        """K + Bᵀ C⁻¹ B, with the pressures condensed. A stable state has it positive."""
        return self.penalized(self.C)

    def penalized(self, compliance: Floats) -> sparse.bsr_array:
        """K + Bᵀ B / `compliance`"""
        return self._system.plus_dyads(self.K.assemble(), self._nodal, 1 / compliance)


def system_for(composite: Composite, assembler: Assembler) -> System:
    return (MixedSystem if composite.mixed_elements else System)(composite, assembler)
