"""The discrete cell problem, in the independent unknowns of a periodic fluctuation."""

import threading
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rve_contracts.composite import Composite
from rve_fem.assembly.backends import assembler_for, choose_backend
from rve_fem.problem import BEYOND_LAW, INVERTED, Increment, StepFailure
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.tensors import MANDEL, Floats, Integers, determinant

_backend_lock = threading.Lock()
"""Held during every call of a backend, because backends need not be thread-safe."""


class Operator(Protocol):
    """A symmetric matrix K that can be applied to vectors, and need not be assembled."""

    size: int

    def apply(self, X: Floats) -> Floats:
        """Return K times each row of X (k, size)."""

    def assemble(self) -> sparse.bsr_array:
        """Return K in blocks of 3 × 3, for the solvers that need its entries."""


class Fields(NamedTuple):
    """The response of the laws at the m integration points.

    Attributes:
        F: the deformation gradient, (m, 3, 3).
        P: the first Piola–Kirchhoff stress, (m, 3, 3).
        A: ∂P/∂F at fixed pressures, (m, 3, 3, 3, 3). It has no rows unless it was asked for.
        internal: the internal variables at the end of the step, (m, s).
        dilatation: the volume ratio θ of each mixed element. It is empty if there are none.
    """

    F: Floats
    P: Floats
    A: Floats
    internal: Floats
    dilatation: Floats


class Reduction:
    """The map from a matrix K on all nodes to TᵀKT on the independent nodes, for the ties T.

    K is given as a 3 × 3 block for each pair of nodes in `rows` and `columns`.

    Attributes:
        places: the position of each block of TᵀKT, as row × count + column, in ascending order.
        sums: the sparse matrix that takes the blocks of K to the blocks of TᵀKT / `unit`.
    """

    def __init__(
        self, ties: sparse.csr_array, rows: Integers, columns: Integers, unit: float = 1.0
    ) -> None:
        count = ties.shape[1]
        left = ties[rows].tocoo()
        right = ties[columns[left.row]].tocoo()
        keys = left.col[right.row].astype(np.int64) * count + right.col
        self.places, target = np.unique(keys, return_inverse=True)
        entries = left.data[right.row] * right.data / unit, (target, left.row[right.row])
        self.sums = sparse.csr_array(entries, (len(self.places), len(rows)))
        starts = np.searchsorted(self.places, np.arange(count + 1) * count)
        self._layout = (self.places % max(count, 1)).astype(np.int32), starts.astype(np.int32)
        self._shape = 3 * count, 3 * count

    def matrix(self, blocks: Floats) -> sparse.bsr_array:
        """Return the sparse matrix that has these blocks (places, 9) at the `places`."""
        return sparse.bsr_array((blocks.reshape(-1, 3, 3), *self._layout), self._shape)


def _own_nodes(ties: sparse.csr_array) -> Integers:
    """Return, for each independent node, a node of the mesh that is tied to it alone."""
    single = np.flatnonzero(np.diff(ties.indptr) == 1)
    nodes = np.zeros(ties.shape[1], dtype=np.int64)
    nodes[ties.indices[ties.indptr[single]]] = single
    return nodes


