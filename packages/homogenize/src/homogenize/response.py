"""Mean stress and tangent for arrays of states: checks, threads and the trained range."""

import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from homogenize.acoustic import least_acoustic_eigenvalue
from rve_contracts.branches import Branch, Perceptron, Polynomial, monomials
from rve_contracts.errors import InputError
from rve_contracts.region import Region
from rve_contracts.tensors import Floats, as_states, check_states, green_strain, log_strain

Outside = Literal["warn", "error", "ignore"]
_SHARE = 4096  # states that a thread takes at a time


class RangeWarning(UserWarning):
    """Some states lie outside the trained range, where the model extrapolates."""


class RangeError(InputError):
    """The same, for a model loaded with `outside="error"`."""


@cache
def _kernels() -> Any:
    from homogenize import kernels  # Numba loads slowly, and `load` does not need it

    return kernels


def _threads() -> int:
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, int(limit)) if limit.isdecimal() else cores or 1


def _in_shares(work: Callable[[slice], Floats], count: int) -> Floats:
    """Run on all cores, and combine the tallies."""
    if count <= _SHARE:
        return work(slice(None))
    with ThreadPoolExecutor(_threads()) as pool:
        shares = (slice(start, start + _SHARE) for start in range(0, count, _SHARE))
        tallies = np.array(list(pool.map(work, shares)))
    return np.array([*tallies[:, :2].sum(axis=0), tallies[:, 2].max()])


class Response:
    """A law for the mean stress. `outside` says what a state beyond the trained range does."""

    def __init__(self, net: Branch, region: Region, outside: Outside) -> None:
        if outside not in ("warn", "error", "ignore"):
            raise InputError(f"outside is {outside!r}; it must be 'warn', 'error' or 'ignore'.")
        self.net, self.region, self.outside = net, region, outside

    @cached_property
    def table(self) -> Polynomial:
        """The highest derivative that the tangent needs; the kernel integrates the others."""
        assert isinstance(self.net, Polynomial)
        return self.net.derivative()

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        terms = monomials(self.table.degree)
        arrays = (self.table.coefficients, np.array([terms.parent, terms.factor]), terms.starts)
        return tuple(
            map(np.ascontiguousarray, (*arrays, self.region.principal, self.region.planes))
        )

    def _fill(self, F: Floats, W: Floats, P: Floats, A: Floats) -> Floats:
        kernels = _kernels()
        if not isinstance(self.net, Perceptron):
            return kernels.respond(F, *self._arguments, W, P, A)
        work, axes, tally = np.empty((18, len(F))), np.empty((3, 3, len(F))), np.zeros(3)
        kernels.strains(F, self.region.principal, self.region.planes, work, axes, tally)
        if not tally[0]:
            E = green_strain(F)
            T, slopes = self.net.with_slopes(E) if len(A) else (self.net(E), E)
            dT = slopes.reshape(len(F), -1).T.copy()
            kernels.push_modal(F, work, axes, T.T.copy(), dT, False, P, A)
        return tally

    def _respond(self, F: ArrayLike, tangent: bool) -> tuple[Floats, Floats, Any]:
        states = as_states(F)
        shape, flat = states.shape[:-2], states.reshape(-1, 3, 3)
        n = len(flat)
        W, P, A = np.empty(n), np.empty((n, 9)), np.empty((n if tangent else 0, 9, 9))
        if n:
            invalid, outside, reach = _in_shares(
                lambda rows: self._fill(flat[rows].copy(), W[rows], P[rows], A[rows]), n
            ).tolist()
            if invalid:
                check_states(flat)
                raise InputError("a state is too extreme to evaluate: a stretch is zero or huge.")
            if outside:
                self._report(int(outside), n, reach)
        A = A.reshape(*shape, 3, 3, 3, 3) if tangent else A
        return W.reshape(shape), P.reshape(*shape, 3, 3), A

    def _report(self, outside: int, count: int, reach: float) -> None:
        message = (
            f"{outside} of {count} states lie outside the trained range, the farthest at a reach "
            f"of {reach:.3g}. The model extrapolates there; train on wider loads to cover them."
        )
        if self.outside == "error":
            raise RangeError(message)
        if self.outside == "warn":
            self.warn(message, reach)

    def warn(self, message: str, reach: float) -> None:
        """Issue the RangeWarning, in the name of the first caller outside this package."""
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__package__") == __package__:
            level, frame = level + 1, frame.f_back
        warnings.warn(message, RangeWarning, stacklevel=level)

    def stress(self, F: ArrayLike) -> Floats:
        """The mean first Piola–Kirchhoff stress: (..., 3, 3) -> (..., 3, 3).

        Raises InputError if a state is not finite or has det F ≤ 0.
        """
        return self._respond(F, False)[1]

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """P (..., 3, 3) and its exact derivative A[..., i, J, k, L] = ∂P_iJ/∂F_kL."""
        return self._respond(F, True)[1:]

    def ellipticity(self, F: ArrayLike) -> Floats:
        """The least eigenvalue of the acoustic tensor A_iJkL N_J N_L over unit N: (...).

        Where it is not positive, the composite can form bands, and a part's solution depends on
        its mesh.
        """
        return least_acoustic_eigenvalue(self._respond(F, True)[2])

    def reach(self, F: ArrayLike) -> Floats:
        """The factor by which the trained range must be scaled to hold F; 1 or less is inside."""
        states = as_states(F)
        check_states(states.reshape(-1, 3, 3))
        return self.region.reach(log_strain(states))

    def checked(self, F: ArrayLike) -> Floats:
        """F as an array, once it is found valid and its range has been reported."""
        reach = self.reach(F)
        if outside := int(np.sum(reach > 1)):
            self._report(outside, reach.size, reach.max())
        return as_states(F)


class Hyperelastic(Response):
    """An energy W(log U). Its stress is its derivative, and its tangent has major symmetry."""

    @cached_property
    def table(self) -> Polynomial:
        """The upper triangle of the Hessian of W, row by row."""
        assert isinstance(self.net, Polynomial)
        hessian = self.net.derivative().derivative()
        rows, columns = np.triu_indices(6)
        return Polynomial(hessian.degree, hessian.coefficients[:, 6 * rows + columns])

    def energy(self, F: ArrayLike) -> Floats:
        """The mean strain energy per undeformed volume: (..., 3, 3) -> (...)."""
        return self._respond(F, False)[0]
