"""Mean stress and tangent for arrays of states: checks, threads and the trained range."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import StateError
from rve_contracts.model_kinds import MODAL
from rve_contracts.protocols import Outside
from rve_contracts.states import as_states, check_states, first_fault
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.tensors import Floats, Integers, determinant, green_strain, log_strain
from rve_mechanics.threads import cores
from rve_reduced.law import arrays
from rve_reduced.law.ranged import Ranged
from rve_reduced.nets import Branch
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.region import Region

_BATCH = 4096  # the fewest states that a thread takes at a time
_LARGEST_BATCH = 32_768  # so that two threads seldom fault in the same huge page of the result


class _Effort:
    """Decides when the compiled kernels are worth their start, counting in states.

    They take a second to load, and ten to compile on a new machine. So arrays give the first
    answers, until those have cost a quarter of a second, unless one alone would take seconds.
    """

    CALL, PATIENCE, LARGEST = 30, 15_000, 100_000

    def __init__(self) -> None:
        self.spent = 0

    def wants_kernels(self, states: int) -> bool:
        wanted = self.spent >= self.PATIENCE or states > self.LARGEST
        self.spent += self.CALL + states
        return wanted


_effort = _Effort()


@cache
def _kernels() -> Any:
    from rve_reduced.law import kernels

    return kernels


def _in_batches(work: Callable[[slice], Floats], count: int) -> Floats:
    """Run on all cores, and combine the tallies."""
    if count <= _BATCH:
        return work(slice(None))
    size = min(max(_BATCH, count // (12 * cores())), _LARGEST_BATCH)
    with ThreadPoolExecutor(cores()) as pool:
        batches = (slice(start, start + size) for start in range(0, count, size))
        tallies = np.array(list(pool.map(work, batches)))
    return np.array([*tallies[:, :2].sum(axis=0), tallies[:, 2].max()])


class Response(Ranged):
    """A `MaterialModel` whose mean stress comes from a branch net.

    Attributes:
        outside: what a state beyond the trained range does: "warn", "error" or "ignore".
    """

    kind = MODAL
    state_size = 0

    def __init__(self, net: Branch, region: Region, outside: Outside) -> None:
        super().__init__(region, outside)
        self.net = net

    @cached_property
    def table(self) -> Polynomial:
        """The highest derivative that the tangent needs; the kernel integrates the others."""
        assert isinstance(self.net, Polynomial)
        return self.net.derivative()

    @cached_property
    def _polynomial(self) -> tuple[Floats, Integers, Integers]:
        terms, coefficients = monomials(self.table.degree), self.table.coefficients
        return (
            np.ascontiguousarray(coefficients),
            np.array([terms.parent, terms.factor]),
            terms.starts,
        )

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats, Floats]:
        region = self.region
        cones = np.zeros((0, 8, 7)) if region.cones is None else region.cones
        principal, planes, cones = map(
            np.ascontiguousarray, (region.principal, region.planes, cones)
        )
        return principal, planes, cones

    def _fill(self, F: Floats, W: Floats, P: Floats, A: Floats) -> Floats:
        """Fill P, and A unless it is empty, and W if there is an energy. Returns the tally."""
        kernels = _kernels()
        if isinstance(self.net, Polynomial):
            return kernels.respond_modal(F, self._polynomial, self._bounds, P, A)
        (S, axes), tally = np.empty((2, 3, 3, len(F))), np.zeros(3)
        kernels.decompose(F, self._bounds, S, axes, np.empty((6, len(F))), tally)
        if not tally[kernels.INVALID]:
            E = green_strain(F)
            T, jacobian = self.net.with_jacobian(E) if len(A) else (self.net(E), E)
            dT = jacobian.reshape(len(F), -1).T.copy()
            kernels.push_modal(F, S, axes, T.T.copy(), dT, False, P, A)
        return tally

    def _fill_by_kernels(self, F: Floats, W: Floats, P: Floats, A: Floats) -> Floats:
        """`_fill`, with the bounds on λ₃ in the tally too."""
        tally = self._fill(F, W, P, A)
        if self.region.axial is not None and not tally[0]:
            log_axial = np.log(np.einsum("ni,ni->n", F[..., 2], F[..., 2])) / 2
            volume = 1 if self.region.kinking is None else determinant(F.reshape(-1, 9).T)
            reach = self.region.fibre_reach(log_axial, np.log(volume))
            if len(beyond := F[reach > 1]):
                counted = np.zeros(3)
                work = (
                    np.empty((3, 3, len(beyond))),
                    np.empty((3, 3, len(beyond))),
                    np.empty((6, len(beyond))),
                )
                _kernels().decompose(beyond, self._bounds, *work, counted)
                tally[1:] = tally[1] + len(beyond) - counted[1], max(tally[2], reach.max())
        return tally

    def _by_arrays(self, F: Floats, tangent: bool) -> tuple[Floats, Floats, Floats]:
        net = self.table if isinstance(self.net, Polynomial) else self.net
        return np.zeros(len(F)), *arrays.modal(F, net, tangent)

    def _fill_by_arrays(self, F: Floats, W: Floats, P: Floats, A: Floats) -> Floats:
        """`_fill` without the kernels."""
        with np.errstate(all="ignore"):
            sound = not first_fault(F) and np.isfinite(F.mT @ F).all()
            if sound and np.isfinite(strain := log_strain(F)).all():
                W[:], P[:], A[:] = self._by_arrays(F, len(A) > 0)
                reach = self.region.reach(strain)
                return np.array([not np.isfinite(P).all(), np.sum(reach > 1), reach.max()])
        return np.array([1.0, 0, 0])

    def _go_on(self, F: Floats, W: Floats, P: Floats, A: Floats, reach: float) -> bool:
        """Mend the results far beyond the range, given the largest `reach`. False if that fails."""
        return True

    def _respond(self, F: ArrayLike, tangent: bool) -> tuple[Floats, Floats, Floats]:
        states = as_states(F)
        shape, flat = states.shape[:-2], states.reshape(-1, 3, 3)
        n = len(flat)
        W, P, A = np.empty(n), np.empty((n, 9)), np.empty((n if tangent else 0, 9, 9))
        if n:
            fill = self._fill_by_kernels if _effort.wants_kernels(n) else self._fill_by_arrays

            def work(rows: slice) -> Floats:
                batch = flat[rows].copy(), W[rows], P[rows], A[rows]
                tally = fill(*batch)
                tally[0] = tally[0] or not self._go_on(*batch, reach=tally[2])
                return tally

            invalid, outside, reach = _in_batches(work, n).tolist()
            if invalid:
                check_states(flat)
                raise StateError("a state is too extreme to evaluate: a stretch is zero or huge.")
            if outside:
                self._report(int(outside), n, reach)
        A = A.reshape(*shape, 3, 3, 3, 3) if tangent else A
        return W.reshape(shape), P.reshape(*shape, 3, 3), A

    def stress(self, F: ArrayLike) -> Floats:
        """The mean first Piola–Kirchhoff stress P̄(F): (..., 3, 3) -> (..., 3, 3).

        Raises InputError if a state is not finite or has det F ≤ 0.

        >>> model = homogenize.load("model.h5")
        >>> model.stress(np.diag([1.02, 1, 1])).diagonal().round(4)
        array([0.0351, 0.0143, 0.015 ])
        """
        return self._respond(F, False)[1]

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """P̄ (..., 3, 3) and its exact derivative A[..., i, J, k, L] = ∂P̄_iJ/∂F_kL.

        >>> model = homogenize.load("model.h5")
        >>> P, A = model.stress_and_tangent(np.tile(np.eye(3), (5, 1, 1)))
        >>> P.shape, A.shape
        ((5, 3, 3), (5, 3, 3, 3, 3))
        """
        return self._respond(F, True)[1:]

    def initial_state(self, shape: int | tuple[int, ...] = ()) -> Floats:
        """The empty array `(*shape, 0)`: an elastic material remembers nothing."""
        return np.zeros((*np.atleast_1d(shape).astype(int), 0))

    def step(
        self, F: ArrayLike, state: ArrayLike | None = None, dt: ArrayLike = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """`stress_and_tangent` and an empty state, as a model with history is called.

        >>> model = homogenize.load("model.h5")
        >>> P, A, state = model.step(np.diag([1.02, 1, 1]), model.initial_state(), 1.0)
        >>> P.shape, state.shape
        ((3, 3), (0,))
        """
        P, A = self.stress_and_tangent(F)
        return P, A, self.initial_state(P.shape[:-2])

    def ellipticity(self, F: ArrayLike) -> Floats:
        """The least eigenvalue of the acoustic tensor Q_ik = A_iJkL N_J N_L over unit N: (...).

        Where it is not positive, the composite can form bands, and a part's solution depends on
        its mesh.

        >>> model = homogenize.load("model.h5")
        >>> bool(model.ellipticity(np.eye(3)) > 0)
        True
        """
        return least_acoustic_eigenvalue(self._respond(F, True)[2])

    def for_solvers(self) -> "Response":
        """The form that a solver should use: that with an energy, if there is one.

        >>> type(homogenize.load("model.h5").for_solvers()).__name__
        'Hyperelastic'
        """
        return self
