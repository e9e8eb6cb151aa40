"""Follow a load path from the identity, cutting the steps that fail."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.files.onset import Onset
from rve_contracts.formulation import check_stability
from rve_contracts.frontend.progress import Advance, ignore
from rve_contracts.images import field_type
from rve_contracts.solved import SolvedPath
from rve_contracts.states import as_states, check_states
from rve_fem.assembly.system import System
from rve_fem.bloch.search import ACCURACY, OnsetSearch
from rve_fem.linear import LinearSolver, choose_method
from rve_fem.nonlinear.failures import StepFailure, Unstable
from rve_fem.nonlinear.linearization import Increment, Need, State
from rve_fem.nonlinear.prediction import geodesic
from rve_fem.nonlinear.problem import MeshProblem, Problem
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats, Reals, polar

_LONGEST_STEP = 0.3  # in the norm of log U
_SHORTEST_CUT = 1 / 32  # of a whole step
_NOTHING = np.zeros(0)


def _at_the_identity(failure: StepFailure) -> ConvergenceError:
    return ConvergenceError(f"{failure} at the identity. Set solver.linear = 'direct'.")


def _problem(
    composite: Composite, backend: str, linear: str | Callable[[System], LinearSolver], threads: int
) -> Problem:
    try:
        if linear == "fft" and isinstance(grid := composite.cell.layout, Grid):
            from rve_voxels.problem import ImageProblem  # Numba loads slowly

            return ImageProblem(composite, grid, threads)
        return MeshProblem(composite, backend, linear)
    except Unstable:
        raise InputError(
            "the cell is a mechanism: some part can move without straining. "
            "Join the solid across the faces of the box."
        ) from None
    except StepFailure as failure:
        raise _at_the_identity(failure) from None


class CellSolver:
    """Solves Div P(F̄ + ∇ũ) = 0 for the periodic fluctuation ũ, along paths of loads F̄.

    Each load F̄ = RU is solved at U and turned by R, which objectivity makes exact; so a path may
    rotate by any angle in one step. A path's result does not depend on those before it.

    `backend`, `linear` and `stability` are the keys of `[solver]`. `linear` may also be a function
    that makes a `LinearSolver` for a `System`. An image that is solved by FFT needs no backend, and
    so many `threads` share its work. Raises InputError if the cell is a mechanism.

    >>> from rve_contracts.solved import read_solved
    >>> solver = CellSolver(read_solved("snapshots.h5").composite, backend="portable")
    >>> path = solver.solve([np.diag([1.01, 1, 1]), np.diag([1.02, 1, 1])])
    >>> path.converged, path.mean_stress[:, 0, 0].round(4)
    (array([ True,  True]), array([0.0177, 0.0351]))
    """

    def __init__(
        self,
        composite: Composite,
        backend: str = "auto",
        linear: str | Callable[[System], LinearSolver] = "auto",
        stability: str = "cell",
        threads: int = 1,
    ) -> None:
        if stability not in ("cell", "bloch"):
            raise InputError(f"stability is {stability!r}; it must be 'cell' or 'bloch'.")
        check_stability(stability, composite.materials)
        self.composite, self._bloch = composite, stability == "bloch"
        linear = choose_method(composite, linear, stability) if isinstance(linear, str) else linear
        self._problem = _problem(composite, backend, linear, threads)
        self._rest = self._problem.rest

    def _repeated(self, state: State, need: Need) -> State:
        """The same equilibrium once more, with what is needed of it now."""
        if need != "sensitivities" and np.isfinite(state.mean_tangent).all():
            return state
        try:
            return self._problem.restored(state, need)
        except StepFailure as failure:
            if state.x is self._rest.x:
                raise _at_the_identity(failure) from None
            failure.limit, failure.last = state.load, state
            raise

    def _reach(
        self, before: State | None, last: State, U: Floats, need: Need, duration: float = 1.0
    ) -> tuple[State | None, State]:
        """The last two states on the way to U, which takes the time `duration`.

        A step that fails is halved. Raises StepFailure if that does not help. Every part of the way
        starts from the internal variables of `last`, and so only guides Newton's method: the laws
        take one step to U, however it was cut.
        """
        (line, length), internal = geodesic(last.load, U), last.internal
        if length < 1e-15 and not last.internal.size:
            return before, replace(self._repeated(last, need), iterations=0)
        longest = 1 / max(np.ceil(length / _LONGEST_STEP), 1)
        t, dt, iterations, was_cut = 0.0, longest, 0, False
        while t < 1:
            target = 1.0 if t + dt > 1 - 1e-9 else t + dt
            increment = Increment(line(target), internal, target * duration)
            try:
                wanted = need if target == 1 else "stress"
                before, last = last, self._problem.step(before, last, increment, wanted)
            except StepFailure as failure:
                dt, was_cut = (target - t) / 2, True
                if dt < _SHORTEST_CUT * longest:
                    failure.limit = line(target) if last.x is self._rest.x else last.load
                    failure.last = last
                    raise
            else:
                iterations += last.iterations
                t, dt, was_cut = target, min(dt if was_cut else 2 * dt, longest), False
        return before, replace(last, iterations=iterations)

    def _advance(self, start: State, U: Floats) -> State:
        start = start if len(start.sensitivity) else self._problem.restored(start, "tangent")
        return self._reach(None, start, U, "tangent")[1]

    def _onset_search(self, accuracy: float = ACCURACY) -> OnsetSearch:
        if not isinstance(self._problem, MeshProblem):
            raise InputError("Bloch waves need a matrix. Take another solver.linear than 'fft'.")
        return OnsetSearch(self._problem.system, self._advance, accuracy)

    @cached_property
    def _search(self) -> OnsetSearch:
        return self._onset_search()

    def _first_onset(self, trail: list[State], failed: bool) -> tuple[int, Onset | None]:
        """The number of stable states in the trail, and how it buckles after them, if it does.

        The trail has the identity, the path's own states, and the last step before a failure.
        """
        if self.composite.has_history:
            return len(trail), None
        if self._bloch and (found := self._search.first(trail)):
            return found
        near = failed and len(trail) > 1
        return len(trail), self._problem.onset_near(trail[-1]) if near else None

    def onset_of(self, loads: Floats, waves: list[Floats], accuracy: float) -> Onset:
        """Where the first of these `waves` (3,) sets in, given that they grow at the last load."""
        before, last, trail = None, self._rest, [self._rest]
        with suppress(StepFailure):
            for U in polar(loads)[1]:
                before, last = self._reach(before, last, U, "tangent")
                trail.append(last)
        return self._onset_search(accuracy).locate(trail, waves, 0)[1]

    def solve(
        self,
        loads: ArrayLike,
        sensitivities: Collection[int] = (-1,),
        time: ArrayLike | None = None,
        *,
        tangent: bool = True,
        advance: Advance = ignore,
    ) -> SolvedPath:
        """Solve the states (s, 3, 3) in order, from the identity.

        Each is one backward-Euler step of the laws with history, and Ā is the tangent of that step.
        `time` (s,) is 0 at the identity; without it each state takes one unit.

        The first that cannot be reached ends the path, and raises nothing: it and those after it
        hold NaN, `converged` is false there, and `failure` says why. With `stability="bloch"`
        so does the first that lies past the onset of buckling. `sensitivities` lists the
        states at which ∂ũ/∂F̄ is kept; −1 is the last one reached. Without `tangent` there are
        none, and Ā is NaN. `advance` is told of each state that is reached. Raises InputError for a
        state that is not finite or has det F ≤ 0.
        """
        loads = as_states(loads).reshape(-1, 3, 3)
        check_states(loads)
        count, nodes = len(loads), self.composite.cell.layout.node_count
        durations = np.ones(count) if time is None else np.diff(np.ravel(time), prepend=0.0)
        if len(durations) != count or not (np.isfinite(durations) & (durations >= 0)).all():
            raise InputError("time must have a value for each state, from 0 on, that never falls.")
        stress, moduli, energy = (np.full((count, *of), np.nan) for of in ((3, 3), (3,) * 4, ()))
        fluctuation = np.empty((count, nodes, 3), field_type(self.composite))
        problem, sensitivities = self._problem, sensitivities if tangent else ()
        problem.begin()
        iterations = np.zeros(count, dtype=np.int64)
        kept: dict[int, Reals] = {}
        before, last, failure = None, self._rest, ""
        limit, trail, reached = np.full((3, 3), np.nan), [self._rest], 0
        rotations, stretches = polar(loads)
        for k, (R, U) in enumerate(zip(rotations, stretches, strict=True)):
            wanted = k in sensitivities or k - count in sensitivities
            need: Need = "sensitivities" if wanted else "tangent" if tangent else "stress"
            try:
                before, last = self._reach(before, last, U, need, durations[k])
            except StepFailure as error:
                failure, limit = str(error), error.limit
                trail += [error.last] if error.last.x is not last.x else []
                break
            # No state with history is returned to, and only Bloch waves go back along the trail.
            trail[-1] = trail[-1] if self._bloch else replace(trail[-1], x=_NOTHING)
            trail.append(replace(last, sensitivity=_NOTHING, internal=last.internal[:, :0].copy()))
            reached, energy[k], iterations[k] = k + 1, last.energy, last.iterations
            stress[k] = R @ last.mean_stress
            if tangent:
                moduli[k] = np.einsum("ia,aJbL,kb->iJkL", R, last.mean_tangent, R)
            fluctuation[k] = problem.fluctuation(last.x) @ R.T
            if k in sensitivities:
                kept[k] = self._sensitivity(last, R)
            advance(1)
        stable, onset = self._first_onset(trail, bool(failure))
        reached = min(reached, stable - 1)
        if onset and onset.kind != "cell":
            limit = onset.stretch
            failure = f"the material buckles {onset.pattern(self.composite.cell.edges)}"
            kept, iterations[reached:] = {k: kept[k] for k in kept if k < reached}, 0
        for array in (stress, moduli, energy, fluctuation):
            array[reached:] = np.nan
        if reached and -1 in sensitivities and (failure or reached - 1 not in kept):
            if failure and not self.composite.has_history:
                try:
                    last = problem.restored(trail[reached], "sensitivities")
                except StepFailure:  # an iterative solver, next to the limit
                    last = problem.restored(trail[reached], "tangent")
            kept[reached - 1] = self._sensitivity(last, rotations[reached - 1])
        del before, last, trail
        return SolvedPath(
            load=loads,
            mean_stress=stress,
            mean_tangent=moduli,
            energy=energy,
            converged=np.arange(count) < reached,
            iterations=iterations,
            fluctuation=fluctuation,
            sensitive=np.array(list(kept), dtype=np.int64),
            sensitivity=np.array(list(kept.values())).reshape(-1, 6, nodes, 3),
            limit=limit,
            failure=failure,
            onset=onset,
        )

    def _sensitivity(self, state: State, R: Floats) -> Reals:
        """That at rest stays in double precision: it weighs most in the bases."""
        dtype = np.float64 if state.x is self._rest.x else field_type(self.composite)
        rates = np.empty((6, self.composite.cell.layout.node_count, 3), dtype)
        for number, rate in enumerate(rates):
            rate[:] = self._problem.rate(state, number) @ R.T
        return rates
