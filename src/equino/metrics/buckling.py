"""Where the material buckles: all that a run has found, from the law and the finite elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equino.metrics.standard_tests import StandardTest
from equino_core import scaled
from homogenize import Hyperelastic, Model
from rve_contracts.cell import long_wave
from rve_contracts.files.onset import Onset
from rve_mechanics.acoustic import weakest_band
from rve_mechanics.tensors import Floats, log_strain, polar
from rve_reduced.region import Region

_INSIDE = 0.98  # an onset below this reach lies inside the range, and not on its edge
_BISECTIONS = 9

Located = tuple[Onset, str | None]
"""An onset, and the name of the standard test on which it lies, if any."""


@dataclass(frozen=True)
class Finding:
    """An onset of buckling, as the datasheet lists it.

    Attributes:
        onset: the onset. One that was found from the law has no mode yet.
        reach: the reach of the onset in the final range.
        pattern: the pattern of the buckling, in words.
        test: the standard test on which the onset lies, if any.
    """

    onset: Onset
    reach: float
    pattern: str
    test: StandardTest | None = None

    @property
    def is_inside(self) -> bool:
        """Whether the onset lies inside the range."""
        return self.reach < _INSIDE

    @property
    def load(self) -> str:
        """The name of the load under which the material buckles."""
        return self.test.name if self.test else "a mixed load"

    @property
    def place(self) -> str:
        """The stretch at the onset, in words."""
        if self.test:
            what = "shear" if self.test.is_shear else "stretch"
            return f"at a {what} of {stretch_text(self.test.value_at(self.onset.stretch))}"
        stretches = ", ".join(map(stretch_text, np.linalg.eigvalsh(self.onset.stretch)))
        if not (wave := self.onset.wave).any():
            return f"at the principal stretches {stretches}"
        along = stretch_text(
            float(np.linalg.norm(self.onset.stretch @ wave) / np.linalg.norm(wave))
        )
        return f"at the principal stretches {stretches} ({along} along the wave)"

    def __str__(self) -> str:
        return f"in {self.load}, {self.place}, {self.pattern}"


def stretch_text(stretch: float) -> str:
    """Format a stretch to three decimals, or to two digits of its distance from 1 or 0."""
    gap = round(min(abs(stretch - 1), abs(stretch)), 7)
    decimals = 1 - int(np.floor(np.log10(gap or 1)))
    return f"{stretch:.{max(3, decimals)}f}"


@dataclass(frozen=True)
class Buckling:
    """The result of the search for buckling in an elastic material.

    Attributes:
        region: the range that is left.
        tests: the standard tests in that range, with their finite-element points.
        findings: the onsets, beginning with those on the standard tests.
        searched: a sentence on what was searched.
        paths: the number of paths on which finite elements tested waves.
        waves: the number of waves that they tested, or None if all wavelengths were.
    """

    region: Region
    tests: list[StandardTest]
    findings: list[Finding]
    searched: str
    paths: int
    waves: int | None

    def metrics(self) -> dict[str, Any]:
        """Return `stability` of the metrics. The summary prefers an onset inside the range."""
        first = min(self.findings, key=lambda found: not found.is_inside, default=None)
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
                    "located": True,
                    "reach": each.reach,
                }
                for each in self.findings
            ],
        }


def _of_law(law: Hyperelastic, F: Floats) -> Onset:
    """Return the onset of long waves at a state F where the law loses ellipticity."""
    U = polar(F)[1]
    _, normal = weakest_band(law.stress_and_tangent(U)[1])
    return Onset("long", U, normal, np.zeros((0, 3)), np.full(6, np.nan))


def with_mode(model: Model, onset: Onset) -> Onset:
    """Return the onset with a mode. One from the law gets it from the model's local fields."""
    if len(onset.mode):
        return onset
    U = onset.stretch
    slip, normal = weakest_band(model.hyperelastic().stress_and_tangent(U)[1])
    both = model.fields([U + 1e-4 * np.outer(slip, normal), U]).fluctuation
    wave, mode = long_wave(model.cell, slip, normal, 1e4 * (both[0] - both[1]))
    return Onset("long", U, wave, mode, onset.normal)


def _on_test(law: Hyperelastic, test: StandardTest, value: float) -> Onset:
    """Return the onset of long waves at this stretch, or amount of shear, of a test."""
    k = min(test.place_of(value), len(test.values) - 2)
    t = (value - test.values[k]) / (test.values[k + 1] - test.values[k])
    return _of_law(law, (1 - t) * test.states[k] + t * test.states[k + 1])


def _last_elliptic(law: Hyperelastic, lost: Floats) -> Floats:
    """Return the last elliptic stretch on the way to each of the non-elliptic states (n, 3, 3)."""
    axial = law.region.axial is not None
    low, high = np.zeros((len(lost), 1)), np.ones((len(lost), 1))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        holds = law.ellipticity(scaled(lost, middle, axial))[:, None] > 0
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return scaled(lost, np.where(low > 0, low, high), axial)


def onsets_of_law(law: Hyperelastic, tests: list[StandardTest], survey: Floats) -> list[Located]:
    """Return where the law loses ellipticity on each test, and first towards the `survey`."""
    found: list[Located] = [
        (_on_test(law, test, test.limit), test.name) for test in tests if test.limit is not None
    ]
    if len(lost := survey[law.ellipticity(survey) <= 0]):
        states = _last_elliptic(law, lost)
        first = states[np.linalg.norm(log_strain(states), axis=1).argmin()]
        found.append((_of_law(law, first), None))
    return found


def findings_of(
    onsets: list[Located], tests: list[StandardTest], region: Region, edges: list[float]
) -> list[Finding]:
    """Return the first onset on each test and then all the others, and set each test's `limit`."""
    by_name, findings = {test.name: test for test in tests}, list[Finding]()
    for onset, name in sorted(onsets, key=lambda each: np.linalg.norm(log_strain(each[0].stretch))):
        test = by_name.get(name or "")
        if not test or all(earlier.test is not test for earlier in findings):
            reach = float(region.reach(log_strain(onset.stretch)))
            findings.append(Finding(onset, reach, onset.pattern(edges), test))
            if test:
                test.limit = test.value_at(onset.stretch)
    return sorted(findings, key=lambda each: not each.test)
