"""Where the material buckles: all that a run has found, from the law and the finite elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from equino.metrics.long_waves import onsets_before
from equino.metrics.standard_tests import StandardTest
from homogenize import Hyperelastic, Model
from rve_contracts.files.onset import Onset, long_wave
from rve_mechanics.acoustic import weakest_band
from rve_mechanics.tensors import Floats, log_strain, polar
from rve_reduced.region import Region

_INSIDE = 0.98  # a reach; the range is cut within a percent of an onset
_NO_MODE = np.zeros((0, 3))

Located = tuple[Onset, str | None]
"""An onset, and the name of the standard test on which it lies, if any."""


@dataclass(frozen=True)
class Finding:
    """An `onset` on a standard `test` or another load, and its `reach`.

    An onset that was found from the law has no mode yet.
    """

    onset: Onset
    reach: float
    pattern: str
    test: StandardTest | None = None

    @property
    def is_inside(self) -> bool:
        return self.reach < _INSIDE

    @property
    def load(self) -> str:
        return self.test.name if self.test else "a mixed load"

    @property
    def place(self) -> str:
        """Its stretch, in words."""
        if self.test:
            what = "shear" if self.test.is_shear else "stretch"
            return f"at a {what} of {number(self.test.value_at(self.onset.stretch))}"
        stretches = ", ".join(map(number, np.linalg.eigvalsh(self.onset.stretch)))
        if not (wave := self.onset.wave).any():
            return f"at the principal stretches {stretches}"
        along = number(float(np.linalg.norm(self.onset.stretch @ wave) / np.linalg.norm(wave)))
        return f"at the principal stretches {stretches} ({along} along the wave)"

    def __str__(self) -> str:
        return f"in {self.load}, {self.place}, {self.pattern}"


def number(stretch: float) -> str:
    """To three decimals, or to two digits of its distance from 1 or 0."""
    gap = round(min(abs(stretch - 1), abs(stretch)), 7)
    decimals = 1 - int(np.floor(np.log10(gap or 1)))
    return f"{stretch:.{max(3, decimals)}f}"


@dataclass(frozen=True)
class Buckling:
    """The `findings`, those of the standard tests first, and what was `searched` to find them.

    `region` is the range that is left.
    """

    region: Region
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
                    "located": True,
                    "reach": each.reach,
                }
                for each in self.findings
            ],
        }


def _of_law(law: Hyperelastic, F: Floats) -> Onset:
    """The onset of long waves at a state where the law loses ellipticity."""
    U = polar(F)[1]
    _, normal = weakest_band(law.stress_and_tangent(U)[1])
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


def _on_test(law: Hyperelastic, test: StandardTest, value: float) -> Onset:
    k = min(test.place_of(value), len(test.values) - 2)
    t = (value - test.values[k]) / (test.values[k + 1] - test.values[k])
    return _of_law(law, (1 - t) * test.states[k] + t * test.states[k + 1])


def onsets_of_law(law: Hyperelastic, tests: list[StandardTest], survey: Floats) -> list[Located]:
    """Return where the law loses ellipticity on each test, and first towards the `survey`."""
    found: list[Located] = [
        (_on_test(law, test, test.limit), test.name) for test in tests if test.limit is not None
    ]
    if len(lost := survey[law.ellipticity(survey) <= 0]):
        states = onsets_before(law, lost)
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
