"""The `Problem` of an image: Newton's method with inexact solves, and the mean tangent."""

from dataclasses import dataclass, replace

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.files.onset import Onset
from rve_fem.nonlinear.newton import Strategy, newton
from rve_fem.nonlinear.prediction import predict_secant
from rve_fem.problem import Increment, Need, NotConverged, State, whole_tangent
from rve_mechanics.tensors import MANDEL, Floats
from rve_voxels.precision import operator_type
from rve_voxels.system import NO_LOAD, VoxelSystem
from rve_voxels.vectors import dot

# These tolerances bound an error in the energy norm, relative to the strain.
_NEWTON, _SENSITIVITY, _AT_REST = 5e-7, 5e-7, 1e-9
_TANGENT = 2e-3  # the error of Ā is its square
_PROBE = 1e-4
"""A random force has a larger share than this in any buckling mode, because those are smooth."""
_LOOSEST = 0.05  # the largest relative error of a linear solve
_MOST_TANGENTS = 40
_MOST_REFINEMENTS = 12


@dataclass
class _Step:
    """The `Equations` of one increment. A solve is as accurate as quadratic convergence can use.

    Attributes:
        goal: the error at which Newton's method has converged.
        loosest: the largest error that a linear solve may have.
        tightest: the smallest relative error that is asked of a linear solve.
        error: the bound on the energy norm of the last correction.
        means: P̄ and the mean pointwise energy at the last iterate.
        mismatch: mean(J) − θ of each mixed voxel at the last iterate.
    """

    system: VoxelSystem
    increment: Increment
    goal: float
    loosest: float
    tightest: float

    def residual(self, x: Floats) -> Floats:
        system, r = self.system, np.empty(len(x))
        self.means = system.stress(self.increment, x, system.of_volume("pressure", x), r)
        self.mismatch = system.dilatation(less=1 + x[system.size :])
        r[system.size :] = system.voxels.weight * system.of_volume("stiffness", x) * self.mismatch
        return r

    def linearize(self, x: Floats) -> None:
        system = self.system
        if system.voxels.mixed:  # condensing the pressures changes the forces on the displacements
            p = system.of_volume("pressure", x) + system.of_volume("stiffness", x) * self.mismatch
            self._condensed = np.empty(system.size)
            self.means = system.stress(self.increment, x, p, self._condensed)
        system.linearize(self.increment, x)

    def correction(self, r: Floats) -> Floats:
        """Return the correction, or zeros if its bound `error` is already within the goal."""
        system, step = self.system, np.zeros(len(r))
        du, forces = step[: system.size], self._condensed if system.voxels.mixed else r
        self.error = system.linear.start(forces)
        if self.error > self.goal:
            relative = self.error / max(self.increment.strain, self.goal)
            wanted = min(np.clip(relative, self.tightest, _LOOSEST) * self.error, self.loosest)
            system.linear.subtract_solution(du, max(wanted, 0.7 * self.goal))
            if system.voxels.mixed:
                system.rate(NO_LOAD, du, forces)
                step[system.size :] = self.mismatch + system.dilatation()
        return step