class System:
    """The first and second derivatives of the mean energy by the unknowns x, where ũ = L T x.

    T holds the periodic ties, and L is the size of the box. Stresses are divided by the softest
    shear modulus, so the unknowns and the forces have no units. One independent node is held
    still to remove the translations.

    Attributes:
        modulus: the softest shear modulus.
        contrast: the largest stiffness of a phase over the `modulus`.
        amplification: the factor by which round-off in the forces grows in the unknowns.
        nodes: for each three displacement unknowns, a node of the mesh that takes their values.
        ties: L T, without the column of the node that is held still.
        size: the number of displacement unknowns.
        unknowns: the length of x. In a `MixedSystem`, pressures follow the displacements.
        constraints: orthonormal rows (k, size) to which x must stay normal.
        bulk_ratio: the largest bulk modulus of a mixed element over the `modulus`, or zero.
    """

    bulk_ratio = 0.0

    def __init__(self, composite: Composite, backend: str) -> None:
        self.composite, cell = composite, composite.cell
        with _backend_lock:
            self._assembler = assembler_for(composite.quadrature, choose_backend(backend))
        self.modulus = min(law.shear_modulus for law in composite.materials.values())
        self.contrast = self.amplification = contrast(composite.materials.values())
        self._unit = cell.volume * self.modulus
        # Unknowns that are near each other in space are put near each other in memory.
        nodes = _own_nodes(cell.ties)
        order = 1 + KDTree(cell.mesh.nodes[nodes[1:]]).indices
        self.nodes = nodes[order]
        self.ties = (cell.ties[:, order] * cell.length).tocsr()
        self._gather = (self.ties.T / self._unit).tocsr()
        self.size = self.unknowns = 3 * len(order)
        self.constraints = np.zeros((0, self.size))
        if len(cell.constraints):
            normals = np.kron(cell.constraints[:, order], np.eye(3))
            self.constraints = np.linalg.qr(normals.T)[0].T
        self._reduction = Reduction(self.ties, *self._assembler.pattern, self._unit)

    def _on_nodes(self, x: Floats) -> Floats:
        return self.ties @ x[: self.size].reshape(-1, 3)

    def fluctuation(self, x: Floats) -> Floats:
        """Return the nodal field ũ (n, 3), with zero mean over the solid."""
        u, volumes = self._on_nodes(x), self.composite.quadrature.node_volumes
        return u - volumes @ u / volumes.sum()

    def gradient(self, x: Floats) -> Floats:
        """Return ∇ũ at the integration points, (m, 3, 3)."""
        return self.composite.quadrature.gradient(self._on_nodes(x))

    def as_strains(self, x: Floats) -> Floats:
        """Return a vector, linear in x, whose length is the root mean square of ∇ũ over the box."""
        H = self.gradient(x)[..., : self.composite.cell.mesh.dimension]
        return (H * np.sqrt(self.composite.volume_fractions)[:, None, None]).ravel()

    def _dilatation(self, x: Floats) -> Floats:
        return np.zeros(0)

    def fields(self, increment: Increment, x: Floats, tangent: bool = True) -> Fields:
        """Evaluate the laws for the unknowns x. Raises StepFailure where they are not defined."""
        F = self.composite.deformation(increment.load, self._on_nodes(x))
        if not determinant(F.reshape(-1, 9).T).min() > 0:
            raise StepFailure(INVERTED)
        theta = self._dilatation(x)
        P, A, internal = self.composite.step(
            F, increment.internal, tangent=tangent, dilatation=theta, **increment.law_inputs
        )
        if not np.isfinite(P.sum()):
            raise StepFailure(BEYOND_LAW)
        return Fields(F, P, A, internal, theta)

    def forces(self, fields: Fields) -> Floats:
        """Return the derivative of the mean energy by x, (unknowns,)."""
        return self.residual(fields.P)

    def operator(self, fields: Fields) -> Operator:
        """Return the derivative of the `forces` by x."""
        return Tangent(self, fields.A)

    def load_forces(self, fields: Fields) -> Floats:
        """Return the derivatives of the `forces` by U in the six directions of MANDEL."""
        increments = MANDEL.reshape(6, 9) @ fields.A.reshape(-1, 9).T
        return np.array([self.residual(dP.reshape(-1, 3, 3)) for dP in increments])

    def residual(self, P: Floats) -> Floats:
        """Return the forces (size,) of a stress field, without the reactions of the constraints."""
        with _backend_lock:
            force = self._assembler.force(P)
        r = (self._gather @ force).ravel()
        return r - (self.constraints @ r) @ self.constraints if len(self.constraints) else r

    def stiffness(self, A: Floats) -> sparse.bsr_array:
        """Return the assembled matrix (size, size) of the moduli A (m, 3, 3, 3, 3)."""
        with _backend_lock:
            blocks = self._assembler.stiffness(A)
        return self._reduction.matrix(self._reduction.sums @ blocks.reshape(-1, 9))


class Tangent:
    """The tangent K of a system as an `Operator`.

    `form` is either the assembled matrix or the moduli A (m, 3, 3, 3, 3). Until K is assembled,
    K x is computed without a matrix, as the forces of the stress A : ∇ũ(x).
    """

    def __init__(self, system: System, form: Floats | sparse.bsr_array) -> None:
        self._system, self._form = system, form
        self.size = system.size

    def apply(self, X: Floats) -> Floats:
        """Return K times each row of X (k, size)."""
        if not isinstance(self._form, np.ndarray):
            return np.array([self._form @ x for x in X])
        stresses = (np.einsum("miJkL,mkL->miJ", self._form, self._system.gradient(x)) for x in X)
        return np.array([self._system.residual(dP) for dP in stresses])

    def assemble(self) -> sparse.bsr_array:
        """Return K as a matrix. The moduli, which take more memory than K, are then released."""
        if isinstance(self._form, np.ndarray):
            self._form = self._system.stiffness(self._form)
        return self._form
