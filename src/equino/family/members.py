"""The members of a family that a run has solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from homogenize import FamilyModel
from rve_contracts.files.solved import Solved
from rve_mechanics.reduced.cell.assembly import stiffness_ratios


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


def shown_member(
    family: FamilyModel, snapshots: Solved, tested: list[SolvedMember]
) -> SolvedMember:
    """That of the datasheet's curves: the hardest of those `tested`, or else the first solved."""
    if tested:
        return by_contrast(tested)[0]
    return SolvedMember(family.member(snapshots.path_values()[0]), snapshots.of_member(0))
