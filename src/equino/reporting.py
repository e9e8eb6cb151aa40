"""The last stages of a run: put the model to the test, score it, and write its report."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import equino_core
import homogenize
from equino.family.members import SolvedMember, shown_member, solved_members
from equino.family.scoring import assess_family, score_family
from equino.folder import remove_made_from
from equino.history.scoring import score_paths
from equino.history.stable_range import in_stable_range, stability_metrics
from equino.history.step_trials import try_steps
from equino.metrics.advice import advice
from equino.metrics.assessment import assess
from equino.metrics.buckling import Buckling
from equino.metrics.mesh_error import with_mesh_error
from equino.metrics.periodicity_error import estimate_periodicity_error, with_periodicity_error
from equino.metrics.scoring import project, score
from equino.metrics.shortfall import range_cut
from equino.metrics.standard_tests import StandardTest
from equino.metrics.verdict import verdict
from equino.stable_range import RangeSearch, with_cuts
from equino.stages import Stages
from equino.summary import warnings
from rve_contracts.files import hdf5
from rve_contracts.frontend import progress
from rve_contracts.solved import Solved
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats, log_strain
from rve_mesh import CellPlan
from rve_reduced.region import Region

_ELLIPTICITY_PATHS = 400
_LAST_STAGES = "probes", "curves", "stability", "steps", "resolution", "score", "report"


@dataclass(frozen=True)
class _Run:
    """What the last stages work from. `given` is the study before the run made it larger."""

    stages: Stages
    given: Study
    plan: CellPlan
    snapshots: Solved
    test: Solved | None

    @property
    def solved(self) -> list[Solved]:
        return [self.snapshots, self.test] if self.test else [self.snapshots]

    def fingerprint(self, model: Any) -> str:
        """The fingerprint of the scores and the report."""
        identities = model.stored.identity, self.test and self.test.identity
        keys = sorted(self.given.loads.model_fields_set), equino_core.fixed_sizes(self.given)
        return hdf5.fingerprint(*identities, self.given.path.name, keys)


def _current_metrics(run: _Run, model: Any) -> dict[str, Any] | None:
    """The metrics of an earlier run, if they and its report are still those of this model."""
    folder = run.stages.folder
    with suppress(OSError, ValueError, KeyError, TypeError):
        metrics = json.loads((folder / "metrics.json").read_bytes())
        same = metrics["fingerprint"] == run.fingerprint(model)
        if same and metrics["warnings"] == model.warnings and (folder / "report.html").is_file():
            run.stages.reused += [name for name in _LAST_STAGES if name in metrics["seconds"]]
            return metrics
    return None


def _concluded(run: _Run, model: Any, region: Region, metrics: dict[str, Any]) -> dict[str, Any]:
    """Add what every kind of model has: the errors of its cell, the warnings and the verdict.

    `region` is the range of the material that the datasheet shows. The model's file gets the
    warnings too.
    """
    recipe = run.given.model.find_recipe()
    metrics["range"] |= range_cut(run.given, model.stored.trained_region, region, run.snapshots)
    metrics["model"] |= {
        "fixed_by": equino_core.fixed_sizes(run.given),
        "published": recipe.published,
    }
    sought = run.snapshots.stability == "bloch"
    metrics["failures"] = [
        line
        for solved in run.solved
        for line in (solved.warnings if sought else solved.named_failures())
    ]
    notes = [*metrics.get("notes", ()), *([] if run.given.has_history else advice(recipe, metrics))]
    metrics["notes"] = [*(run.test.warnings if run.test else ()), *notes]
    metrics = with_mesh_error(metrics, run.stages.mesh_error(run.plan, run.snapshots))
    with run.stages.timed("resolution"):
        of_faces = estimate_periodicity_error(run.plan, run.snapshots)
    metrics = with_periodicity_error(metrics, of_faces)
    model.stored.set_scoring_warnings(warnings(metrics))
    grade, text = verdict(metrics, len(model.warnings))
    return metrics | {
        "verdict": {"grade": grade, "text": text},
        "warnings": model.warnings,
        "fingerprint": run.fingerprint(model),
    }


def _report_history(run: _Run, whole: Any) -> dict[str, Any]:
    from equino.family.report import family_parts
    from equino.history import assessment, report

    stages, snapshots, test = run.stages, run.snapshots, run.test
    with in_stable_range(stages, whole, snapshots, test) as (
        whole,
        member,
        long_waves,
        loops,
        solved,
    ):
        model = member.model if member else whole
        stages.workers.release()
        with stages.timed("steps"), progress.task("Trying steps of all sizes"):
            paths = [test.history(rows) for rows in test.reached() if len(rows)] if test else []
            steps = try_steps(model, [*(loop.history for loop in loops), *paths])
        with stages.timed("score"), progress.task("Scoring"):
            tested = solved_members(whole, test) if test and member else []
            pairs = [(each.model, each.solved) for each in tested]
            pairs += [(model, test)] if test and not member else []
            scored = [(one, found) for one, paths in pairs for found in score_paths(one, paths)]
            scores, members = [found for _, found in scored], [one for one, _ in scored]
            metrics = assessment.assess(stages.study, model, snapshots, test, scores, solved)
            metrics |= {"steps": steps, "stability": stability_metrics(model, long_waves)}
            metrics |= _of_family(whole, member) if member else {}
        metrics = _concluded(run, whole, model.region, metrics)
        with stages.timed("report"), progress.task("Writing the report"):
            page, shown = stages.folder / "report.html", metrics | stages.times()
            curves = {loop.title: loop.curve for loop in [*loops[:1], *loops[1:][-1:]]}
            parts = family_parts(whole, member, metrics, curves) if member else {}
            report.write_history_report(
                page, stages.study, model, shown, (loops, solved), scores, test, parts, members
            )
    return metrics


def _survey_states(study: Study, region: Region) -> Floats:
    """States (n, 3, 3) on the boundary of the study's loads that lie in the region."""
    sampler = equino_core.sampler(study)
    return equino_core.shortened(sampler.survey()[:, -1:], region, sampler.axial)[:, 0]


