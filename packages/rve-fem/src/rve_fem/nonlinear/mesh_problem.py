"""The `Problem` of a mesh with an assembled tangent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.files.onset import Onset
from rve_fem.assembly.mixed import MixedSystem
from rve_fem.assembly.system import System
from rve_fem.bloch.onsets import cell_onset
from rve_fem.linear.protocols import LinearSolver
from rve_fem.linear.saddle import Condensed, Minres
from rve_fem.linear.solvers import solve_if_stable
from rve_fem.nonlinear import strategies
from rve_fem.nonlinear.newton import newton
from rve_fem.nonlinear.prediction import predict, predict_flow
from rve_fem.problem import Increment, Need, NotConverged, State, StepFailure, whole_tangent
from rve_mechanics.tensors import MANDEL, Floats

MakeSolver = Callable[[System], LinearSolver]

# Tolerances on the sensitivities. The error of Ā is their square, so only the sensitivities that
# are kept need many digits. Those at the identity fix the small-strain moduli of a model.
_AT_REST = 1e-11
_TOLERANCES = {"stress": 3e-6, "tangent": 3e-6, "sensitivities": 1e-9}


@contextmanager
def _breakdowns_fail_the_step() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise NotConverged from None


@dataclass
class _Step:
    """The `Equations` of one increment on a mesh.

    Attributes:
        solver: takes each new tangent.
        current: holds the tangent in use. Before the first new one, it is that of a nearby state.
    """

    system: System
    increment: Increment
    solver: LinearSolver
    current: LinearSolver

    def residual(self, x: Floats) -> Floats:
        return self.system.forces(self.system.fields(self.increment, x, tangent=False))

    def linearize(self, x: Floats) -> None:
        self.solver.update(self.system.operator(self.system.fields(self.increment, x)))
        self.current = self.solver

    def correction(self, r: Floats) -> Floats:
        return -self.current.approximate(r)

    def polish(self, x: Floats) -> LinearSolver:
        """Take a converged x to round-off in place. Return a solver for the tangent there.

        Files hold only ũ, and the pressure that follows from ũ has κ times its error.
        """
        self.linearize(x)
        for _ in range(2 if self.solver.proves_definiteness else 3):
            x += self.correction(self.residual(x))
        if isinstance(self.solver, Condensed) and self.solver.proves_definiteness:
            return self.solver.keeping_factors()
        return self.solver


class MeshProblem:
    """A `Problem` with an assembled tangent. Each state has its sensitivities, needed or not.

    Args:
        composite: the cell and its materials.
        backend: the value of `solver.backend`.
        make_solver: returns a linear solver for the system. It need not know mixed elements,
            because their pressures are condensed for it.
    """

    def __init__(self, composite: Composite, backend: str, make_solver: MakeSolver) -> None:
        self._mixed = any(composite.mixed)
        self._yields = any(law.flow_modulus for law in composite.materials.values())
        self.system = (MixedSystem if self._mixed else System)(composite, backend)

        def new_solver() -> LinearSolver:
            solver = make_solver(self.system)
            return Condensed(solver) if self._mixed and not isinstance(solver, Minres) else solver

        self._solver = new_solver()
        # Every path starts from the tangent at rest. Its factorization is kept, but an iterative
        # solver is set up again, to save memory.
        self._at_rest = new_solver() if self._solver.proves_definiteness else self._solver
        unloaded = Increment(np.eye(3), composite.initial_state())
        rest = self._state(self._at_rest, unloaded, np.zeros(self.system.unknowns), _AT_REST)
        self.rest = replace(rest, mean_stress=np.zeros((3, 3)))  # in place of the laws' round-off
        self.fluctuation = self.system.fluctuation

    def begin(self) -> None:
        """Forget which state's tangent the linear solver holds."""
        self._factorized: Floats | None = None

    @_breakdowns_fail_the_step()
    def _state(self, solver: LinearSolver, step: Increment, x: Floats, tolerance: float) -> State:
        """Return the state of the equilibrium x, and leave its tangent K in the `solver`.

        For each direction Eₐ of MANDEL, the sensitivity solves K χₐ = −bₐ, where bₐ is the force of
        the stress A : Eₐ. The mean tangent follows from

            Eₐ : Ā : Eᵦ = Eₐ : ⟨A⟩ : Eᵦ + bₐ·χᵦ + χₐ·(bᵦ + K χᵦ),

        whose error is the square of the `tolerance` on χ. Raises NotPositive if x is unstable.
        """
        system, composite = self.system, self.system.composite
        self._factorized = None  # the x whose tangent the solver holds
        fields = system.fields(step, x)
        solver.update(system.operator(fields))
        b = system.load_forces(fields)
        between = np.einsum("aiJ,iJkL,bkL->ab", MANDEL, composite.mean(fields.A), MANDEL)
        stress, internal = composite.mean(fields.P), fields.internal
        energy = composite.mean_energy(fields.F, internal)
        del fields  # the moduli are large
        chi, residuals = solve_if_stable(solver, -b, tolerance)
        between += system.modulus * (b @ chi.T - chi @ residuals.T)
        self._factorized = x
        tangent = whole_tangent(between, step.load, stress)
        return State(step.load, x, internal, energy, stress, mean_tangent=tangent, sensitivity=chi)

    @_breakdowns_fail_the_step()
    def step(self, before: State | None, last: State, increment: Increment, need: Need) -> State:
        """Return the equilibrium after the `increment`, starting on the tangent of `last`."""
        system, solver = self.system, self._solver
        nearby = self._at_rest if last.x is self.rest.x else solver
        if nearby is solver and self._factorized is not last.x:
            _Step(system, last.held, solver, solver).linearize(last.x)
        self._factorized = None
        if self._yields:
            x = predict_flow(before, last, self.rest, increment.load)
            strategy = strategies.plastic(system, increment, x)
        elif self._mixed:
            x = predict(before, last, increment.load, logarithmic=True)
            strategy = strategies.mixed(system, increment, iterative=not solver.proves_definiteness)
        else:
            x = predict(before, last, increment.load, logarithmic=False)
            strategy = strategies.elastic(system, increment)
        equations = _Step(system, increment, solver, nearby)
        correction, iterations = newton(equations, strategy, x)
        if self._yields or self._mixed:
            x += correction
            solver = equations.polish(x)
        return replace(self._state(solver, increment, x, _TOLERANCES[need]), iterations=iterations)

    def restored(self, state: State, need: Need) -> State:
        """Return the equilibrium with new sensitivities, and leave its tangent in the solver."""
        if state.x is self.rest.x:
            return self.rest
        return self._state(self._solver, state.held, state.x, _TOLERANCES[need])

    def onset_near(self, state: State) -> Onset | None:
        """Return the softest periodic mode of the `state`, if that mode is about to buckle."""
        with suppress(StepFailure, np.linalg.LinAlgError):
            return cell_onset(self.system, self._solver, self.restored(state, "tangent"))
        return None
