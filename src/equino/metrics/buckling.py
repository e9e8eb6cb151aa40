"""Where the material buckles: all that a run has found, from the law and the finite elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equino.metrics.long_waves import onsets_before
from equino.metrics.standard_tests import StandardTest
from homogenize import Model
from rve_contracts.files.onset import Onset, long_wave
from rve_contracts.files.solved import Solved
from rve_fem import Spot, spot_check
from rve_mechanics.acoustic import least_acoustic_eigenvalue, weakest_band
from rve_mechanics.tensors import Floats, log_strain, polar

_INSIDE = 0.98  # a reach; the range is cut within a percent of an onset
_NO_MODE = np.zeros((0, 3))


@dataclass(frozen=True)
class Finding:
    """An `onset` on a standard `test` or another load, and its `reach`.

    One from the law has no mode yet. If it is not `located`, the onset lies before its stretch.
    """

    onset: Onset
    reach: float
    pattern: str
    test: StandardTest | None = None
    located: bool = True

    @property
    def is_inside(self) -> bool:
        return self.reach < _INSIDE or not self.located

    @property
    def load(self) -> str:
        return self.test.name if self.test else "a mixed load"

    @property
    def place(self) -> str:
        """Its stretch, in words."""
        at = "at" if self.located else "before"
        if self.test:
            what = "shear" if self.test.is_shear else "stretch"
            return f"{at} a {what} of {number(self.test.value_at(self.onset.stretch))}"
        stretches = ", ".join(map(number, np.linalg.eigvalsh(self.onset.stretch)))
        if not (wave := self.onset.wave).any():
            return f"{at} the principal stretches {stretches}"
        along = number(float(np.linalg.norm(self.onset.stretch @ wave) / np.linalg.norm(wave)))
        return f"{at} the principal stretches {stretches} ({along} along the wave)"

    def __str__(self) -> str:
        return f"in {self.load}, {self.place}, {self.pattern}"


def number(stretch: float) -> str:
    """To three decimals, or to two digits of its distance from 1 or 0."""
    gap = round(min(abs(stretch - 1), abs(stretch)), 7)
    decimals = 1 - int(np.floor(np.log10(gap or 1)))
    return f"{stretch:.{max(3, decimals)}f}"


@dataclass(frozen=True)
class Buckling:
    """The `findings`, those of the standard tests first, and what was searched to find them."""

    findings: list[Finding]
    searched: str
    paths: int
    waves: int | None

    @property
    def first(self) -> Finding | None:
        """That which an engineer should know: inside the range, if there is one."""
        return min(self.findings, key=lambda found: not found.is_inside, default=None)

    def metrics(self) -> dict[str, Any]:
        first = self.first
        found = f"first {first}" if first else "none found"
        return {
            "summary": f"{found}. {self.searched}",
            "inside_range": str(first) if first and first.is_inside else None,
            "paths": self.paths,
            "waves": self.waves,
            "onsets": [
                {
                    "load": each.load,
                    "kind": each.onset.kind,
                    "pattern": each.pattern,
                    "stretch": each.onset.stretch.tolist(),
                    "wave": each.onset.wave.tolist(),
                    "located": each.located,
                    "reach": each.reach,
                }
                for each in self.findings
            ],
        }


def _of_law(model: Model, F: Floats) -> Onset:
    """The onset of long waves at a state where the law loses ellipticity."""
    U = polar(F)[1]
    _, normal = weakest_band(model.hyperelastic().stress_and_tangent(U)[1])
    return Onset("long", U, normal, _NO_MODE, np.full(6, np.nan))


def with_mode(model: Model, onset: Onset) -> Onset:
    """The onset itself; if it is from the law, with the mode that the model's fields give."""
    if len(onset.mode):
        return onset
    U = onset.stretch
    slip, normal = weakest_band(model.hyperelastic().stress_and_tangent(U)[1])
    both = model.fields([U + 1e-4 * np.outer(slip, normal), U]).fluctuation
    return Onset(
        "long", U, *long_wave(model.cell, slip, normal, 1e4 * (both[0] - both[1])), onset.normal
    )


