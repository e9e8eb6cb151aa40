"""A family with history. A member is the same reduced cell with other laws at its points."""

from functools import cached_property
from typing import Any

from homogenize.families.family import FamilyModel, Member
from homogenize.models.history import HistoryModel
from rve_contracts.family import Values
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY
from rve_contracts.protocols import Outside
from rve_mechanics.cell_moduli import CellModuli
from rve_reduced.cell.assembly import reweighted, with_materials
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.files.history import StoredHistoryModel
from rve_reduced.region import Region


class HistoryFamily(FamilyModel):
    kind = FAMILY_OF[HISTORY]
    stored: StoredHistoryModel

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        stored = StoredHistoryModel(path)
        super().__init__(stored, stored.region, outside)

    @cached_property
    def middle(self) -> ReducedCell:
        """The reduced cell in the middle of the ranges."""
        laws = self.stored.laws_of(self.family.materials(self.family.centre))
        return ReducedCell(self.stored.tables, laws)

    def member(self, values: Values) -> HistoryModel:
        return HistoryMember(self, values)

    def small(self) -> bytes:
        return self.stored.small()


class HistoryMember(Member, HistoryModel):
    def __init__(self, model: HistoryFamily, values: Values) -> None:
        self._join(model, values)
        materials = self.materials.values()
        self.reduced = with_materials(model.middle, materials, self.stored.pointwise_bulks)
        self.fit = reweighted(self.stored.fit, self.reduced, materials)
        self._found: dict[str, Region] = {}  # shared with its copies

    @property
    def own_cuts(self) -> Region:
        """The bounds at which this member buckles. The first call searches for a few seconds."""
        if not self._found:
            self._found["cuts"] = self.buckling_cuts()
        return self._found["cuts"]

    @cached_property
    def region(self) -> Region:  # type: ignore[override]
        return self.stored.region.within(self.own_cuts)

    def small(self) -> bytes:
        moduli = CellModuli(self.reduced.linear_response(0.0)[0])
        parts: dict[str, Any] = {"tables": self.reduced.tables, "fit": self.fit}
        parts["cuts"] = self.stored.cuts.within(self.own_cuts)
        return self.stored.as_member(self.materials, moduli, self.warnings, **parts).small()
