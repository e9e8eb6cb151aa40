"""The last stages of a run, for every kind of model: find its range, score it, and report."""

import json
from contextlib import suppress
from typing import Any

import equino_core
from equino.folder import remove_made_from
from equino.metrics.shortfall import range_cut
from equino.metrics.verdict import verdict
from equino.scorers import scorer_of
from equino.stages import Stages
from equino.summary import warnings
from homogenize import CellModel
from rve_contracts.files import hdf5
from rve_contracts.solved import Solved
from rve_contracts.study import Study

_LAST_STAGES = "probes", "curves", "stability", "steps", "resolution", "score", "report"


def _current_metrics(stages: Stages, model: CellModel, fingerprint: str) -> dict[str, Any] | None:
    """Return the metrics of an earlier run, if they and its report still belong to this model."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        metrics = json.loads((stages.folder / "metrics.json").read_bytes())
        same = metrics["fingerprint"] == fingerprint and metrics["warnings"] == model.warnings
        if same and (stages.folder / "report.html").is_file():
            stages.reused += [name for name in _LAST_STAGES if name in metrics["seconds"]]
            return metrics
    return None


def _metrics_of_any_model(study: Study, given: Study, solved: list[Solved]) -> dict[str, Any]:
    """Return the metrics that do not depend on the model. The snapshots are first in `solved`."""
    snapshots = solved[0]
    composite, layout = snapshots.composite, snapshots.composite.cell.layout
    # With Bloch waves the user has asked to end paths at buckling, so that is no failure.
    buckling_is_sought = snapshots.stability == "bloch"
    return {
        "cell": {
            "element": layout.kind_names,
            "elements": layout.element_count,
            "nodes": layout.node_count,
            "points": len(composite.volume_fractions),
            "fractions": composite.phase_fractions,
        },
        "model": {
            "recipe": study.model.recipe,
            "snapshot_paths": snapshots.paths,
            "fixed_by": equino_core.fixed_sizes(given),
            "published": given.model.find_recipe().published,
        },
        "range": {"from_moduli": {key: list(x) for key, x in study.loading.defaults.items()}},
        "backend": snapshots.backend,
        "linear": snapshots.linear,
        "failures": [
            line
            for file in solved
            for line in (file.warnings if buckling_is_sought else file.named_failures())
        ],
    }


def metrics_of(
    stages: Stages, model: CellModel, snapshots: Solved, test: Solved | None
) -> dict[str, Any]:
    """Return the metrics of a run, and write its report, unless both are up to date.

    The model's file gets its final range and its warnings. `Assessment` describes the arguments.
    """
    given = stages.given
    identities = model.stored.identity, test and test.identity
    keys = sorted(given.loads.model_fields_set), equino_core.fixed_sizes(given)
    fingerprint = hdf5.fingerprint(*identities, given.path.name, keys)
    if metrics := _current_metrics(stages, model, fingerprint):
        return metrics
    remove_made_from(stages.folder / "model.h5")  # its range and its warnings may now change

    assessment = scorer_of(model.kind).assessment(stages, model, snapshots, test)
    trained_region, region = assessment.find_range()
    metrics = _metrics_of_any_model(stages.study, given, assessment.solved)
    with stages.timed("score", "Scoring"):
        assessment.add_scores(metrics)
        metrics |= assessment.family_metrics()
    metrics["range"] |= range_cut(given, trained_region, region, snapshots)
    if tolerance := given.model.tolerance:
        reached = metrics["range"].get("largest_estimate")
        metrics["tolerance"] = {
            "asked": 100 * tolerance,
            "reached": reached,
            "met": reached is not None and reached <= 100 * tolerance,
            "limited_by": assessment.limited_by(tolerance),
        }
    metrics["notes"] = [*(test.warnings if test else ()), *assessment.notes(metrics)]
    metrics = assessment.with_errors_of_cell(metrics)

    stored = assessment.model.stored
    stored.set_scoring_warnings(warnings(metrics))
    grade, text = verdict(metrics, len(stored.warnings))
    metrics["verdict"] = {"grade": grade, "text": text}
    metrics |= {"warnings": stored.warnings, "fingerprint": fingerprint}
    with stages.timed("report", "Writing the report"):
        assessment.write_report(metrics | stages.times())
    return metrics
