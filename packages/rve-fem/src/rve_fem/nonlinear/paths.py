"""Follow a load path from the identity, cutting the steps that fail."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.files.onset import Onset
from rve_contracts.files.solved import SolvedPath
from rve_contracts.formulation import check_stability
from rve_contracts.states import as_states, check_states
from rve_fem.assembly.backends import choose_backend
from rve_fem.assembly.blockwise import assembler_for
from rve_fem.assembly.mixed import system_for
from rve_fem.assembly.system import ONE_AT_A_TIME, System
from rve_fem.bloch.search import OnsetSearch
from rve_fem.linear import LinearSolver, choose_method, linear_solvers
from rve_fem.linear.saddle import Condensed
from rve_fem.nonlinear.damped_newton import equilibrate_damped
from rve_fem.nonlinear.failures import StepFailure, Unstable, linear_failures
from rve_fem.nonlinear.limit import cell_onset
from rve_fem.nonlinear.linearization import Increment, State, linearize
from rve_fem.nonlinear.mixed_newton import equilibrate_mixed
from rve_fem.nonlinear.newton import equilibrate, tangent_at
from rve_fem.nonlinear.prediction import geodesic, predict, predict_flow
from rve_mechanics.tensors import MANDEL, Floats, polar

_LONGEST_STEP = 0.3  # in the norm of log U
_SHORTEST_CUT = 1 / 32  # of a whole step
# Tolerances on the sensitivities. Ā has the square of their error, so only those that are kept
# need many digits. Those at the identity fix the small-strain moduli of a model.
_AT_REST, _FINE, _COARSE = 1e-11, 1e-9, 3e-6


class CellSolver:
    """Solves Div P(F̄ + ∇ũ) = 0 for the periodic fluctuation ũ, along paths of loads F̄.

    Each load F̄ = RU is solved at U and turned by R, which objectivity makes exact; so a path may
    rotate by any angle in one step. A path's result does not depend on those before it.

    `backend`, `linear` and `stability` are the keys of `[solver]`. `linear` may also be a function
    that makes a `LinearSolver` for a `System`. Raises InputError if the cell is a mechanism.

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
    ) -> None:
        if stability not in ("cell", "bloch"):
            raise InputError(f"stability is {stability!r}; it must be 'cell' or 'bloch'.")
        check_stability(stability, composite.materials)
        self.composite, self._bloch = composite, stability == "bloch"
        with ONE_AT_A_TIME:
            assembler = assembler_for(composite.quadrature, choose_backend(backend))
        self._system = system = system_for(composite, assembler)
        self._mixed = any(composite.mixed)
        if isinstance(linear, str):
            make = linear_solvers(system, choose_method(composite, linear))
        elif self._mixed:
            make = lambda: Condensed(linear(system))  # noqa: E731
        else:
            make = partial(linear, system)
        self._solver = make()
        # Every path starts from the tangent at rest. A factorization of it is kept; an iterative
        # solver is set up again, to save memory.
        self._at_rest = make() if self._solver.proves_definiteness else self._solver
        unloaded = Increment(np.eye(3), composite.initial_state(), 0.0)
        try:
            rest = linearize(system, self._at_rest, unloaded, np.zeros(system.unknowns), _AT_REST)
        except Unstable:
            raise InputError(
                "the cell is a mechanism: some part can move without straining. "
                "Join the solid across the faces of the box."
            ) from None
        except StepFailure as failure:
            raise ConvergenceError(
                f"{failure} at the identity. Set solver.linear = 'direct'."
            ) from None
        self._rest = replace(rest, mean_stress=np.zeros((3, 3)))  # in place of the laws' round-off
        self._factorized: Floats | None = None  # the x to which `_solver` belongs

    @linear_failures()
    def _step(
        self, before: State | None, last: State, increment: Increment, tolerance: float
    ) -> State:
        nearby = self._at_rest if last.x is self._rest.x else self._solver
        if nearby is self._solver and self._factorized is not last.x:
            nearby.update(tangent_at(self._system, Increment(last.load, last.internal, 0), last.x))
        self._factorized = None
        newton = equilibrate_mixed if self._mixed else equilibrate
        if any(law.flow_modulus for law in self.composite.materials.values()):
            newton = equilibrate_damped
            guess = predict_flow(before, last, self._rest, increment.load)
        else:
            guess = predict(before, last, increment.load, self._mixed)
        state = newton(self._system, nearby, self._solver, increment, guess, tolerance)
        self._factorized = state.x
        return state

    def _reach(
        self, before: State | None, last: State, U: Floats, tolerance: float, duration: float = 1.0
    ) -> tuple[State | None, State]:
        """The last two states on the way to U, which takes the time `duration`.

        A step that fails is halved. Raises StepFailure if that does not help. Every part of the way
        starts from the internal variables of `last`, and so only guides Newton's method: the laws
        take one step to U, however it was cut.
        """
        (line, length), internal = geodesic(last.load, U), last.internal
        if length < 1e-15 and not last.internal.size:
            return before, replace(last, iterations=0)
        longest = 1 / max(np.ceil(length / _LONGEST_STEP), 1)
        t, dt, iterations, was_cut = 0.0, longest, 0, False
        while t < 1:
            target = 1.0 if t + dt > 1 - 1e-9 else t + dt
            increment = Increment(line(target), internal, target * duration)
            try:
                before, last = last, self._step(before, last, increment, tolerance)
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

    def _restored(self, state: State, tolerance: float = _COARSE) -> State:
        """A state of a trail with its sensitivities, and with its tangent in the solver."""
        if state.x is self._rest.x:
            return self._rest
        self._factorized, increment = None, Increment(state.load, state.internal, 0.0)
        state = linearize(self._system, self._solver, increment, state.x, tolerance)
        self._factorized = state.x
        return state

    def _advance(self, start: State, U: Floats) -> State:
        start = start if len(start.sensitivity) else self._restored(start)
        return self._reach(None, start, U, _COARSE)[1]

    @cached_property
    def _search(self) -> OnsetSearch:
        return OnsetSearch(self._system, self._advance)

    def _first_onset(self, trail: list[State], failed: bool) -> tuple[int, Onset | None]:
        """The number of stable states in the trail, and how it buckles after them, if it does.

        The trail has the identity, the path's own states, and the last step before a failure.
        """
        if self.composite.has_history:
            return len(trail), None
        if self._bloch and (found := self._search.first(trail)):
            return found
        with suppress(StepFailure), linear_failures():
            if failed and len(trail) > 1:
                return len(trail), cell_onset(self._system, self._solver, self._restored(trail[-1]))
        return len(trail), None

    def onset_of(self, loads: Floats, waves: list[Floats], accuracy: float) -> Onset:
        """Where the first of these `waves` (3,) sets in, given that they grow at the last load."""
        before, last, trail = None, self._rest, [self._rest]
        with suppress(StepFailure):
            for U in polar(loads)[1]:
                before, last = self._reach(before, last, U, _COARSE)
                trail.append(last)
        return OnsetSearch(self._system, self._advance, accuracy).locate(trail, waves, 0)[1]

    def solve(
        self,
        loads: ArrayLike,
        sensitivities: Collection[int] = (-1,),
        time: ArrayLike | None = None,
    ) -> SolvedPath:
        """Solve the states (s, 3, 3) in order, from the identity.

        Each is one backward-Euler step of the laws with history, and Ā is the tangent of that step.
        `time` (s,) is 0 at the identity; without it each state takes one unit.

        The first that cannot be reached ends the path, and raises nothing: it and those after it
        hold NaN, `converged` is false there, and `failure` says why. With `stability="bloch"`
        so does the first that lies past the onset of buckling. `sensitivities` lists the
        states at which ∂ũ/∂F̄ is kept; −1 is the last one reached. Raises InputError for a state
        that is not finite or has det F ≤ 0.
        """
        loads = as_states(loads).reshape(-1, 3, 3)
        check_states(loads)
        count, nodes = len(loads), len(self.composite.cell.mesh.nodes)
        durations = np.ones(count) if time is None else np.diff(np.ravel(time), prepend=0.0)
        if len(durations) != count or not (np.isfinite(durations) & (durations >= 0)).all():
            raise InputError("time must have a value for each state, from 0 on, that never falls.")
        stress, tangent, energy, fluctuation = (
            np.full((count, *shape), np.nan) for shape in ((3, 3), (3, 3, 3, 3), (), (nodes, 3))
        )
        iterations = np.zeros(count, dtype=np.int64)
        kept: dict[int, Floats] = {}
        before, last, failure = None, self._rest, ""
        limit, trail, reached = np.full((3, 3), np.nan), [self._rest], 0
        rotations, stretches = polar(loads)
        for k, (R, U) in enumerate(zip(rotations, stretches, strict=True)):
            wanted = k in sensitivities or k - count in sensitivities
            tolerance = _FINE if wanted else _COARSE
            try:
                before, last = self._reach(before, last, U, tolerance, durations[k])
            except StepFailure as error:
                failure, limit = str(error), error.limit
                trail += [error.last] if error.last.x is not last.x else []
                break
            # No state with history is returned to, and its internal variables are large.
            trail.append(
                replace(last, sensitivity=np.zeros(0), internal=last.internal[:, :0].copy())
            )
            reached, energy[k], iterations[k] = k + 1, last.energy, last.iterations
            stress[k] = R @ last.mean_stress
            tangent[k] = np.einsum("ia,aJbL,kb->iJkL", R, last.mean_tangent, R)
            fluctuation[k] = self._system.fluctuation(last.x) @ R.T
            if k in sensitivities:
                kept[k] = self._sensitivity(last, R)
        stable, onset = self._first_onset(trail, bool(failure))
        reached = min(reached, stable - 1)
        if onset and onset.kind != "cell":
            limit = onset.stretch
            failure = f"the material buckles {onset.pattern(self.composite.cell.edges)}"
            kept, iterations[reached:] = {k: kept[k] for k in kept if k < reached}, 0
            for array in (stress, tangent, energy, fluctuation):
                array[reached:] = np.nan
        if reached and -1 in sensitivities:
            if failure and not self.composite.has_history:
                try:
                    last = self._restored(trail[reached], _FINE)
                except StepFailure:  # an iterative solver, next to the limit
                    last = self._restored(trail[reached])
            kept[reached - 1] = self._sensitivity(last, rotations[reached - 1])
        return SolvedPath(
            load=loads,
            mean_stress=stress,
            mean_tangent=tangent,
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

    def _sensitivity(self, state: State, R: Floats) -> Floats:
        return np.array([self._system.fluctuation(state.rate(E)) @ R.T for E in MANDEL])
