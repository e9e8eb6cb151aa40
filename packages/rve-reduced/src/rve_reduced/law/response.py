"""The mean stress and tangent for arrays of states, with checks, threads and the trained range."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import StateError
from rve_contracts.model_kinds import MODAL
from rve_contracts.protocols import Outside
from rve_contracts.states import as_states, check_states
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.tensors import Floats, green_strain
from rve_mechanics.threads import ThreadPool, cores
from rve_reduced.law.chain_rule import LARGEST
from rve_reduced.law.definitions import given_stress_law, modal_law
from rve_reduced.law.evaluation import CompilationPolicy, TabulatedLaw
from rve_reduced.law.ranged import Ranged
from rve_reduced.nets import Branch
from rve_reduced.polynomial import Polynomial
from rve_reduced.region import Region

_BATCH = 4096  # the fewest states that a thread takes at a time
_LARGEST_BATCH = 32_768  # so that two threads seldom fault in the same huge page of the result
_policy = CompilationPolicy()


class Response(Ranged):
    """A `MaterialModel` whose mean stress comes from a branch net.

    Attributes:
        outside: what a state beyond the trained range does: "warn", "error" or "ignore".
    """

    kind = MODAL

    def __init__(self, net: Branch, region: Region, outside: Outside) -> None:
        super().__init__(region, outside)
        self.net = net

    @cached_property
    def _law(self) -> TabulatedLaw:
        """The law. A polynomial is a part of it, and any other net gives it further inputs."""
        tables = self.region.tables()
        if isinstance(self.net, Polynomial):
            return TabulatedLaw(modal_law, tables | {"polynomial": self.net.derivative().table()})
        return TabulatedLaw(given_stress_law, tables, inputs=9 + 9 + 54)

    def _inputs(self, F: Floats, tangent: bool) -> Floats:
        """Return the inputs of the law for the states F (n, 3, 3), in a new array."""
        if isinstance(self.net, Polynomial):
            return F.reshape(-1, 9).copy()
        with np.errstate(all="ignore"):
            E = green_strain(F)
            E[~np.isfinite(E)] = 0  # the net would raise an error, before the law refuses the state
            T, dT = self.net.with_jacobian(E) if tangent else (self.net(E), np.zeros((len(F), 54)))
        return np.hstack([part.reshape(len(F), -1) for part in (F, T, dT)])

    def _evaluate(self, F: Floats, tangent: bool) -> tuple[Floats, ...]:
        """Return W, P, the reach and A, each (n, size), for states F (n, 3, 3), on all cores."""
        n = len(F)
        results = np.empty((n, 1)), np.empty((n, 9)), np.empty((n, 1)), np.empty((n, 81 * tangent))
        fill = self._law.fill_compiled if _policy.wants_compiled(n) else self._law.fill_by_numpy

        def work(rows: slice) -> None:
            fill(self._inputs(F[rows], tangent), *(result[rows] for result in results))

        if n > _BATCH:
            size = min(max(_BATCH, n // (12 * cores())), _LARGEST_BATCH)
            ThreadPool(cores()).map(work, [slice(k, k + size) for k in range(0, n, size)])
        elif n:
            fill(self._inputs(F, tangent), *results)
        return results

    def _respond(self, F: ArrayLike, tangent: bool) -> tuple[Floats, Floats, Floats]:
        """Return W (...), P and A, which is empty without `tangent`. Report states out of range."""
        states = as_states(F)
        shape, flat = states.shape[:-2], states.reshape(-1, 3, 3)
        W, P, reach, A = self._evaluate(flat, tangent)
        farthest = reach.item(reach.argmax()) if len(flat) else 0.0
        if not farthest < LARGEST:
            check_states(flat)
            raise StateError("a state is too extreme to evaluate: a stretch is zero or huge.")
        if farthest > 1:
            self._report(int(np.sum(reach > 1)), len(flat), farthest)
        A = A.reshape(*shape, 3, 3, 3, 3) if tangent else A
        return W.reshape(shape), P.reshape(states.shape), A

    def stress(self, F: ArrayLike) -> Floats:
        """Return the mean first Piola–Kirchhoff stress P̄ (..., 3, 3) at the states F (..., 3, 3).

        Raises InputError if a state is not finite or has det F ≤ 0.

        >>> model = homogenize.load("model.h5")
        >>> model.stress(np.diag([1.02, 1, 1])).diagonal().round(4)
        array([0.0351, 0.0143, 0.015 ])
        """
        return self._respond(F, False)[1]

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """Return P̄ (..., 3, 3) and its exact derivative A[..., i, J, k, L] = ∂P̄_iJ/∂F_kL.

        >>> model = homogenize.load("model.h5")
        >>> P, A = model.stress_and_tangent(np.tile(np.eye(3), (5, 1, 1)))
        >>> P.shape, A.shape
        ((5, 3, 3), (5, 3, 3, 3, 3))
        """
        return self._respond(F, True)[1:]

    def ellipticity(self, F: ArrayLike) -> Floats:
        """Return the least eigenvalue (...) of the acoustic tensor A_iJkL N_J N_L over all unit N.

        Where it is not positive, the composite can form bands, and a part's solution depends on
        its mesh.

        >>> model = homogenize.load("model.h5")
        >>> bool(model.ellipticity(np.eye(3)) > 0)
        True
        """
        return least_acoustic_eigenvalue(self._respond(F, True)[2])
