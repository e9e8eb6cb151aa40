"""What a run was asked for and did not achieve. Any of it makes `equino run` exit with 3."""

from typing import Any

import numpy as np

import equino_core
from equino.metrics.verdict import error_over_limits, failed_steps, law_error_text
from rve_contracts.solved import Solved
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.region import Region

_KEPT = 0.9  # the share of a bound on J or λ₃ that must still be reached for it to count as kept


def _loses_extent(changes: Floats, kept: Any) -> bool:
    """Whether the `kept` ones of some `changes` fall clearly short of either end of them all."""
    ends, left = ([x.min(initial=0), x.max(initial=0)] for x in (changes, changes[kept]))
    return bool((np.abs(left) < _KEPT * np.abs(ends)).any())


def range_cut(study: Study, trained: Region, region: Region, snapshots: Solved) -> dict[str, Any]:
    """Return how much of the study's range a model lacks, for `range` in the metrics.

    Args:
        study: the user's study. With `stability = "bloch"` it asks for cuts at buckling.
        trained: the model's range before the run's own cuts.
        region: the model's final range.
        snapshots: the paths that the model was built from.

    Returns:
        `shrunk`, whether snapshot paths that ended early have cut the range. `cut`, the percentage
        of paths across the study's range that end outside the `region`. `given_cut`, the keys of
        `[loads]` that the user has set and that the model does not cover.
    """
    states = study.own_states
    states = equino_core.sampler(study).survey()[:, -1] if states is None else states
    strain = log_strain(states := states[:: 1 + len(states) // 20_000])
    lost = region.reach(strain) > 1
    if not (shrunk := bool(np.isfinite(snapshots.range_limits()).any())):
        # The trained range itself just misses a few corners of the loads, and that is no cut.
        lost &= trained.reach(strain) <= 1
    cut = dict.fromkeys(("stretch", "principal", "file"), bool(lost.any() or shrunk))
    cut["volume"] = _loses_extent(np.linalg.det(states) - 1, ~lost)
    cut["axial"] = _loses_extent(np.linalg.norm(states[..., 2], axis=1) - 1, ~lost)
    asked_for = study.solver.stability == "bloch" and not snapshots.warnings
    given = [
        key for key in cut if key in study.loads.model_fields_set and getattr(study.loads, key)
    ]
    return {
        "shrunk": shrunk,
        "cut": 100 * float(lost.mean()),
        "given_cut": [f"loads.{key}" for key in given if cut[key] and not asked_for],
    }


def _missed_tolerance(tolerance: dict[str, Any], paths: int) -> str:
    """Say why the model of so many solved `paths` misses `tolerance` of the metrics."""
    reached = (
        f"the largest error estimate is {tolerance['reached'] or float('inf'):.3g} %, above "
        f"the tolerance of {tolerance['asked']:.3g} %"
    )
    if tolerance["limited_by"] == "nets":
        return (
            f"With {paths} paths {reached}. The nets are the limit, so more paths cannot help. "
            "Narrow the loads, and leave out model.degree and model.unsupervised_paths."
        )
    return (
        f"The budget ran out at {paths} paths: {reached}. Raise loads.snapshot_paths, and "
        "model.modes if it is set; what is solved is kept."
    )


def shortfalls(metrics: dict[str, Any]) -> list[str]:
    """Return a message for each thing that the run did not achieve."""
    model, messages = metrics["model"], []
    if keys := metrics["range"]["given_cut"]:
        cause = "paths ended early" if metrics["failures"] else "the material buckles"
        messages.append(
            f"The range has shrunk because {cause}: {metrics['range']['cut']:.2g} % of the "
            f"farthest loads that you asked for lie outside it. Narrow {' and '.join(keys)}, or "
            "leave the range out of the study."
        )
    if not (error_over_limits(metrics) <= 1 or model["published"]):  # NaN must fail too
        fix = "Narrow the loads."
        if model["fixed_by"]:
            fix = f"Raise or remove {' and '.join(model['fixed_by'])}, or narrow the loads."
        size = f"{model['snapshot_paths']} paths"
        if "fluctuation_modes" in model:
            size += f" and {model['fluctuation_modes']} modes"
        messages.append(f"{law_error_text(metrics)} {size} are not enough for this range. {fix}")
    if failed := failed_steps(metrics):
        messages.append(
            f"{failed} of {metrics['steps']['tried']} trial steps inside the range find no stable "
            "equilibrium, so an analysis of a part may stop. Narrow the loads, or raise "
            "model.modes."
        )
    if (tolerance := metrics.get("tolerance")) and not tolerance["met"]:
        messages.append(_missed_tolerance(tolerance, model["snapshot_paths"]))
    return messages
