"""The assessment of a model with history, or of a family of such models."""

from typing import Any

import numpy as np

from equino.assessments.base import Assessment
from equino.family.members import shown_member, solved_members
from equino.history import figures
from equino.history.loops import history_of, standard_loops
from equino.history.scoring import errors_in_range, mean_stress_scores, score_paths, summarized
from equino.history.step_trials import try_steps
from equino.metrics.advice import history_advice
from equino.metrics.buckling import stretch_text
from equino.metrics.scoring import estimate_metrics, percent
from equino.metrics.verdict import law_accuracy
from equino.report.pages import TEMPLATES
from equino_core import short_of_histories
from homogenize import Curve, HistoryModel
from rve_contracts.solved import Solved
from rve_mechanics.tensors import log_strain
from rve_reduced.rays import paths_along, to_boundary
from rve_reduced.region import UNBOUNDED_REGION, Region

_SEARCHED = (
    "Long waves were tested over the range, in slow and monotonic loading, and buckling with the "
    "period of the cell on the solved paths."
)
_MOST_ROUNDS = 3  # of cutting the range, and solving the loops in what is left


def _short_of_failures(solved: Solved) -> Region:
    """Return the bounds that leave out the states at which these paths ended early."""
    return short_of_histories(solved.range_limits(), solved.composite.materials.values())


def _long_waves_text(model: HistoryModel, cuts: Region) -> str:
    """Say where a model buckles, whose long waves set in at these `cuts`."""
    if cuts.cones is None:
        return "none found in long waves"
    trained = model.stored.trained_region
    compressions = to_boundary(trained, -np.linalg.inv(model.small_strain_stiffness())[:3])
    ends = paths_along(to_boundary(trained.within(cuts), compressions), 1)[:, 0]
    places = ", ".join(
        f"{stretch_text(U[axis, axis])} along X{'₁₂₃'[axis]}"
        for axis, U in enumerate(ends)
        if cuts.reach(log_strain(U)) > 0.99
    )
    if not places:
        return "in long waves, but not in uniaxial compression along an axis"
    return f"in long waves, so that uniaxial compression ends near a stretch of {places}"


class HistoryAssessment(Assessment):
    """The assessment of a reduced cell: its buckling, its loops, its steps and its fields."""

    template = TEMPLATES / "history.html"

    def _store_range(self, cuts: Region) -> None:
        """Cut the range at the `cuts`, and where the shown material buckles in long waves.

        Each member of a family finds its own long waves, so a family's file gets only the `cuts`.
        """
        self.store_cuts(cuts if self.model.parameters else cuts.within(self.long_waves))
        self.shown = shown_member(self.model, self.snapshots)
        if self.model.parameters:  # or the new member would search for its long waves again
            self.shown.model.region = self.model.region.within(self.long_waves)

    def find_range(self) -> tuple[Region, Region]:
        """Cut the range at long waves, and wherever finite elements could not follow a path.

        Steps of all sizes are then tried in the range that is left.
        """
        stages, test, composite = self.stages, self.test, self.shown.solved.composite
        cuts = _short_of_failures(test) if test else UNBOUNDED_REGION
        with stages.timed("stability", "Looking for buckling"):
            self.long_waves = self.shown.model.buckling_cuts()
        for _ in range(_MOST_ROUNDS):
            with stages.timed("curves"):
                self._store_range(cuts)
                self.loops = standard_loops(self.shown.model)
            paths = [history_of(loop) for loop in self.loops.values()]
            with stages.solved_temporarily(composite, "curves", paths) as self.solved_loops:
                cuts = cuts.within(_short_of_failures(self.solved_loops))
            if not np.isfinite(self.solved_loops.range_limits()).any():
                break
        stages.workers.release()
        paths += [test.history(rows) for rows in test.reached() if len(rows)] if test else []
        with stages.timed("steps", "Trying steps of all sizes"):
            self.steps = try_steps(self.shown.model, paths)
        return self.model.stored.trained_region, self.shown.model.region

    def add_scores(self, metrics: dict[str, Any]) -> None:
        """Add the errors along the test paths and the loops, and the sizes, to the metrics."""
        model, members = self.shown.model, solved_members(self.model, self.test)
        self.paths = [path for each in members for path in score_paths(each.model, each.solved)]
        on_loops = mean_stress_scores(model, self.solved_loops)
        metrics["test"] = summarized(self.paths, self.test) if self.test else {}
        metrics["curves"] = summarized(on_loops, self.solved_loops)
        metrics["law"] = law_accuracy(errors_in_range(self.paths), errors_in_range(on_loops))
        metrics["steps"] = self.steps
        metrics["stability"] = {
            "summary": f"{_long_waves_text(model, self.long_waves)}. {_SEARCHED}"
        }
        metrics["range"] |= estimate_metrics(model.stored.error_samples.estimate)
        metrics["model"] |= {
            "fluctuation_modes": model.stored.tables.modes,
            "pressure_modes": model.stored.tables.pressures,
            "stress_modes": len(model.stored.fit.scales),
            "points": model.reduced.points,
            "state_size": model.state_size,
            "sizes": [
                {"modes": int(modes), "points": int(points), "largest_estimate": percent(largest)}
                for modes, points, largest in model.stored.error_samples.sizes
            ],
        }

    def notes(self, metrics: dict[str, Any]) -> list[str]:
        """Return the warnings about large errors, and about states that were not reached."""
        return history_advice(metrics, next(filter(None, self.solved_loops.failure), ""))

    def family_curves(self) -> dict[str, Curve]:
        """Return the first loop and the last."""
        titles = list(self.loops)
        return {title: self.loops[title] for title in titles[:1] + titles[-1:]}

    def page_values(self, metrics: dict[str, Any]) -> dict[str, Any]:
        """Add the loops, the range and the worst test path to the variables of the page."""
        values, loads = super().page_values(metrics), self.study.loading.ranges
        keys = "principal" if loads.principal else "stretch", "axial", "volume", "rates"
        values["ranges"] = {key: getattr(loads, key) for key in keys if getattr(loads, key)}
        if self.loops:
            values["loops"] = figures.loops(self.loops, self.solved_loops)
        if "storage" in values["constants"]:
            values["dynamic"] = figures.dynamic_moduli(values["constants"])
        if self.test and self.paths:
            values["paths"] = figures.along_paths(self.paths, self.test)
            values["fields"] = figures.worst_fields(self.paths, self.test)
        return values
