"""The members of a family that a run has solved."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from equino_core import hardest_member
from homogenize import FamilyModel
from rve_contracts.solved import Solved
from rve_reduced.cell.assembly import stiffness_ratios


@dataclass(frozen=True, eq=False)
class SolvedMember:
    """A member's `model`, and the file as if only its path had been `solved`."""

    model: Any
    solved: Solved

    @property
    def text(self) -> str:
        return ", ".join(f"{name} = {value:.3g}" for name, value in self.model.values.items())


def solved_members(family: FamilyModel, solved: Solved) -> list[SolvedMember]:
    """That of each path."""
    return [
        SolvedMember(family.member(values), solved.of_member(number))
        for number, values in enumerate(solved.path_values())
    ]


def by_contrast(members: list[SolvedMember]) -> list[SolvedMember]:
    """From the largest contrast down. The first is the hardest to model, and buckles first."""
    contrasts = [stiffness_ratios(member.model.materials.values()).max() for member in members]
    return [members[k] for k in np.argsort(contrasts, kind="stable")[::-1]]


def shown_member(family: FamilyModel, snapshots: Solved) -> SolvedMember:
    """The member of the datasheet's curves, which is the hardest. No path is solved for it yet."""
    values = hardest_member(family.family)
    composite, none = snapshots.composite.at(values), np.zeros_like(snapshots.converged)
    solved = replace(snapshots, composite=composite, converged=none, values=None)
    return SolvedMember(family.member(values), solved)
