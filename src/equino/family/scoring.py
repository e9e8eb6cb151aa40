"""The content of `metrics.json` for an elastic family. Each test path has a material of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from equino.family.members import SolvedMember, by_contrast
from equino.metrics.assessment import cell_metrics
from equino.metrics.buckling import Buckling
from equino.metrics.law_errors import law_errors
from equino.metrics.scoring import Reference, Scores, mean_and_worst, percent, project, score
from equino.metrics.standard_tests import StandardTest
from rve_contracts.files.solved import Solved
from rve_contracts.study import Study
from rve_mechanics.tensors import Floats

_ARRAYS = "eps_F", "eps_P", "estimate", "reach", "stress", "tangent"


def _joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([part.get(name, []) for part in parts]) for name in names}


def score_family(family: Any, test: Solved, members: list[SolvedMember]) -> dict[str, Any]:
    """The errors on the test paths, in percent.

    A law takes seconds to fit, so only two are scored: those of the largest and the least contrast.
    """
    reference, ranked = project(family, test), by_contrast(members)
    with_law, parts = {ranked[0], ranked[-1]}, []
    for number, member in enumerate(members):
        if len(rows := np.flatnonzero(test.path[reference.states] == number)):
            fields = (each.of_states(rows) for each in (reference.F, reference.P))
            own = Reference(member.solved, reference.states[rows], *fields)
            parts.append(score(member.model, own, member in with_law))
    if not parts:
        return {"states": len(test.load), "not_converged": int((~test.converged).sum())}
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS
    }
    laws: dict[str, Any] = {
        name: _joined([getattr(part, name) for part in parts]) for name in ("law", "law_in_range")
    }
    scores, states = Scores(reference, **(arrays | laws)), reference.states
    modal = law_errors(test.load[states], test.mean_stress[states], scores.stress)["law_stress"]
    counts = {"members": len(parts), "members_with_law": sum(bool(part.law) for part in parts)}
    return scores.summary() | mean_and_worst({"modal_stress": modal}) | counts


def assess_family(
    study: Study,
    family: Any,
    solved: Sequence[Solved],
    test: dict[str, Any],
    ellipticity: Floats,
    tests: Sequence[StandardTest],
    buckling: Buckling | None,
) -> dict[str, Any]:
    """`solved` begins with the snapshots. The last three are those of the member that is shown."""
    snapshots, estimate = solved[0], family.stored.survey.estimate
    known = estimate[np.isfinite(estimate)]
    metrics: dict[str, Any] = {
        "test": test,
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
        "failures": [line for each in solved for line in each.warnings],
        "curves": mean_and_worst({"law_stress": np.hstack([each.errors for each in tests])}),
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
