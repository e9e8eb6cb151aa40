"""Newton's method on an image, with inexact solves, and the tangent of the cell."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.files.onset import Onset
from rve_contracts.images import operator_type
from rve_fem.linear import NotConverged
from rve_fem.nonlinear.failures import DIVERGED, StepFailure, linear_failures
from rve_fem.nonlinear.linearization import Increment, Need, State, whole_tangent
from rve_fem.nonlinear.newton import line_search
from rve_fem.nonlinear.prediction import along_and_across
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import MANDEL, Floats
from rve_voxels.krylov import Indefinite
from rve_voxels.system import VoxelSystem

# All are bounds on an error in the energy norm, relative to the strain.
_NEWTON, _SENSITIVITY, _AT_REST = 5e-7, 5e-7, 1e-9
_TANGENT = 2e-3  # Ā has its square
_PROBE = 1e-4
"""A random force has a larger share than this in any mode of buckling, for those are smooth."""
_LOOSEST = 0.05  # of a linear solve, relative
_MOST_ITERATIONS = 40
_MOST_REFINEMENTS = 12


class ImageProblem:
    """The `Problem` of a cell that is an image. A state's `sensitivity` is ∂u/∂U, (6, size)."""

    def __init__(self, composite: Composite, grid: Grid, threads: int = 1) -> None:
        self.system = system = VoxelSystem(composite, grid, threads)
        laws = composite.materials.values()
        self._yields = any(law.flow_modulus for law in laws)
        self._contrast = max(law.stiffnesses[-1] for law in laws) / system.modulus
        # An error of a given energy is a larger one of the stress in a stiff phase.
        self._strictness = min(1.0, (50 / self._contrast) ** 0.5)
        # A pressure that is off by more than the shear modulus would spoil the next tangent.
        self._widest = 0.2 / self._contrast**0.5 if system.voxels.mixed else np.inf
        self._coarse_type = np.float64 if system.voxels.mixed else operator_type(composite)
        self._mode: Floats | None = None
        unloaded = Increment(np.eye(3), system.initial_state(), 0.0)
        self.rest = self._state(
            unloaded, np.zeros(system.unknowns), np.zeros(10), unloaded.internal
        )
        if grid.kept is not None:  # only with voids can it be a mechanism
            with linear_failures():
                system.linearize(unloaded, self.rest.x)
                self._probe()
        self._least_at_rest = system.linear.least

    def begin(self) -> None:
        self.system.linear.least = self._least_at_rest

    def _state(self, increment: Increment, x: Floats, means: Floats, internal: Floats) -> State:
        return State(
            load=increment.load,
            x=x,
            sensitivity=np.zeros(0),
            energy=float(means[9]),
            mean_stress=means[:9].reshape(3, 3),
            mean_tangent=np.full((3, 3, 3, 3), np.nan),
            iterations=0,
            internal=internal,
        )

    def _goal(self, tolerance: float, strain: float) -> float:
        round_off = 20 * np.finfo(float).eps * (self._contrast + max(self.system.grid.shape) ** 2)
        return float(self._strictness * tolerance * strain + round_off)

    def _probe(self) -> None:
        """Raise NotPositive unless the tangent is positive definite.

        In a symmetric cell no load has a part in a buckling mode. A random force has, and conjugate
        gradients cannot converge without meeting that mode.
        """
        system, solid = self.system, self.system.node_volumes > 0
        force = np.random.default_rng(0).random((3, len(solid)))
        for component in force:
            component -= component.mean(where=solid)
            component *= solid
        system.linear.start(force.ravel())
        system.linear.least = 1.0
        system.linear.add_solution(force.ravel(), 0.0, 0.0, _PROBE)

    def _guess(self, before: State | None, last: State, U: Floats) -> Floats:
        """Go on as the last step went, and linearly for what that leaves of the way to U."""
        system = self.system
        t, across = along_and_across(before, last, U)
        x = last.x + t * (last.x - before.x) if before and t else last.x.copy()
        if across.any():
            system.linearize(Increment(last.load, last.internal, 0.0), last.x)
            du, r = np.zeros(system.size), np.empty(system.size)
            system.rate(across, du, r)
            goal = min(_LOOSEST * np.linalg.norm(across), self._widest)
            if system.linear.start(r) > goal:
                system.linear.add_solution(du, -1.0, goal)
            x[: system.size] += du
            if system.voxels.mixed:
                system.rate(across, du, r)
                x[system.size :] += system.in_mixed(system.dilatation)
        return x

    def _equilibrate(self, increment: Increment, x: Floats) -> State:
        """Each linear solve is as accurate as quadratic convergence can use. Raises StepFailure."""
        system, size = self.system, self.system.size
        strain = float(np.linalg.norm(increment.load - np.eye(3))) + increment.remembered_strain
        goal, forces = self._goal(_NEWTON, strain), partial(system.forces, increment)
        # With pressures the equilibrium is a saddle, and only yielding needs a search.
        overshoot = 0.5 if self._yields else np.inf if system.voxels.mixed else 0.8
        r = forces(x)
        for iteration in range(_MOST_ITERATIONS):
            condensed, means, change, mismatch = r, system.means, x[size:], system.mismatch
            if system.voxels.mixed:
                pressure = system.of_volume("pressure", change)
                pressure += system.of_volume("stiffness", change) * mismatch
                means = system.stress(increment, x, pressure, condensed := np.empty(size))
            system.linearize(increment, x)
            if (error := system.linear.start(condensed)) <= goal:
                x[size:] += mismatch
                means[9] += system.of_volume("energy", x[size:]).sum() / system.grid.image.size
                state = self._state(increment, x, means, system.take_state())
                return replace(state, iterations=iteration)
            share = min(_LOOSEST, max(error / max(strain, goal), 0.01 * self._yields))
            step = np.zeros(system.unknowns)
            wanted = max(0.7 * goal, min(share * error, self._widest))
            system.linear.add_solution(step[:size], -1.0, wanted)
            if system.voxels.mixed:
                system.rate(np.zeros((3, 3)), step[:size], condensed)
                step[size:] = mismatch + system.in_mixed(system.dilatation)
            step, r = line_search(forces, x, r, step, overshoot)
            x += step
        raise StepFailure(DIVERGED)

    def _with_tangent(self, state: State, guess: Any, tolerance: float | None) -> State:
        """With Ā as in `linearize`, and the sensitivities to the `tolerance` if there is one."""
        system = self.system
        goal = self._goal(tolerance, 1.0) if tolerance else _TANGENT
        chi = np.empty((6, system.size), np.float64 if tolerance else self._coarse_type)
        form, r = np.empty((6, 6)), np.empty(system.size)
        for a, direction in enumerate(MANDEL):
            du = guess[a].astype(np.float64) if len(guess) else np.zeros(system.size)
            for _ in range(_MOST_REFINEMENTS):
                dP = system.rate(direction, du, r)
                if system.linear.start(r) <= goal:
                    break
                system.linear.add_solution(du, -1.0, 0.9 * goal)
            else:
                raise NotConverged
            chi[a] = du
            for b in range(a + 1):
                correction = system.modulus * system.team.dot(chi[b], r)
                form[a, b] = form[b, a] = MANDEL[b].ravel() @ dP + correction
        tangent = whole_tangent(form, MANDEL.reshape(6, 9), state.load, state.mean_stress)[0]
        return replace(state, sensitivity=chi, mean_tangent=tangent)

    @linear_failures()
    def step(self, before: State | None, last: State, increment: Increment, need: Need) -> State:
        self._mode = None
        try:
            state = self._equilibrate(increment, self._guess(before, last, increment.load))
            self._probe()
            if need == "stress":
                return state
            tolerance = _SENSITIVITY if need == "sensitivities" else None
            return self._with_tangent(state, last.sensitivity, tolerance)
        except Indefinite as failure:
            self._mode = failure.direction
            raise

    @linear_failures()
    def restored(self, state: State, need: Need) -> State:
        if need == "stress":
            return state
        self.system.linearize(Increment(state.load, state.internal, 0.0), state.x)
        tolerance = _AT_REST if state.x is self.rest.x else _SENSITIVITY
        return self._with_tangent(
            state, state.sensitivity, tolerance if need == "sensitivities" else None
        )

    def fluctuation(self, x: Floats) -> Floats:
        return self.system.fluctuation(x)

    def rate(self, state: State, number: int) -> Floats:
        return self.fluctuation(state.sensitivity[number])

    def onset_near(self, state: State) -> Onset | None:
        """The mode is the direction in which conjugate gradients last found no stiffness."""
        if self._mode is None:
            return None
        mode = self.fluctuation(self._mode)
        return Onset("cell", state.load, np.zeros(3), mode / np.abs(mode).max(), np.full(6, np.nan))
