"""The assessment of an elastic model."""

from typing import Any

import numpy as np

import equino_core
from equino.assessments.base import Assessment
from equino.family.members import SolvedMember
from equino.metrics.advice import elastic_advice
from equino.metrics.buckling import Buckling, stretch_text, with_mode
from equino.metrics.learning import error_by_paths, limited_by_nets
from equino.metrics.scoring import mean_and_worst, percent, project, score
from equino.metrics.standard_tests import StandardTest
from equino.metrics.verdict import law_accuracy
from equino.report import figures, sheet_figures
from equino.report.pages import TEMPLATES
from equino.stable_range import RangeSearch
from homogenize import Model
from rve_contracts.registry import registry
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.region import Region

_ELLIPTICITY_STATES = 400  # of the survey, at which the ellipticity is checked
_MOST_ONSETS = 6  # that the datasheet lists


def _range_rows(tests: list[StandardTest]) -> list[dict[str, str]]:
    """Return a row for each test: where the range ends in each sense, and where it buckles."""
    rows = []
    for title in dict.fromkeys(test.title for test in tests):
        senses = [test for test in tests if test.title == title]
        ends = [stretch_text(test.values[-1]) for test in senses]
        limits = [stretch_text(test.limit) for test in senses if test.limit is not None]
        errors = np.concatenate([test.errors for test in senses])
        rows.append(
            {
                "title": title[0].upper() + title[1:],
                "range": " to ".join(ends if len(ends) > 1 else ["0", *ends]),
                "limit": " and ".join(limits) or "–",
                "error": f"{100 * errors.max():.2g} %" if len(errors) else "–",
            }
        )
    return rows


def _extents(states: Floats, region: Region) -> dict[str, str]:
    """Return the spans of the stretches and of the volume, over the states inside a region."""
    states = np.vstack([np.eye(3)[None], states[region.reach(log_strain(states)) <= 1]])
    found = {"principal stretches": np.linalg.svd(states)[1], "volume J": np.linalg.det(states)}
    if region.axial is not None:
        found["stretch along X₃"] = np.linalg.norm(states[..., 2], axis=1)
    return {
        name: f"{stretch_text(x.min())} to {stretch_text(x.max())}" for name, x in found.items()
    }


class ElasticAssessment(Assessment):
    """The part of an assessment that an elastic model and an elastic family have in common.

    Attributes:
        buckling: the result of `find_range`, with the standard tests of the shown material.
    """

    buckling: Buckling

    def add_law_scores(
        self, metrics: dict[str, Any], errors: dict[str, Floats], ellipticity: Floats
    ) -> None:
        """Add the scores of the hyperelastic law, and the sizes of the model, to the metrics.

        Args:
            metrics: the metrics so far.
            errors: the law's relative errors at the test states inside the range, by measure.
            ellipticity: the law's ellipticity at some states across the range.
        """
        stored, tests = self.model.stored, self.buckling.tests
        on_curves = {"law_stress": np.concatenate([[], *(test.errors for test in tests)])}
        metrics["law"] = law_accuracy(errors, on_curves)
        metrics["curves"] = mean_and_worst(on_curves)
        metrics["stability"] = self.buckling.metrics()
        metrics["range"]["not_elliptic"] = percent(np.mean(ellipticity <= 0))
        metrics["model"] |= {
            "fluctuation_modes": len(stored.scales[0]),
            "stress_modes": len(stored.scales[1]),
            "points": len(stored.sample_points),
        }

    def notes(self, metrics: dict[str, Any]) -> list[str]:
        """Return the warnings about large errors, and about buckling inside the range."""
        return elastic_advice(self.study.model.find_recipe(), metrics)

    def page_values(self, metrics: dict[str, Any]) -> dict[str, Any]:
        """Add the curves, the range and the onsets of buckling to the variables of the page."""
        buckling, model = self.buckling, self.shown.model
        findings = sorted(buckling.findings, key=lambda found: not found.is_inside)
        values = super().page_values(metrics) | {
            "curves": sheet_figures.curves(buckling.tests),
            "ranges": _range_rows(buckling.tests),
            "extents": _extents(model.training_states, buckling.region),
            "searched": buckling.searched,
            "onsets": findings[:_MOST_ONSETS],
        }
        if findings:
            onset = with_mode(model, findings[0].onset)
            values["mode"] = sheet_figures.mode(self.shown.solved.composite, onset)
        return values


class ModalAssessment(ElasticAssessment):
    """The assessment of an elastic `Model`: its buckling, its law, its fields and its estimate."""

    template = TEMPLATES / "modal.html"
    model: Model

    def find_range(self) -> tuple[Region, Region]:
        """End the range at every onset of buckling, unless it is that of a published study."""
        trained, sampler = self.model.stored.trained_region, equino_core.sampler(self.study)
        law = self.model.hyperelastic().in_range(trained)
        survey = equino_core.shortened(sampler.survey()[:, -1:], trained, sampler.axial)[:, 0]
        long_waves = None
        if not self.study.model.find_recipe().published or self.study.solver.stability == "bloch":
            with self.stages.timed("stability"):
                long_waves = law.buckling_cuts(survey)
        search = RangeSearch(self.stages, law, long_waves, self.snapshots, survey)
        self.buckling = search.run(self.solved)
        self.store_cuts(search.cuts)
        self.shown = SolvedMember(self.model, self.snapshots)
        return trained, self.buckling.region

    def add_scores(self, metrics: dict[str, Any]) -> None:
        """Add the errors at the test states, and the record of the training, to the metrics."""
        model, training = self.model, self.model.training
        self.ellipticity = model.hyperelastic().ellipticity(model.survey[:_ELLIPTICITY_STATES])
        self.scores = scores = score(model, project(model, self.test)) if self.test else None
        metrics["test"] = scores.summary() if scores else {}
        self.add_law_scores(metrics, scores.law_in_range if scores else {}, self.ellipticity)
        metrics["model"]["training_states"] = len(training.load)
        metrics["model"]["eps_Pq"] = percent(training.history[-1, 1])
        metrics["range"]["mean_estimate"] = percent(training.estimate.mean())
        metrics["range"]["largest_estimate"] = percent(training.estimate.max())
        if scores and len(scores.eps_P) and self.study.model.find_recipe().adaptive:
            predictions = self.stages.predictions
            metrics["error_by_paths"] = error_by_paths(self.snapshots, scores, predictions)

    def limited_by(self, tolerance: float) -> str:
        """Return "nets" if the bases alone are well within the tolerance, and else "paths"."""
        return "nets" if limited_by_nets(self.model, tolerance) else "paths"

    def page_values(self, metrics: dict[str, Any]) -> dict[str, Any]:
        """Add the figures of the training and of the test states to the variables of the page."""
        shown = figures.model_figures(self.model, self.snapshots, self.scores)
        shown["stability"] = figures.stability(self.model, self.ellipticity, self.snapshots.limit)
        if self.scores and len(self.scores.eps_P):
            by_paths = metrics.get("error_by_paths", [])
            shown["estimate_quality"] = figures.estimate_quality(self.scores, by_paths)
        method = registry().offers("cell_solvers").get(self.snapshots.linear)
        return super().page_values(metrics) | {"shown": shown, "method": method}