def _put_to_test(
    run: _Run, model: homogenize.Model
) -> tuple[Any, list[StandardTest], Buckling | None]:
    """Return the model in its stable range, its standard tests, and where it buckles."""
    study, law = run.stages.study, model.hyperelastic().in_range(model.stored.trained_region)
    survey, long_waves = _survey_states(study, law.region), None
    if not study.model.find_recipe().published or study.solver.stability == "bloch":
        with run.stages.timed("stability"):
            long_waves = law.buckling_cuts(survey)
    search = RangeSearch(run.stages, law, long_waves, run.snapshots, survey)
    buckling = search.run(run.solved)
    return with_cuts(model, search.cuts), search.tests, buckling


def _report(run: _Run, model: homogenize.Model) -> dict[str, Any]:
    from equino.report import write_report

    stages, study, snapshots = run.stages, run.stages.study, run.snapshots
    model, tests, buckling = _put_to_test(run, model)
    with stages.timed("score"), progress.task("Scoring"):
        ellipticity = model.hyperelastic().ellipticity(model.survey[:_ELLIPTICITY_PATHS])
        scores = score(model, project(model, run.test)) if run.test else None
        metrics = assess(
            study, model, snapshots, scores, ellipticity, stages.predictions, tests, buckling
        )
    metrics = _concluded(run, model, model.region, metrics)
    with stages.timed("report"), progress.task("Writing the report"):
        page, shown = stages.folder / "report.html", metrics | stages.times()
        write_report(page, study, model, snapshots, scores, ellipticity, shown, tests, buckling)
    return metrics


def _of_family(family: Any, shown: SolvedMember) -> dict[str, Any]:
    from equino.family.sweeps import moduli_across  # Matplotlib loads slowly

    ranges = {name: list(bounds) for name, bounds in family.parameters.items()}
    return {
        "family": {
            "ranges": ranges,
            "shown": dict(shown.model.values),
            "moduli": moduli_across(family),
        }
    }


def _put_member_to_test(
    run: _Run, family: Any, shown: SolvedMember
) -> tuple[Any, list[StandardTest], Buckling | None]:
    """`_put_to_test` for a family. Only what finite elements find cuts the range of all members."""
    law = shown.model.hyperelastic().in_range(family.stored.trained_region)
    search = RangeSearch(run.stages, law, shown.model.own_cuts, shown.solved, shown.model.survey)
    buckling = search.run(run.solved)
    return with_cuts(family, search.planes, search.clearance), search.tests, buckling


def _report_family(run: _Run, family: Any) -> dict[str, Any]:
    from equino.family.report import write_family_report

    stages, study, test = run.stages, run.stages.study, run.test
    with stages.timed("score"):
        shown = shown_member(family, run.snapshots)
        law = shown.model.hyperelastic()
    family, tests, buckling = _put_member_to_test(run, family, shown)
    with stages.timed("score"), progress.task("Scoring"):
        region, survey = buckling.region if buckling else law.region, shown.model.survey
        ellipticity = law.ellipticity(survey[region.reach(log_strain(survey)) <= 1])
        scores = score_family(family, test, solved_members(family, test)) if test else ({}, {})
        metrics = assess_family(study, family, run.snapshots, scores, ellipticity, tests, buckling)
        metrics |= _of_family(family, shown)
        of_law = [line for line in shown.model.warnings if line not in shown.model.stored.warnings]
        metrics["notes"] = [f"Of the member {shown.text}: {line}" for line in of_law]
    metrics = _concluded(run, family, region, metrics)
    with stages.timed("report"), progress.task("Writing the report"):
        page, times = stages.folder / "report.html", stages.times()
        write_family_report(page, study, family, shown, metrics | times, (tests, buckling))
    return metrics


def metrics_of(
    stages: Stages, given: Study, plan: CellPlan, model: Any, snapshots: Solved, test: Solved | None
) -> dict[str, Any]:
    """Return the metrics of a run, and write its report, unless both are up to date.

    The model's file gets its final range and its warnings. `given` is the user's own study.
    """
    run = _Run(stages, given, plan, snapshots, test)
    if metrics := _current_metrics(run, model):
        return metrics
    remove_made_from(stages.folder / "model.h5")  # its range and its warnings may now change
    elastic = _report_family if model.parameters else _report
    return (_report_history if given.has_history else elastic)(run, model)
