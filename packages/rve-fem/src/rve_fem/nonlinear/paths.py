"""Follow a load path from the identity, and cut the steps that fail."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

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
from rve_fem.bloch.search import ACCURACY, OnsetSearch
from rve_fem.methods import choose_method
from rve_fem.nonlinear.mesh_problem import MakeSolver, MeshProblem
from rve_fem.nonlinear.prediction import geodesic
from rve_fem.problem import Increment, Need, NotPositive, State, StepFailure
from rve_mechanics.tensors import Floats, Reals, polar

_LONGEST_STEP = 0.3  # in the norm of log U
_SHORTEST_CUT = 1 / 32  # of a whole step
_NOTHING = np.zeros(0)
_FAILS_AT_REST = "{} at the identity. Set solver.linear = 'direct'."


def _unsolved_path(composite: Composite, loads: Floats) -> SolvedPath:
    """Return a path in which no state has been reached, with arrays for the solver to fill."""
    count, nodes = len(loads), composite.cell.layout.node_count
    return SolvedPath(
        load=loads,
        mean_stress=np.empty((count, 3, 3)),
        mean_tangent=np.full((count, 3, 3, 3, 3), np.nan),
        energy=np.empty(count),
        converged=np.zeros(count, dtype=bool),
        iterations=np.zeros(count, dtype=np.int64),
        fluctuation=np.empty((count, nodes, 3), field_type(composite)),
        sensitive=np.zeros(0, dtype=np.int64),
        sensitivity=np.zeros((0, 6, nodes, 3)),
        limit=np.full((3, 3), np.nan),
        failure="",
    )


def _finished(path: SolvedPath, kept: dict[int, Reals]) -> SolvedPath:
    """Return the path with NaN at the states not reached, and the sensitivities `kept` by state."""
    path.iterations[~path.converged] = 0
    for array in (path.mean_stress, path.mean_tangent, path.energy, path.fluctuation):
        array[~path.converged] = np.nan
    if not kept:
        return path
    return replace(path, sensitive=np.array(list(kept)), sensitivity=np.array(list(kept.values())))


class CellSolver:
    """Solves Div P(F̄ + ∇ũ) = 0 for the periodic fluctuation ũ, along paths of loads F̄.

    Each load F̄ = RU is solved at U and then rotated by R, which is exact by objectivity. So a path
    may rotate by any angle in one step. The result of a path does not depend on earlier paths.
    Creating the solver raises InputError if a part of the cell can move without straining.

    Args:
        composite: the cell and its materials.
        backend: the value of `solver.backend`. A method that assembles no matrix ignores it.
        linear: the value of `solver.linear`, or a function that returns a `LinearSolver` for a
            `System`.
        stability: the value of `solver.stability`, which is "cell" or "bloch".
        threads: the number of threads that share one path, if the method can use several.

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
        linear: str | MakeSolver = "auto",
        stability: str = "cell",
        threads: int = 1,
    ) -> None:
        if stability not in ("cell", "bloch"):
            raise InputError(f"stability is {stability!r}; it must be 'cell' or 'bloch'.")
        check_stability(stability, composite.materials)
        self.composite = composite
        try:
            if isinstance(linear, str):
                method = choose_method(composite, linear, stability)
                self._problem = method.problem(composite, backend, threads)
            else:
                self._problem = MeshProblem(composite, backend, linear)
        except NotPositive:
            raise InputError(
                "the cell is a mechanism: some part can move without straining. "
                "Join the solid across the faces of the box."
            ) from None
        except StepFailure as failure:
            raise ConvergenceError(_FAILS_AT_REST.format(failure)) from None
        self._rest = self._problem.rest
        self._bloch = self._onset_search(ACCURACY) if stability == "bloch" else None

    def _repeated(self, state: State, need: Need) -> State:
        """Return the same equilibrium again, with the results that are needed now."""
        if need != "sensitivities" and np.isfinite(state.mean_tangent).all():
            return state
        try:
            return self._problem.restored(state, need)
        except StepFailure as failure:
            if state.x is self._rest.x:
                raise ConvergenceError(_FAILS_AT_REST.format(failure)) from None
            failure.limit, failure.last = state.load, state
            raise

    def _reach(
        self, before: State | None, last: State, U: Floats, need: Need, duration: float = 1.0
    ) -> tuple[State | None, State]:
        """Go from `last` to the stretch U in the time `duration`, and return the last two states.

        A step that fails is halved. Raises StepFailure if that does not help. Every part of the way
        starts from the internal variables of `last`, and so only guides Newton's method. The laws
        take one step to U, however the way was cut.
        """
        line, length = geodesic(last.load, U)
        internal = last.internal
        if length < 1e-15 and not internal.size:
            return before, replace(self._repeated(last, need), iterations=0)
        longest = 1 / max(np.ceil(length / _LONGEST_STEP), 1)
        t, stride, iterations, was_cut = 0.0, longest, 0, False  # t runs from 0 to 1 on the line
        while t < 1:
            target = 1.0 if t + stride > 1 - 1e-9 else t + stride
            increment = Increment(line(target), internal, dt=target * duration)
            try:
                wanted = need if target == 1 else "stress"
                before, last = last, self._problem.step(before, last, increment, wanted)
            except StepFailure as failure:
                stride, was_cut = (target - t) / 2, True
                if stride < _SHORTEST_CUT * longest:
                    failure.limit = line(target) if last.x is self._rest.x else last.load
                    failure.last = last
                    raise
            else:
                iterations += last.iterations
                t, stride, was_cut = target, min(stride if was_cut else 2 * stride, longest), False
        return before, replace(last, iterations=iterations)

    def _solve_from(self, start: State, U: Floats) -> State:
        start = start if len(start.sensitivity) else self._problem.restored(start, "tangent")
        return self._reach(None, start, U, "tangent")[1]

    def _onset_search(self, accuracy: float) -> OnsetSearch:
        if not isinstance(self._problem, MeshProblem):
            raise InputError("Bloch waves need a matrix. Set solver.linear = 'direct'.")
        return OnsetSearch(self._problem.system, self._solve_from, accuracy)

    def _with_onset(self, path: SolvedPath, trail: list[State]) -> SolvedPath:
        """Return the path with its first buckling, and with no states converged beyond that.

        The trail holds the identity, the path's own states, and the last step before a failure.
        """
        if self._bloch and (found := self._bloch.first(trail)):
            stable, onset = found
            path.converged[stable - 1 :] = False
            failure = f"the material buckles {onset.pattern(self.composite.cell.edges)}"
            return replace(path, onset=onset, limit=onset.stretch, failure=failure)
        if path.failure and len(trail) > 1 and not self.composite.has_history:
            return replace(path, onset=self._problem.onset_near(trail[-1]))
        return path

    def onset_of(self, loads: Floats, waves: list[Floats], accuracy: float) -> Onset:
        """Return where the first of some Bloch waves starts to grow on a path.

        Args:
            loads: the states of the path, (s, 3, 3).
            waves: wave vectors (3,) that grow at the last of the loads.
            accuracy: the error that is allowed in the strain at the onset, relative to that strain.
        """
        before, trail = None, [self._rest]
        with suppress(StepFailure):
            for U in polar(loads)[1]:
                before, last = self._reach(before, trail[-1], U, "tangent")
                trail.append(last)
        return self._onset_search(accuracy).locate(trail, waves, refinements=0)[1]

    def solve(
        self,
        loads: ArrayLike,
        sensitivities: Collection[int] = (-1,),
        time: ArrayLike | None = None,
        *,
        tangent: bool = True,
        advance: Advance = ignore,
    ) -> SolvedPath:
        """Solve the states of a path in order, starting from the identity.

        For laws with history, each state is one backward-Euler step, and Ā is the tangent of that
        step. The first state that cannot be reached ends the path without raising an error. That
        state and all later ones hold NaN and are not `converged`, and `failure` says why. With
        `stability="bloch"`, the first state past the onset of buckling also ends the path.

        Args:
            loads: the states F̄, (s, 3, 3).
            sensitivities: the indices of the states at which ∂ũ/∂F̄ is kept. The index −1 stands
                for the last state that is reached.
            time: the time of each state, (s,), where the identity has the time 0. By default each
                state takes one unit of time.
            tangent: whether Ā is wanted. If not, Ā is NaN and there are no sensitivities.
            advance: is called with the number of states that have just been solved or given up.

        Raises:
            InputError: if a state is not finite or has det F ≤ 0, or if the time falls.
        """
        loads = as_states(loads).reshape(-1, 3, 3)
        check_states(loads)
        count = len(loads)
        durations = np.ones(count) if time is None else np.diff(np.ravel(time), prepend=0.0)
        if len(durations) != count or not (np.isfinite(durations) & (durations >= 0)).all():
            raise InputError("time must have a value for each state, from 0 on, that never falls.")
        sensitivities = sensitivities if tangent else ()
        path = _unsolved_path(self.composite, loads)
        kept: dict[int, Reals] = {}
        before, last, trail = None, self._rest, [self._rest]
        rotations, stretches = polar(loads)
        self._problem.begin()
        for k, (R, U) in enumerate(zip(rotations, stretches, strict=True)):
            wanted = k in sensitivities or k - count in sensitivities
            need: Need = "sensitivities" if wanted else "tangent" if tangent else "stress"
            try:
                before, last = self._reach(before, last, U, need, durations[k])
            except StepFailure as error:
                path = replace(path, failure=str(error), limit=error.limit)
                trail += [error.last] if error.last.x is not last.x else []
                advance(count - k)
                break
            # The trail keeps little, to save memory. No state with history is solved again, and
            # only the search for Bloch waves goes back further than one state.
            trail[-1] = trail[-1] if self._bloch else replace(trail[-1], x=_NOTHING)
            trail.append(replace(last, sensitivity=_NOTHING, internal=last.internal[:, :0].copy()))
            self._record(path, k, last, R, tangent)
            if k in sensitivities:
                kept[k] = self._sensitivity(last, R)
            advance(1)
        path = self._with_onset(path, trail)
        reached = int(path.converged.sum())
        if reached and -1 in sensitivities and (path.failure or reached - 1 not in kept):
            if path.failure and not self.composite.has_history:
                last = self._with_sensitivities(trail[reached])
            kept[reached - 1] = self._sensitivity(last, rotations[reached - 1])
        del before, last, trail
        return _finished(path, {k: kept[k] for k in kept if k < reached})

    def _record(self, path: SolvedPath, k: int, state: State, R: Floats, tangent: bool) -> None:
        """Write an equilibrium, rotated by R, into the `path` as its state number k."""
        path.converged[k] = True
        path.energy[k], path.iterations[k] = state.energy, state.iterations
        path.mean_stress[k] = R @ state.mean_stress
        path.fluctuation[k] = self._problem.fluctuation(state.x) @ R.T
        if tangent:
            path.mean_tangent[k] = np.einsum("ia,aJbL,kb->iJkL", R, state.mean_tangent, R)

    def _with_sensitivities(self, state: State) -> State:
        """Return the last state before a failure with the best sensitivities that can be had."""
        with suppress(StepFailure):  # an iterative solver can fail this near the limit
            return self._problem.restored(state, "sensitivities")
        return self._problem.restored(state, "tangent")

    def _sensitivity(self, state: State, R: Floats) -> Reals:
        """Return ∂ũ/∂F̄ (6, n, 3) in the directions R·MANDEL.

        The sensitivity at rest always has double precision, because it weighs most in the bases.
        """
        dtype = np.float64 if state.x is self._rest.x else field_type(self.composite)
        rates = np.empty((6, self.composite.cell.layout.node_count, 3), dtype)
        for rate, dx in zip(rates, state.sensitivity, strict=True):
            rate[:] = self._problem.fluctuation(dx) @ R.T
        return rates
