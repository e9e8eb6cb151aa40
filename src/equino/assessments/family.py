"""The assessment of an elastic family. Each test path has a material of its own."""

from typing import Any

from equino.assessments.elastic import ElasticAssessment
from equino.family.members import solved_members
from equino.family.scoring import score_family
from equino.metrics.scoring import estimate_metrics
from equino.report.pages import TEMPLATES
from equino.stable_range import RangeSearch
from homogenize import Curve, ElasticFamily
from rve_mechanics.tensors import log_strain
from rve_reduced.region import Region


class ElasticFamilyAssessment(ElasticAssessment):
    """The assessment of an elastic family. The curves and the buckling are those of one member."""

    template = TEMPLATES / "family.html"
    model: ElasticFamily

    def find_range(self) -> tuple[Region, Region]:
        """Search the range of the shown member for buckling.

        Each member finds its own long waves, so only the onsets that finite elements find cut the
        range of the whole family.
        """
        member, trained = self.shown.model, self.model.stored.trained_region
        with self.stages.timed("score"):
            law = member.hyperelastic().in_range(trained)
        search = RangeSearch(self.stages, law, member.own_cuts, self.shown.solved, member.survey)
        self.buckling = search.run(self.solved)
        self.store_cuts(search.planes, search.clearance)
        return trained, self.buckling.region

    def add_scores(self, metrics: dict[str, Any]) -> None:
        """Add the errors of the members of the test paths to the metrics."""
        member, members = self.shown.model, solved_members(self.model, self.test)
        inside = member.survey[self.buckling.region.reach(log_strain(member.survey)) <= 1]
        summary, errors = score_family(self.model, self.test, members) if self.test else ({}, {})
        metrics["test"] = summary
        self.add_law_scores(metrics, errors, member.hyperelastic().ellipticity(inside))
        metrics["range"] |= estimate_metrics(self.model.stored.error_samples.estimate)

    def notes(self, metrics: dict[str, Any]) -> list[str]:
        """Return the warnings of the shown member's law, and those of any elastic model."""
        member = self.shown.model
        of_law = [line for line in member.warnings if line not in member.stored.warnings]
        prefix = f"Of the member {self.shown.text}: "
        return [*(prefix + line for line in of_law), *super().notes(metrics)]

    def family_curves(self) -> dict[str, Curve]:
        """Return the first test in tension and the first in shear."""
        drawn = [test for test in self.buckling.tests if test.drawn and not test.is_compression]
        chosen = [next(test for test in drawn if test.is_shear == shear) for shear in (False, True)]
        return {test.title: test.curve for test in chosen}
