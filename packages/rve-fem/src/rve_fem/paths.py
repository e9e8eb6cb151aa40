"""Follow a load path from the identity, cutting the steps that fail."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.solved import SolvedPath
from rve_contracts.tensors import MANDEL, Floats, as_states, check_states, polar
from rve_fem.backends import choose_backend
from rve_fem.linear import choose_method, linear_solvers
from rve_fem.newton import UNSTABLE, State, StepFailure, equilibrate, linear_failures, linearize
from rve_fem.system import System

_LONGEST_STEP = 0.3  # in the norm of log U
_SHORTEST_SHARE = 1 / 32
_FINE, _COARSE = 1e-9, 3e-6  # errors of the slopes


def _predict(before: State | None, last: State, U: Floats) -> Floats:
    """Extrapolate x to the stretch U.

    The slopes give the linear term. If the last step ran the same way, its values and slopes give
    the quadratic and cubic terms too.
    """
    ahead = U - last.load
    guess = last.x + last.rate(ahead)
    if before is None or not (behind := last.load - before.load).any():
        return guess
    t = np.vdot(ahead, behind) / np.vdot(behind, behind)
    if not 0 < t <= 2.5 or np.linalg.norm(ahead - t * behind) > 0.3 * np.linalg.norm(ahead):
        return guess
    rate = last.rate(behind)
    excess, turn = before.x - last.x + rate, before.rate(behind) - rate
    return guess + (3 * excess + turn) * t**2 + (2 * excess + turn) * t**3


def _geodesic(start: Floats, end: Floats) -> tuple[Callable[[float], Floats], float]:
    """The line from one stretch to another in log U, and its length."""

    def apply(function: Callable[[Floats], Floats], S: Floats) -> Floats:
        values, axes = np.linalg.eigh(S)
        return axes * function(values) @ axes.T

    a, b = apply(np.log, start), apply(np.log, end)
    return lambda t: end if t >= 1 else apply(np.exp, a + t * (b - a)), float(np.linalg.norm(b - a))


class CellSolver:
    """Solves load paths on one composite. A path's result does not depend on those before it.

    Each load F̄ = RU is solved at U and turned by R, which objectivity makes exact; so a path may
    rotate by any angle in one step. `linear` is "direct", "multigrid" or "auto".
    """

    def __init__(self, composite: Composite, backend: str = "auto", linear: str = "auto") -> None:
        self.composite = composite
        assembler = choose_backend(backend).assembler(composite.quadrature)
        self._system = system = System(composite, assembler)
        method = choose_method(composite, linear)
        make = linear_solvers(system, method)
        self._solver = make()
        # Every path starts from the tangent at rest. Multigrid is set up again, to save memory.
        self._at_rest = make() if method == "direct" else self._solver
        F = np.tile(np.eye(3), (len(composite.shares), 1, 1))
        try:
            self._rest = linearize(
                system, self._at_rest, np.eye(3), np.zeros(system.size), F, 0 * F, 0, 1e-11
            )
        except StepFailure as failure:
            if str(failure) != UNSTABLE:
                raise ConvergenceError(
                    f"{failure} at the identity. Set solver.linear = 'direct'."
                ) from None
            raise InputError(
                "the cell is a mechanism: some part can move without straining. "
                "Join the solid across the faces of the box."
            ) from None
        self._factorized: Floats | None = None  # the x to which `_solver` belongs

    @linear_failures()
    def _step(self, before: State | None, last: State, U: Floats, slope_error: float) -> State:
        system = self._system
        held = self._at_rest if last.x is self._rest.x else self._solver
        if held is self._solver and self._factorized is not last.x:
            F = system.deformation(last.load, last.x)
            held.update(system, self.composite.evaluate("tangent", F))
        self._factorized = None
        state = equilibrate(system, held, self._solver, U, _predict(before, last, U), slope_error)
        self._factorized = state.x
        return state

    def _reach(
        self, before: State | None, last: State, U: Floats, slope_error: float
    ) -> tuple[State | None, State]:
        """The last two states on the way to U. Raises StepFailure when cutting does not help."""
        line, length = _geodesic(last.load, U)
        if length < 1e-15:
            return before, replace(last, iterations=0)
        longest = 1 / np.ceil(length / _LONGEST_STEP)
        done, share, iterations = 0.0, longest, 0
        cut = False
        while done < 1:
            target = 1.0 if done + share > 1 - 1e-9 else done + share
            try:
                before, last = last, self._step(before, last, line(target), slope_error)
            except StepFailure as failure:
                share, cut = (target - done) / 2, True
                if share < _SHORTEST_SHARE * longest:
                    failure.limit = line(target) if last.x is self._rest.x else last.load
                    raise
            else:
                iterations += last.iterations
                done, share = target, min((1 if cut else 2) * share, longest)
                cut = False
        return before, replace(last, iterations=iterations)

    def solve(self, loads: Floats, sensitivities: Collection[int] = (-1,)) -> SolvedPath:
        """Solve the states (s, 3, 3) in order. The first that cannot be reached ends the path.

        `sensitivities` lists the states at which ∂ũ/∂F̄ is kept; −1 is the last one reached.
        """
        loads = as_states(loads).reshape(-1, 3, 3)
        check_states(loads)
        count, nodes = len(loads), len(self.composite.cell.mesh.nodes)
        stress, tangent, energy, fluctuation = (
            np.full((count, *shape), np.nan) for shape in ((3, 3), (3, 3, 3, 3), (), (nodes, 3))
        )
        iterations = np.zeros(count, dtype=np.int64)
        kept: dict[int, Floats] = {}
        before, last, reached, failure = None, self._rest, 0, ""
        limit = np.full((3, 3), np.nan)
        rotations, stretches = polar(loads)
        for k, (R, U) in enumerate(zip(rotations, stretches, strict=True)):
            # Ā has the square of the slopes' error; only slopes that are kept need more digits.
            wanted = k in sensitivities or k - count in sensitivities
            try:
                before, last = self._reach(before, last, U, _FINE if wanted else _COARSE)
            except StepFailure as error:
                failure, limit = str(error), error.limit
                break
            reached, energy[k], iterations[k] = k + 1, last.energy, last.iterations
            stress[k] = R @ last.mean_stress
            tangent[k] = np.einsum("ia,aJbL,kb->iJkL", R, last.mean_tangent, R)
            fluctuation[k] = self._system.fluctuation(last.x) @ R.T
            if k in sensitivities:
                kept[k] = self._sensitivity(last, R)
        if reached and -1 in sensitivities:
            if failure:
                with suppress(StepFailure):
                    last = self._step(None, last, last.load, _FINE)
            kept[reached - 1] = self._sensitivity(last, rotations[reached - 1])
        return SolvedPath(
            loads, stress, tangent, energy, np.arange(count) < reached, iterations, fluctuation,
            np.array(list(kept), dtype=np.int64),
            np.array(list(kept.values())).reshape(-1, 6, nodes, 3), limit, failure,
        )  # fmt: skip

    def _sensitivity(self, state: State, R: Floats) -> Floats:
        return np.array([self._system.fluctuation(state.rate(E)) @ R.T for E in MANDEL])
