"""End the range of an elastic model at every onset of buckling that the run finds.

The law tells where long waves set in. Finite elements then solve the standard tests in the range
that is left, and look for shorter waves. Each onset that they find cuts the range again, and the
tests that have become shorter are solved anew.
"""

import numpy as np

from equino.metrics import spots
from equino.metrics.buckling import Buckling, findings_of, onsets_of_law
from equino.metrics.standard_tests import StandardTest, add_points, standard_tests
from equino.stages import Stages
from equino_core import shortened, stable_region
from homogenize import Hyperelastic
from rve_contracts.files.onset import Onset
from rve_contracts.solved import Solved
from rve_fem import spot_check
from rve_mechanics.tensors import Floats, log_strain, polar
from rve_reduced.region import UNBOUNDED_REGION, Region
from rve_reduced.stability.search import CLEARANCE

_MOST_ROUNDS = 4  # of solving the tests, and cutting the range
_LISTED = 400  # states of the survey among which the first mixed load that buckles is sought
_NEAR_LONG_WAVES = 0.85
"""An onset beyond this share of the way to that of long waves is taken to lie beside it."""


class RangeSearch:
    """The search for one material: a model, or the member of a family that the datasheet shows.

    Args:
        stages: the stages of the run, which solve the paths.
        law: the material's law, in the range of its training.
        long_waves: the cones that cut its loss of ellipticity out of that range. Without them the
            search only reports its onsets, and cuts nothing.
        snapshots: the solved file, whose composite must be that material.
        survey: states (n, 3, 3) on the boundary of the range.

    Attributes:
        planes: the cuts at onsets that finite elements have found.
        clearance: the factor by which shorter waves have widened the cones of the long ones.
        tests: the standard tests in the range that is left, with their finite-element points.
    """

    def __init__(
        self, stages: Stages, law: Hyperelastic, long_waves: Region | None, snapshots: Solved,
        survey: Floats,
    ) -> None:  # fmt: skip
        self._stages, self._trained, self._long_waves = stages, law, long_waves
        self._snapshots, self._survey = snapshots, survey
        self._moduli, self._bloch = snapshots.cell_moduli(), snapshots.stability == "bloch"
        self.planes, self.clearance = UNBOUNDED_REGION, 1.0
        self._paths, self._waves = 0, 0
        with stages.timed("curves"):
            self.tests = standard_tests(law, self._moduli)
        with stages.timed("stability"):
            self._onsets = onsets_of_law(law, self.tests, survey[:_LISTED])

    @property
    def cuts(self) -> Region:
        """All the bounds that the search adds to the range of the training."""
        cones = (self._long_waves or UNBOUNDED_REGION).with_wider_cones(self.clearance)
        return self.planes.within(cones)

    @property
    def law(self) -> Hyperelastic:
        """The law in the range that is left."""
        return self._trained.in_range(self._trained.region.within(self.cuts))

    def _cut(self, limit: Floats, onset: Onset | None, local: bool = False) -> None:
        """End the range at a `limit` (3, 3) that lies inside. A path may end with no `onset`."""
        if self._long_waves is None or self.law.reach(limit) >= 1:
            return
        share = float(self._long_waves.reach(log_strain(limit)))
        wave = onset.wave if onset else np.zeros(3)
        along_fibres = abs(wave[2]) > 0.9 * np.linalg.norm(wave) and share > 0.1
        if onset and onset.kind != "cell" and (along_fibres or share > _NEAR_LONG_WAVES):
            self.clearance = CLEARANCE / share
            return
        normal = CLEARANCE * onset.normal if onset else np.full(6, np.nan)
        axial = self._trained.region.axial is not None
        cut = stable_region(limit[None], normal[None], self._moduli, axial, np.array([local]))
        self.planes = self.planes.within(cut)

    def _note_paths(self, solved: Solved, tests: list[StandardTest] | None = None) -> None:
        """Cut the range at the paths of a file that ended early. They may be those of `tests`."""
        onsets, local = solved.onsets(), solved.local_limits()
        self._paths += solved.paths if self._bloch else 0
        for path in (path for path, why in enumerate(solved.failure) if why):
            if onset := onsets.get(path):
                self._onsets.append((onset, tests[path].name if tests else None))
            self._cut(solved.limit[path], onset, bool(local[path]))

    def _test_waves(self, curves: Solved, tests: list[StandardTest], first: bool) -> None:
        """Test some short waves at the ends of the compression tests, and `first` at a snapshot."""
        chosen = spots.ends_in_compression(curves, tests)
        chosen += spots.most_compressed_snapshot(self._snapshots, self.law) if first else []
        with self._stages.timed("stability", "Looking for buckling"):
            spot_check(chosen)
        for spot in chosen:
            self._paths, self._waves = self._paths + bool(spot.waves), self._waves + spot.waves
            if spot.onset:
                name = tests[curves.path[spot.state]].name if spot.solved is curves else None
                self._onsets.append((spot.onset, name))
                self._cut(spot.onset.stretch, spot.onset)

    def _probe(self, tried: Floats) -> Floats:
        """Solve some compressed states with all Bloch waves, and return all that were `tried`."""
        law, region = self.law, self.law.region
        undrawn = [test for test in self.tests if test.is_compression and not test.drawn]
        ends = np.reshape([test.states[-1] for test in undrawn], (-1, 3, 3))
        probes = tried[:0] if len(tried) else polar(ends)[1]
        rim = shortened(self._survey[:, None], region, region.axial is not None)[:, 0]
        others = spots.most_compressed_states(law, rim, np.vstack([tried, probes]))
        probes = np.vstack([probes, others])
        if len(probes):
            composite = self._snapshots.composite
            with self._stages.solved_temporarily(composite, "probes", probes[:, None]) as solved:
                self._note_paths(solved)
        return np.vstack([tried, probes])

    def _solve(self, tests: list[StandardTest], first: bool) -> None:
        """Solve the points of some tests by finite elements, and look for buckling on them."""
        paths, composite = [test.loads(self._bloch) for test in tests], self._snapshots.composite
        with self._stages.solved_temporarily(composite, "curves", paths, tangent=False) as curves:
            self._stages.workers.release()
            add_points(self.law, tests, curves)
            self._note_paths(curves, tests)
            if not self._bloch:
                self._test_waves(curves, tests, first)

    def _shorten_tests(self) -> list[StandardTest]:
        """End the tests in the present range, and return those that have become shorter."""
        with self._stages.timed("curves"):
            before, law = self.tests, self.law
            self.tests = [test.ending_within(law) for test in before]
        return [new for new, old in zip(self.tests, before, strict=True) if new is not old]

    def _searched(self) -> str:
        """Return a sentence on what was searched."""
        if self._bloch:
            return f"All wavelengths were tested on {self._paths} paths."
        if not self._waves:
            return "Only long waves were tested, because the cell is too large to test others."
        others = f"{self._waves} others on {self._paths} paths"
        return f"Long waves were tested over the range, and {others}."

    def run(self, solved: list[Solved]) -> Buckling:
        """Search the range, starting from the onsets of the files that are `solved` already."""
        for file in solved:
            self._note_paths(file)
        self._shorten_tests()
        unsolved, probed = self.tests, self._survey[:0]
        for number in range(_MOST_ROUNDS):
            before = self.planes, self.clearance
            if drawn := [test for test in unsolved if test.drawn]:
                self._solve(drawn, first=not number)
            if self._bloch:
                probed = self._probe(probed)
            unsolved = self._shorten_tests()
            if before == (self.planes, self.clearance):
                break
        region, edges = self.law.region, self._snapshots.composite.cell.edges
        findings = findings_of(self._onsets, self.tests, region, edges)
        waves = None if self._bloch else self._waves
        return Buckling(region, self.tests, findings, self._searched(), self._paths, waves)
