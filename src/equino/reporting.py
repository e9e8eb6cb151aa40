"""The last stages of a run: put the model to the test, score it, and write its report."""

import json
from contextlib import suppress
from typing import Any

import homogenize
from equino.family.members import SolvedMember, shown_member, solved_members
from equino.family.scoring import assess_family, score_family
from equino.history.loops import standard_loops
from equino.history.scoring import score_paths
from equino.metrics.advice import advice
from equino.metrics.assessment import assess
from equino.metrics.buckling import Buckling, find_buckling
from equino.metrics.mesh_error import with_mesh_error
from equino.metrics.scoring import project, score
from equino.metrics.standard_tests import StandardTest, add_points, standard_tests
from equino.stages import Stages
from equino.summary import warnings
from rve_contracts.files import hdf5
from rve_contracts.files.solved import Solved
from rve_contracts.frontend import progress
from rve_mechanics.tensors import Floats
from rve_mesh import CellPlan

_ELLIPTICITY_PATHS = 400
_STABILITY_SHARE = 0.07  # of the time of the stages before it


def _put_to_test(
    stages: Stages, model: homogenize.Model, solved: list[Solved], ellipticity: Floats
) -> tuple[list[StandardTest], Buckling | None]:
    """The standard tests, with their finite-element points, and where the material buckles."""
    law = model.hyperelastic()
    with stages.timed("curves"):
        tests = standard_tests(law, solved[0].cell_moduli())
    drawn = [test for test in tests if test.drawn]
    paths = [test.loads(onward=solved[0].stability == "bloch") for test in drawn]
    with stages.solved_for_now(solved[0].composite, "curves", paths, tangent=False) as curves:
        stages.workers.release()
        add_points(law, drawn, curves)
        seconds = _STABILITY_SHARE * sum(stages.times()["seconds"].values())
        with stages.timed("stability"), progress.task("Looking for buckling"):
            return tests, find_buckling(model, [*solved, curves], tests, ellipticity, seconds)


def _report_inputs(stages: Stages, model: Any, test: Solved | None) -> str:
    name = stages.study.path.name
    return hdf5.fingerprint(model.stored.identity, test and test.identity, name, "with the mesh")


def _current_metrics(stages: Stages, model: Any, test: Solved | None) -> dict[str, Any] | None:
    """Those of an earlier run, if they and its report are still those of this model."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        metrics = json.loads((stages.folder / "metrics.json").read_bytes())
        same = metrics["fingerprint"] == _report_inputs(stages, model, test)
        if (
            same
            and metrics["warnings"] == model.warnings
            and (stages.folder / "report.html").is_file()
        ):
            last_stages = "curves", "stability", "resolution", "score", "report"
            stages.reused += [name for name in last_stages if name in metrics["seconds"]]
            return metrics
    return None


def _concluded(
    stages: Stages, model: Any, test: Solved | None, metrics: dict[str, Any]
) -> dict[str, Any]:
    """The metrics with all their warnings, which the model's file now holds too."""
    model.stored.set_scoring_warnings(warnings(metrics))
    return metrics | {
        "warnings": model.warnings,
        "fingerprint": _report_inputs(stages, model, test),
    }


def _report_history(
    stages: Stages,
    whole: Any,
    snapshots: Solved,
    test: Solved | None,
    of_mesh: dict[str, Any],
) -> dict[str, Any]:
    from equino.family.report import family_parts
    from equino.history import assessment, report

    with stages.timed("curves"):
        tested = solved_members(whole, test) if test and whole.parameters else []
        member = shown_member(whole, snapshots, tested) if whole.parameters else None
        model, composite = (
            (member.model, member.solved.composite) if member else (whole, snapshots.composite)
        )
        loops = standard_loops(model)
    paths, page = [loop.history for loop in loops], stages.folder / "report.html"
    with stages.solved_for_now(composite, "curves", paths) as solved:
        stages.workers.release()
        with stages.timed("score"), progress.task("Scoring"):
            pairs = [(each.model, each.solved) for each in tested] if member else []
            pairs += [(model, test)] if test and not member else []
            scored = [(one, found) for one, paths in pairs for found in score_paths(one, paths)]
            scores, members = [found for _, found in scored], [one for one, _ in scored]
            metrics = assessment.assess(stages.study, model, snapshots, test, scores, solved)
            metrics |= _of_family(whole, member) if member else {}
            metrics = _concluded(stages, whole, test, with_mesh_error(metrics, of_mesh))
        with stages.timed("report"), progress.task("Writing the report"):
            shown = metrics | stages.times()
            curves = {loop.title: loop.curve for loop in [*loops[:1], *loops[1:][-1:]]}
            parts = family_parts(whole, member, metrics, curves) if member else {}
            report.write_history_report(
                page, stages.study, model, shown, (loops, solved), scores, test, parts, members
            )
    return metrics


def _report(
    stages: Stages,
    model: homogenize.Model,
    snapshots: Solved,
    test: Solved | None,
    of_mesh: dict[str, Any],
) -> dict[str, Any]:
    folder, study = stages.folder, stages.study

    from equino.report import write_report

    with stages.timed("score"):
        ellipticity = model.hyperelastic().ellipticity(model.training.survey[:_ELLIPTICITY_PATHS])
    solved = [snapshots, test] if test else [snapshots]
    tests, buckling = _put_to_test(stages, model, solved, ellipticity)
    with stages.timed("score"), progress.task("Scoring"):
        scores = score(model, project(model, test)) if test else None
        metrics = assess(
            study, model, snapshots, scores, ellipticity, stages.predictions, tests, buckling
        )
        metrics = _concluded(stages, model, test, with_mesh_error(metrics, of_mesh))
    with stages.timed("report"), progress.task("Writing the report"):
        shown = metrics | stages.times()
        page = folder / "report.html"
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


def _report_family(
    stages: Stages, family: Any, snapshots: Solved, test: Solved | None, of_mesh: dict[str, Any]
) -> dict[str, Any]:
    from equino.family.report import write_family_report

    with stages.timed("score"):
        tested = solved_members(family, test) if test else []
        shown = shown_member(family, snapshots, tested)
        ellipticity = shown.model.hyperelastic().ellipticity(shown.model.survey)
    found = _put_to_test(stages, shown.model, [shown.solved], ellipticity)
    with stages.timed("score"), progress.task("Scoring"):
        scores = score_family(family, test, tested) if test else {}
        solved, study = [snapshots, test] if test else [snapshots], stages.study
        metrics = assess_family(study, family, solved, scores, ellipticity, *found)
        metrics |= _of_family(family, shown)
        metrics["notes"] = advice(study.model.find_recipe(), metrics, bloch=False)
        metrics = _concluded(stages, family, test, with_mesh_error(metrics, of_mesh))
    with stages.timed("report"), progress.task("Writing the report"):
        page = stages.folder / "report.html"
        write_family_report(page, study, family, shown, metrics | stages.times(), found)
    return metrics


def metrics_of(
    stages: Stages, plan: CellPlan, model: Any, snapshots: Solved, test: Solved | None
) -> dict[str, Any]:
    """Those of the run. Its report is written too, unless both are up to date."""
    if metrics := _current_metrics(stages, model, test):
        return metrics
    elastic = _report_family if model.parameters else _report
    report = _report_history if stages.study.has_history else elastic
    return report(stages, model, snapshots, test, stages.mesh_error(plan, snapshots))
