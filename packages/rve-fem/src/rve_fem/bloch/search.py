"""Find the first onset of buckling on a solved path, over all wave vectors.

Long waves grow where Ā loses ellipticity, which is cheap to test at every state. Every other wave
costs a factorization, so those waves are tested at only a few states. Bisection then finds the
onset, and the neighbours of the critical wave are tried for an earlier onset.

A "trail" is a list of equilibria along a path, which begins at the identity.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rve_contracts.files.onset import Onset
from rve_fem.assembly.system import System
from rve_fem.bloch.onsets import long_onset, onset_at
from rve_fem.bloch.stiffness import BlochStiffness, Parts
from rve_fem.bloch.waves import Waves
from rve_fem.problem import State, StepFailure
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, log_strain

ACCURACY = 2e-3  # relative to the strain at the onset
_UNTESTED_STRAIN = 0.5
"""The longest way in log U between two states at which all waves are tested."""
_STRAIGHT = 0.9  # the path turns where the cosine between two steps is smaller
_MOST_REFINEMENTS = 8

SolveFrom = Callable[[State, Floats], State]
"""Returns the equilibrium at a stretch, starting from a state that may lack its sensitivities."""


def _tested_places(trail: list[State]) -> list[int]:
    """Return the indices of the trail's turns, of its end, and of enough states between them."""
    steps = np.diff(log_strain(np.array([state.load for state in trail])), axis=0)
    places, way = [], 0.0
    for place, (step, following) in enumerate(pairwise(steps), start=1):
        lengths = np.linalg.norm([step, following], axis=1)
        way += lengths[0]
        if step @ following < _STRAIGHT * lengths.prod() or way + lengths[1] > _UNTESTED_STRAIN:
            places.append(place)
            way = 0.0
    return [*places, len(steps)] if len(steps) else []


def _is_elliptic(state: State) -> bool:
    return bool(least_acoustic_eigenvalue(state.mean_tangent) > 0)


class OnsetSearch:
    """The search for the onset of buckling on the trails of one system.

    The public methods return the number of stable states in the trail, and the onset after them.
    The strain at the onset has the relative `accuracy`.
    """

    def __init__(self, system: System, solve_from: SolveFrom, accuracy: float) -> None:
        self._system, self._solve_from, self._accuracy = system, solve_from, accuracy
        self._stiffness, self._waves = BlochStiffness(system.composite), Waves(system.composite)

    def _parts(self, state: State) -> Parts:
        fields = self._system.fields(state.held, state.x)
        return self._stiffness.at(fields.F, fields.A, fields.dilatation)

    def _growing(self, state: State, waves: list[Floats]) -> list[Floats]:
        parts = self._parts(state)
        return [wave for wave in waves if self._stiffness.grows(parts, wave)]

    def _bisect(self, stable: State, unstable: State, is_stable: Callable[[State], bool]) -> State:
        """Return the last stable state between two states. J and λ₃ change evenly on the way."""
        beyond = straight_strain(unstable.load, True)
        while True:
            within = straight_strain(stable.load, True)
            if np.linalg.norm(beyond - within) <= self._accuracy * np.linalg.norm(beyond) + 1e-9:
                return self._solve_from(stable, stable.load)
            middle = (within + beyond) / 2
            try:
                trial = self._solve_from(stable, stretch_of_straight(middle, True))
            except StepFailure:
                beyond = middle
            else:
                stable, beyond = (trial, beyond) if is_stable(trial) else (stable, middle)

    def _earliest(self, trail: list[State], growing: list[Floats]) -> tuple[list[State], Floats]:
        """Return the trail up to the first onset of the `growing` waves, and the critical wave."""

        def is_stable(state: State) -> bool:
            still = self._growing(state, growing)
            growing[:] = still or growing
            return not still

        while len(trail) > 2 and not is_stable(trail[-2]):
            trail = trail[:-1]
        return [*trail[:-1], self._bisect(trail[-2], trail[-1], is_stable)], growing[0]

    def locate(
        self, trail: list[State], growing: list[Floats], refinements: int = _MOST_REFINEMENTS
    ) -> tuple[int, Onset]:
        """Find the first onset of the waves that grow at the trail's end, or of waves near them."""
        (trail, wave), share = self._earliest(trail, growing), 0.5
        for _ in range(refinements):
            if growing := self._growing(trail[-1], self._waves.near(wave, share)):
                trail, wave = self._earliest(trail, growing)
            elif (share := share / 2) < 0.25:
                break
        mode, gradient = self._stiffness.softest(self._parts(trail[-1]), wave)
        wave = self._waves.dominant(wave, mode)
        return len(trail) - 1, onset_at(self._system, trail[-1], "wave", wave, mode, gradient)

    def first(self, trail: list[State]) -> tuple[int, Onset] | None:
        """Find the first onset of any wave. Return None if the whole trail is stable."""
        lost = least_acoustic_eigenvalue(np.array([state.mean_tangent for state in trail])) <= 0
        if end := int(lost.argmax()):
            trail = [*trail[:end], self._bisect(trail[end - 1], trail[end], _is_elliptic)]
        for place in _tested_places(trail):
            if growing := self._growing(trail[place], self._waves.coarse()):
                return self.locate(trail[: place + 1], growing)
        return (end, long_onset(self._system, trail[-1])) if end else None
