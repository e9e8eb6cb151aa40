"""What following a path asks of a discretized cell, and the answer for a mesh."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.files.onset import Onset
from rve_fem.assembly.backends import choose_backend
from rve_fem.assembly.blockwise import assembler_for
from rve_fem.assembly.mixed import system_for
from rve_fem.assembly.system import ONE_AT_A_TIME, System
from rve_fem.linear import LinearSolver, linear_solvers
from rve_fem.linear.saddle import Condensed
from rve_fem.nonlinear.damped_newton import equilibrate_damped
from rve_fem.nonlinear.failures import StepFailure, linear_failures
from rve_fem.nonlinear.limit import cell_onset
from rve_fem.nonlinear.linearization import Increment, Need, State, linearize
from rve_fem.nonlinear.mixed_newton import equilibrate_mixed
from rve_fem.nonlinear.newton import equilibrate, tangent_at
from rve_fem.nonlinear.prediction import predict, predict_flow
from rve_mechanics.tensors import MANDEL, Floats

# Tolerances on the sensitivities. Ā has the square of their error, so only those that are kept
# need many digits. Those at the identity fix the small-strain moduli of a model.
_AT_REST, _FINE, _COARSE = 1e-11, 1e-9, 3e-6


class Problem(Protocol):
    """Finds stable equilibria at stretches U. Making one raises Unstable for a mechanism."""

    rest: State

    def begin(self) -> None:
        """Forget the last path."""

    def step(self, before: State | None, last: State, increment: Increment, need: Need) -> State:
        """The equilibrium after the two given. Raises StepFailure."""

    def restored(self, state: State, need: Need) -> State:
        """An elastic equilibrium, or that at rest, with what is needed of it now."""

    def fluctuation(self, x: Floats) -> Floats:
        """ũ, (n, 3), with zero mean over the solid."""

    def rate(self, state: State, number: int) -> Floats:
        """∂ũ/∂U in that direction of MANDEL, (n, 3)."""

    def onset_near(self, state: State) -> Onset | None:
        """How the cell buckles, if that is why no step from this state succeeded."""


class MeshProblem:
    """A `Problem` with an assembled tangent. Each state has its sensitivities, needed or not."""

    def __init__(
        self, composite: Composite, backend: str, linear: str | Callable[[System], LinearSolver]
    ) -> None:
        with ONE_AT_A_TIME:
            assembler = assembler_for(composite.quadrature, choose_backend(backend))
        self.system = system = system_for(composite, assembler)
        self._mixed = any(composite.mixed)
        if isinstance(linear, str):
            make = linear_solvers(system, linear)
        elif self._mixed:
            make = lambda: Condensed(linear(system))  # noqa: E731
        else:
            make = partial(linear, system)
        self._solver = make()
        # Every path starts from the tangent at rest. A factorization of it is kept; an iterative
        # solver is set up again, to save memory.
        self._at_rest = make() if self._solver.proves_definiteness else self._solver
        unloaded = Increment(np.eye(3), composite.initial_state(), 0.0)
        rest = linearize(system, self._at_rest, unloaded, np.zeros(system.unknowns), _AT_REST)
        self.rest = replace(rest, mean_stress=np.zeros((3, 3)))  # in place of the laws' round-off
        self.begin()

    def begin(self) -> None:
        self._factorized: Floats | None = None  # the x to which `_solver` belongs

    @linear_failures()
    def step(self, before: State | None, last: State, increment: Increment, need: Need) -> State:
        nearby = self._at_rest if last.x is self.rest.x else self._solver
        if nearby is self._solver and self._factorized is not last.x:
            nearby.update(tangent_at(self.system, Increment(last.load, last.internal, 0), last.x))
        self._factorized = None
        newton = equilibrate_mixed if self._mixed else equilibrate
        if any(law.flow_modulus for law in self.system.composite.materials.values()):
            newton = equilibrate_damped
            guess = predict_flow(before, last, self.rest, increment.load)
        else:
            guess = predict(before, last, increment.load, self._mixed)
        tolerance = _FINE if need == "sensitivities" else _COARSE
        state = newton(self.system, nearby, self._solver, increment, guess, tolerance)
        self._factorized = state.x
        return state

    def restored(self, state: State, need: Need) -> State:
        """Its tangent is then in the solver."""
        if state.x is self.rest.x:
            return self.rest
        self._factorized, increment = None, Increment(state.load, state.internal, 0.0)
        tolerance = _FINE if need == "sensitivities" else _COARSE
        state = linearize(self.system, self._solver, increment, state.x, tolerance)
        self._factorized = state.x
        return state

    def fluctuation(self, x: Floats) -> Floats:
        return self.system.fluctuation(x)

    def rate(self, state: State, number: int) -> Floats:
        return self.system.fluctuation(state.rate(MANDEL[number]))

    def onset_near(self, state: State) -> Onset | None:
        with suppress(StepFailure), linear_failures():
            return cell_onset(self.system, self._solver, self.restored(state, "tangent"))
        return None
