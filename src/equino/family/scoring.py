"""The errors of an elastic family on test paths, each of which has a material of its own."""

from typing import Any

import numpy as np

from equino.family.members import SolvedMember
from equino.metrics.law_errors import law_errors
from equino.metrics.scoring import Scores, joined, mean_and_worst, project, score, state_counts
from homogenize import CellModel
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats
from rve_reduced.cell.assembly import stiffness_ratios

_ARRAYS = "eps_F", "eps_P", "estimated", "estimate", "reach", "stress", "tangent"


def score_family(
    family: CellModel, test: Solved, members: list[SolvedMember]
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Return `test` of the metrics, and the law's relative errors inside the range by measure.

    `members` holds the member of each test path. A law takes seconds to fit, so only two are
    scored: those of the largest and the least contrast. The other members are judged by their modal
    stress, against which each checks its law when that is made. That error stands in for every
    measure of their law.
    """
    reference = project(family, test)
    if not len(states := reference.states):
        return state_counts(test), {}
    contrasts = [stiffness_ratios(member.model.materials.values()).max() for member in members]
    with_law, parts = np.argsort(contrasts, kind="stable")[[0, -1]], []
    for number, member in enumerate(members):
        if len(rows := np.flatnonzero(test.path[states] == number)):
            parts.append(
                score(member.model, reference.part(rows, member.solved), number in with_law)
            )
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
    law, in_range = joined([p.law for p in parts]), joined([p.law_in_range for p in parts])
    scores = Scores(reference, **arrays, law=law, law_in_range=in_range)
    modal = law_errors(test.load[states], test.mean_stress[states], scores.stress)["law_stress"]
    counts = {"members": len(parts), "members_with_law": sum(bool(part.law) for part in parts)}
    summary = scores.summary() | mean_and_worst({"modal_stress": modal}) | counts
    without_law = np.concatenate([(part.reach <= 1) & (not part.law) for part in parts])
    of_others = dict.fromkeys(("law_stress", *in_range), modal[without_law])
    return summary, joined([in_range, of_others])
