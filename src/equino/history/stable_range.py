"""End the range of a model with history where the material buckles."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from equino.family.members import SolvedMember, shown_member
from equino.history.loops import Loop, standard_loops
from equino.metrics.buckling import number
from equino.stable_range import with_cuts
from equino.stages import Stages
from equino_core import short_of_histories
from homogenize import HistoryModel
from rve_contracts.frontend import progress
from rve_contracts.solved import Solved
from rve_mechanics.tensors import log_strain
from rve_reduced.rays import paths_along, to_the_rim
from rve_reduced.region import UNBOUNDED_REGION, Region

_SEARCHED = (
    "Long waves were tested over the range, in slow and monotonic loading, and buckling with the "
    "period of the cell on the solved paths."
)
_MOST_ROUNDS = 3
_AXES = "X₁", "X₂", "X₃"


class StableModel(NamedTuple):
    """A model whose range is cut, and the loops that fill that range.

    Attributes:
        whole: the model, or the family.
        member: the member that the datasheet shows, if it is a family.
        long_waves: the cuts at which that material buckles in long waves.
        loops: the tests of the datasheet.
        solved: the finite elements along those loops.
    """

    whole: Any
    member: SolvedMember | None
    long_waves: Region
    loops: list[Loop]
    solved: Solved


def _short_of_failures(solved: Solved) -> Region:
    return short_of_histories(solved.range_limits(), solved.composite.materials.values())


@contextmanager
def in_stable_range(
    stages: Stages, whole: Any, snapshots: Solved, test: Solved | None
) -> Iterator[StableModel]:
    """Cut the range at long waves, and wherever finite elements could not follow a path.

    A member of a family finds its own long waves, so the file keeps only the cuts of the paths.
    """
    cuts = _short_of_failures(test) if test else UNBOUNDED_REGION
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        with stages.timed("stability"), progress.task("Looking for buckling"):
            if whole.parameters:
                member = shown_member(whole := with_cuts(whole, cuts), snapshots)
                model, long_waves = member.model, member.model.own_cuts
            else:
                member, long_waves = None, whole.buckling_cuts()
                model = whole = with_cuts(whole, cuts.within(long_waves))
        with stages.timed("curves"):
            loops = standard_loops(model)
        composite = (member.solved if member else snapshots).composite
        with stages.solved_for_now(composite, "curves", [loop.history for loop in loops]) as solved:
            if not (rounds_left and np.isfinite(solved.range_limits()).any()):
                yield StableModel(whole, member, long_waves, loops, solved)
                return
            cuts = cuts.within(_short_of_failures(solved))


def stability_metrics(model: HistoryModel, cuts: Region) -> dict[str, Any]:
    """`stability` of the metrics, for a model whose long waves set in at these `cuts`."""
    if cuts.cones is None:
        return {"summary": f"none found in long waves. {_SEARCHED}"}
    stiffness, trained = model.reduced.linear_response(0.0)[0], model.stored.trained_region
    compressions = to_the_rim(trained, -np.linalg.inv(stiffness)[:3])
    ends = paths_along(to_the_rim(trained.within(cuts), compressions), 1)[:, 0]
    places = [
        f"{number(U[axis, axis])} along {_AXES[axis]}"
        for axis, U in enumerate(ends)
        if cuts.reach(log_strain(U)) > 0.99
    ]
    found = "but not in uniaxial compression along an axis"
    if places:
        found = f"so that uniaxial compression ends near a stretch of {', '.join(places)}"
    return {"summary": f"in long waves, {found}. {_SEARCHED}"}
