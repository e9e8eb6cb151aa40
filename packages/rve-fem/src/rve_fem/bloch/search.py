"""Find the first onset of buckling on a solved path, over all wave vectors.

Long waves grow where Ā loses ellipticity, which costs nothing to test at every state. Each other
wave costs a factorization, so those are tested at a few states. Bisection then finds the onset,
and the waves next to the critical one are tried for an earlier one.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from rve_contracts.files.onset import Onset
from rve_fem.assembly.system import System
from rve_fem.bloch.stiffness import BlochStiffness, Parts
from rve_fem.bloch.waves import Waves
from rve_fem.nonlinear.failures import StepFailure
from rve_fem.nonlinear.limit import long_onset, moduli, onset_at
from rve_fem.nonlinear.linearization import State
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, log_strain

ACCURACY = 2e-3  # of the strain at the onset
_UNTESTED_STRAIN = 0.5
"""The longest way in log U between two states at which all waves are tested."""
_STRAIGHT = 0.9  # the cosine between two steps
_MOST_REFINEMENTS = 8

Advance = Callable[[State, Floats], State]
"""Solves from an equilibrium, which may lack its sensitivities, to a stretch."""


def _tested_places(trail: Sequence[State]) -> list[int]:
    """The end of the trail, its turns, and enough states between those."""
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
    """For one system. Its methods take a `trail` of equilibria that begins at the identity.

    They give the number of its states that are stable, and the onset.
    """

    def __init__(self, system: System, advance: Advance, accuracy: float = ACCURACY) -> None:
        self._system, self._advance, self._accuracy = system, advance, accuracy
        self._stiffness, self._waves = BlochStiffness(system.composite), Waves(system.composite)

    def _parts(self, state: State) -> Parts:
        return self._stiffness.at(*moduli(self._system, state.load, state.x, state.internal))

    def _growing(self, state: State, waves: list[Floats]) -> list[Floats]:
        return list(self._stiffness.growing(self._parts(state), waves))

    def _bisect(self, stable: State, unstable: State, is_stable: Callable[[State], bool]) -> State:
        """The last stable state on a line between the two along which J and λ₃ change evenly."""
        beyond = straight_strain(unstable.load, True)
        while True:
            within = straight_strain(stable.load, True)
            if np.linalg.norm(beyond - within) <= self._accuracy * np.linalg.norm(beyond) + 1e-9:
                return self._advance(stable, stable.load)
            middle = (within + beyond) / 2
            try:
                trial = self._advance(stable, stretch_of_straight(middle, True))
            except StepFailure:
                beyond = middle
            else:
                stable, beyond = (trial, beyond) if is_stable(trial) else (stable, middle)

    def _earliest(self, trail: list[State], growing: list[Floats]) -> tuple[list[State], Floats]:
        """The trail up to the first onset of the waves that grow at its end, and that wave."""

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
        """The onset of the waves that are `growing` at the end of the trail, or of nearby ones."""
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
        """The first onset of any wave; None if the whole trail is stable."""
        lost = least_acoustic_eigenvalue(np.array([state.mean_tangent for state in trail])) <= 0
        if end := int(lost.argmax()):
            trail = [*trail[:end], self._bisect(trail[end - 1], trail[end], _is_elliptic)]
        for place in _tested_places(trail):
            if growing := self._growing(trail[place], self._waves.coarse()):
                return self.locate(trail[: place + 1], growing)
        return (end, long_onset(self._system, trail[-1])) if end else None