class ImageProblem:
    """The `Problem` of a cell that is an image, on so many `threads`.

    A state's `sensitivity` has only the displacements, and is computed only when it is needed.
    """

    def __init__(self, composite: Composite, threads: int = 1) -> None:
        self.system = system = VoxelSystem(composite, threads)
        self.fluctuation = system.fluctuation
        laws = composite.materials.values()
        self._yields = any(law.flow_modulus for law in laws)
        self._contrast = max(law.stiffnesses[-1] for law in laws) / system.voxels.modulus
        # A pressure that is off by more than the shear modulus would spoil the next tangent.
        self._loosest = 0.2 / self._contrast**0.5 if system.voxels.mixed else np.inf
        self._coarse_type = np.float64 if system.voxels.mixed else operator_type(composite)
        self.rest = State(np.eye(3), np.zeros(system.unknowns), system.initial_state())
        if system.grid.kept is not None:  # only a cell with voids can be a mechanism
            system.linearize(self.rest.held, self.rest.x)
            self._probe()
        self._least_at_rest = system.linear.least

    def begin(self) -> None:
        """Reset the estimate of the least eigenvalue, which earlier paths have changed."""
        self.system.linear.least = self._least_at_rest

    def _goal(self, tolerance: float) -> float:
        """Return the error in the energy norm that meets a `tolerance`, as round-off allows.

        An error of a given energy means a larger error of the stress in a stiff phase, so a high
        contrast makes the goal stricter.
        """
        strictness = min(1.0, (50 / self._contrast) ** 0.5)
        round_off = 20 * np.finfo(float).eps * (self._contrast + max(self.system.grid.shape) ** 2)
        return float(strictness * tolerance + round_off)

    def _probe(self) -> None:
        """Raise NotPositive unless the tangent is positive definite.

        In a symmetric cell no load has a part in a buckling mode. A random force does, and
        conjugate gradients cannot converge for it without meeting that mode.
        """
        linear, solid = self.system.linear, self.system.node_volumes > 0
        force = np.random.default_rng(0).random((3, len(solid)))
        force -= force.mean(axis=1, keepdims=True, where=solid)
        force *= solid
        linear.start(force.ravel())
        linear.least = 1.0
        linear.subtract_solution(force.ravel(), 0.0, _PROBE)

    def _guess(self, before: State | None, last: State, U: Floats) -> Floats:
        """Continue the last step, and add the linear response to the rest of the way to U."""
        system = self.system
        x, remainder = predict_secant(before, last, U)
        if remainder.any():
            system.linearize(last.held, last.x)
            du, r = np.zeros(system.size), np.empty(system.size)
            system.rate(remainder, du, r)
            goal = min(_LOOSEST * np.linalg.norm(remainder), self._loosest)
            if system.linear.start(r) > goal:
                system.linear.subtract_solution(du, goal)
            x[: system.size] += du
            if system.voxels.mixed:
                system.rate(remainder, du, r)
                x[system.size :] += system.dilatation()
        return x

    def _equilibrate(self, increment: Increment, x: Floats) -> State:
        """Return the equilibrium near the guess x, without its tangent. Raises StepFailure."""
        system, goal = self.system, self._goal(_NEWTON * increment.strain)
        equations = _Step(system, increment, goal, self._loosest, 0.01 if self._yields else 0.0)
        strategy = Strategy(
            norm=lambda step, r: equations.error,
            goal=goal,
            is_stale=lambda sizes: True,
            most_tangents=_MOST_TANGENTS,
            # With pressures the equilibrium is a saddle point, and only yielding needs a search.
            overshoot=0.5 if self._yields else np.inf if system.voxels.mixed else 0.8,
        )
        _, iterations = newton(equations, strategy, x)
        x[system.size :] += equations.mismatch
        stress, energy = equations.means
        energy += system.of_volume("energy", x).sum() / system.grid.image.size
        return State(increment.load, x, system.take_state(), energy, stress, iterations=iterations)

    def _completed(self, state: State, need: Need, guess: Floats) -> State:
        """Return the state with what is needed of it. The system must be linearized there.

        Ā follows from the sensitivities as in `MeshProblem`. They start from the `guess`.
        """
        if need == "stress":
            return state
        system, goal, dtype = self.system, _TANGENT, self._coarse_type
        if need == "sensitivities":
            goal = self._goal(_AT_REST if state.x is self.rest.x else _SENSITIVITY)
            dtype = np.float64
        chi, form, r = np.empty((6, system.size), dtype), np.empty((6, 6)), np.empty(system.size)
        for a, direction in enumerate(MANDEL):
            du = guess[a].astype(np.float64) if len(guess) else np.zeros(system.size)
            for _ in range(_MOST_REFINEMENTS):
                dP = system.rate(direction, du, r)
                if system.linear.start(r) <= goal:
                    break
                system.linear.subtract_solution(du, 0.9 * goal)
            else:
                raise NotConverged
            chi[a] = du
            for b in range(a + 1):
                correction = system.voxels.modulus * dot(system.voxels.pool, chi[b], r)
                form[a, b] = form[b, a] = MANDEL[b].ravel() @ dP + correction
        tangent = whole_tangent(form, state.load, state.mean_stress)
        return replace(state, sensitivity=chi, mean_tangent=tangent)

    def step(self, before: State | None, last: State, increment: Increment, need: Need) -> State:
        """Return the stable equilibrium at the end of the `increment`. Raises StepFailure."""
        self.system.linear.soft_direction = None
        state = self._equilibrate(increment, self._guess(before, last, increment.load))
        self._probe()
        return self._completed(state, need, last.sensitivity)

    def restored(self, state: State, need: Need) -> State:
        """Return a known equilibrium again, with its tangent or sensitivities if needed."""
        if need != "stress":
            self.system.linearize(state.held, state.x)
        return self._completed(state, need, state.sensitivity)

    def onset_near(self, state: State) -> Onset | None:
        """Return the direction in which the last step found no stiffness, as the buckling mode."""
        if (direction := self.system.linear.soft_direction) is None:
            return None
        mode = self.fluctuation(direction)
        return Onset("cell", state.load, np.zeros(3), mode / np.abs(mode).max(), np.full(6, np.nan))
