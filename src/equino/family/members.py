"""The materials that a run has solved: the members of a family, or a model's one material."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from equino_core import hardest_member
from homogenize import CellModel
from rve_contracts.solved import Solved


@dataclass(frozen=True, eq=False)
class SolvedMember:
    """The model of one material, with its finite elements.

    Attributes:
        model: the model. Its class is that of the members of the family that it came from.
        solved: a solved file, in which only the paths of this material count as reached.
    """

    model: Any
    solved: Solved

    @property
    def text(self) -> str:
        """The member's constants, as in `fibre.E = 30, matrix.nu = 0.3`."""
        return ", ".join(f"{name} = {value:.3g}" for name, value in self.model.values.items())


def solved_members(model: CellModel, solved: Solved | None) -> list[SolvedMember]:
    """Return a family's member for each solved path; or a model of one material, with all paths."""
    if not solved:
        return []
    if not (family := solved.composite.family):
        return [SolvedMember(model, solved)]
    return [
        SolvedMember(model.at(family.named(values)), solved.of_member(number))
        for number, values in enumerate(solved.path_values())
    ]


def shown_member(model: CellModel, snapshots: Solved) -> SolvedMember:
    """Return the material of the datasheet's curves.

    In a family that is the member with the largest contrast, for which no path is solved yet.
    """
    if not (family := snapshots.composite.family):
        return SolvedMember(model, snapshots)
    values = hardest_member(family)
    composite, none = snapshots.composite.at(values), np.zeros_like(snapshots.converged)
    solved = replace(snapshots, composite=composite, converged=none, values=None)
    return SolvedMember(model.at(family.named(values)), solved)
