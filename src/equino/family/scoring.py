"""The content of `metrics.json` for an elastic family. Each test path has a material of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from equino.family.members import SolvedMember, by_contrast
from equino.metrics.assessment import cell_metrics
from equino.metrics.buckling import Buckling
from equino.metrics.law_errors import law_errors
from equino.metrics.scoring import Reference, Scores, mean_and_worst, percent, project, score
from equino.metrics.standard_tests import StandardTest, curve_errors
from equino.metrics.verdict import law_accuracy
from rve_contracts.solved import Solved
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats

_ARRAYS = "eps_F", "eps_P", "estimated", "estimate", "reach", "stress", "tangent"


def _joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([part.get(name, []) for part in parts]) for name in names}


def score_family(
    family: Any, test: Solved, members: list[SolvedMember]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return the errors on the test paths in percent, and the law's inside its range by measure.

    A law takes seconds to fit, so only two are scored: those of the largest and the least contrast.
    The others are judged by their modal stress, against which each checks its law when it is made.
    """
    reference, ranked = project(family, test), by_contrast(members)
    with_law, parts = {ranked[0], ranked[-1]}, []
    for number, member in enumerate(members):
        if len(rows := np.flatnonzero(test.path[reference.states] == number)):
            fields = (each.of_states(rows) for each in (reference.F, reference.P))
            own = Reference(member.solved, reference.states[rows], *fields)
            parts.append(score(member.model, own, member in with_law))
    if not parts:
        return {"states": len(test.load), "not_converged": int((~test.converged).sum())}, {}
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS
    }
    laws: dict[str, Any] = {
        name: _joined([getattr(part, name) for part in parts]) for name in ("law", "law_in_range")
    }
    scores, states = Scores(reference, **(arrays | laws)), reference.states
    modal = law_errors(test.load[states], test.mean_stress[states], scores.stress)["law_stress"]
    counts = {"members": len(parts), "members_with_law": sum(bool(part.law) for part in parts)}
    summary = scores.summary() | mean_and_worst({"modal_stress": modal}) | counts
    others = np.concatenate([(part.reach <= 1) & (not part.law) for part in parts])
    errors, of_others = scores.law_in_range, modal[others]
    return summary, {
        name: np.append(errors.get(name, []), of_others) for name in {"law_stress", *errors}
    }


def assess_family(
    study: Study,
    family: Any,
    snapshots: Solved,
    test: tuple[dict[str, Any], dict[str, Floats]],
    ellipticity: Floats,
    tests: Sequence[StandardTest],
    buckling: Buckling | None,
) -> dict[str, Any]:
    """`test` is from `score_family`. The last three arguments are of the member that is shown."""
    estimate = family.stored.survey.estimate
    known = estimate[np.isfinite(estimate)]
    metrics: dict[str, Any] = {
        "test": test[0],
        "law": law_accuracy(test[1], curve_errors(tests)),
        "cell": cell_metrics(snapshots.composite),
        "model": {
            "recipe": study.model.recipe,
            "snapshot_paths": snapshots.paths,
            "fluctuation_modes": len(family.stored.scales[0]),
            "stress_modes": len(family.stored.scales[1]),
            "points": len(family.stored.sample_points),
        },
        "range": {
            "mean_estimate": percent(known.mean()) if len(known) else None,
            "largest_estimate": percent(estimate.max()),
            "not_elliptic": percent(np.mean(ellipticity <= 0)),
            "shrunk": any(snapshots.failure),
            "from_moduli": {key: list(bounds) for key, bounds in study.loading.defaults.items()},
        },
        "backend": snapshots.backend,
        "linear": snapshots.linear,
        "curves": mean_and_worst(curve_errors(tests)),
    }
    if buckling:
        metrics["stability"] = buckling.metrics()
    if tolerance := study.model.tolerance:
        metrics["tolerance"] = {
            "asked": 100 * tolerance,
            "reached": metrics["range"]["largest_estimate"],
            "met": bool(estimate.max() <= tolerance),
            "limited_by": "paths",
        }
    return metrics