def _on_test(model: Model, test: StandardTest, value: float) -> Onset:
    k = min(test.place_of(value), len(test.values) - 2)
    t = (value - test.values[k]) / (test.values[k + 1] - test.values[k])
    return _of_law(model, (1 - t) * test.states[k] + t * test.states[k + 1])


def _on_survey(model: Model, ellipticity: Floats) -> list[Onset]:
    """The law's earliest loss of ellipticity on the way to the states of the survey."""
    if not len(lost := model.survey[: len(ellipticity)][ellipticity <= 0]):
        return []
    states = onsets_before(model.hyperelastic(), lost)
    return [_of_law(model, states[np.linalg.norm(log_strain(states), axis=1).argmin()])]


def _spots(snapshots: Solved, curves: Solved, drawn: list[StandardTest]) -> list[Spot]:
    """The ends of the tests in compression, and the most compressed of the elliptic snapshots."""
    spots = []
    for path, test in enumerate(drawn):
        rows = np.flatnonzero((curves.path == path) & curves.converged)
        if len(rows) and test.is_compression:
            spots.append(Spot(curves, int(rows[-1])))
    rows = np.flatnonzero(snapshots.converged)
    rows = rows[least_acoustic_eigenvalue(snapshots.mean_tangent[rows]) > 0]
    if len(rows):
        S = np.linalg.solve(snapshots.load[rows], snapshots.mean_stress[rows])
        spots.append(Spot(snapshots, int(rows[np.linalg.eigvalsh(S + S.mT)[:, 0].argmin()])))
    return spots


def _searched(spots: list[Spot]) -> tuple[str, int, int]:
    paths, waves = sum(spot.waves > 0 for spot in spots), sum(spot.waves for spot in spots)
    if not waves:
        return (
            "Only long waves were tested, for the cell is too large to test others briefly.",
            0,
            0,
        )
    return (
        f"Long waves were tested over the range, and {waves} others on {paths} paths.",
        paths,
        waves,
    )


def find_buckling(
    model: Model,
    solved: list[Solved],
    tests: list[StandardTest],
    ellipticity: Floats,
    seconds: float,
) -> Buckling:
    """Gather the onsets, and set each test's `limit` to its first.

    `solved` begins with the snapshots, and ends with the drawn tests. Unless they were solved with
    Bloch waves, a few of their states are tested against those, for about so many `seconds`.
    """
    snapshots, curves, drawn = solved[0], solved[-1], [test for test in tests if test.drawn]
    found: list[tuple[Onset, StandardTest | None, bool]] = [
        (_on_test(model, test, test.limit), test, True) for test in tests if test.limit is not None
    ]
    found += [(onset, None, True) for onset in _on_survey(model, ellipticity)]
    for file in solved:
        onsets = file.onsets().items()
        found += [(onset, drawn[k] if file is curves else None, True) for k, onset in onsets]
    paths = sum(file.paths for file in solved)
    searched: tuple[str, int, int | None]
    searched = f"All wavelengths were tested on {paths} paths.", paths, None
    if snapshots.stability != "bloch":
        spot_check(spots := _spots(snapshots, curves, drawn), seconds)
        searched = _searched(spots)
        for spot in (spot for spot in spots if spot.growing):
            U = polar(spot.solved.load[spot.state])[1]
            onset = spot.onset or Onset("wave", U, spot.growing[0], _NO_MODE, np.full(6, np.nan))
            test = drawn[curves.path[spot.state]] if spot.solved is curves else None
            found.append((onset, test, spot.onset is not None))

    edges, findings = snapshots.composite.cell.edges, list[Finding]()
    found.sort(key=lambda each: np.linalg.norm(log_strain(each[0].stretch)))
    for onset, test, located in found:
        if not test or all(earlier.test is not test for earlier in findings):
            reach = float(model.reach(onset.stretch))
            findings.append(Finding(onset, reach, onset.pattern(edges), test, located))
            if test:
                test.limit = test.value_at(onset.stretch)
    findings.sort(key=lambda each: (not each.test, not each.located))
    return Buckling(findings, *searched)
