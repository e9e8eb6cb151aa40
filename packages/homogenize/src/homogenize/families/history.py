"""A family with history. A member is the same reduced cell with other laws at its points."""

from functools import cached_property
from typing import Any

from homogenize.families.family import FamilyModel, Member
from homogenize.models.history import HistoryModel
from rve_contracts.family import Values
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY
from rve_mechanics.cell_moduli import CellModuli
from rve_reduced.cell.assembly import reweighted, with_materials
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.files.history import StoredHistoryModel
from rve_reduced.region import Region


class HistoryFamily(FamilyModel):
    """A model for ranges of constants, whose members are `HistoryModel`s."""

    kind = FAMILY_OF[HISTORY]
    stored: StoredHistoryModel

    def _read(self, path: StrPath) -> None:
        self.stored = StoredHistoryModel(path)

    @cached_property
    def middle(self) -> ReducedCell:
        """The reduced cell in the middle of the ranges."""
        laws = self.stored.laws_of(self.family.materials(self.family.centre))
        return ReducedCell(self.stored.tables, laws)

    def member(self, values: Values) -> "HistoryMember":
        """Return the member for `values` in the order of `parameters`, without checking ranges."""
        return HistoryMember(self, values)


class HistoryMember(Member, HistoryModel):
    """The `HistoryModel` of one material of a family."""

    def __init__(self, model: HistoryFamily, values: Values) -> None:
        super().__init__(model, values)
        materials = self.materials.values()
        self.reduced = with_materials(model.middle, materials, self.stored.pointwise_bulks)
        self.fit = reweighted(self.stored.fit, self.reduced, materials)
        self._searched: dict[str, Region] = {}  # shared with copies, so that only one searches

    @property
    def own_cuts(self) -> Region:
        """The bounds at which this member buckles. The first call searches for a few seconds."""
        if not self._searched:
            self._searched["cuts"] = self.buckling_cuts()
        return self._searched["cuts"]

    @cached_property
    def region(self) -> Region:  # type: ignore[override]
        """The range of the family, cut where this member buckles."""
        return self.stored.region.within(self.own_cuts)

    def small(self) -> bytes:
        """Return the content of a small model file that holds this member alone."""
        moduli = CellModuli(self.small_strain_stiffness())
        parts: dict[str, Any] = {"tables": self.reduced.tables, "fit": self.fit}
        parts["cuts"] = self.stored.cuts.within(self.own_cuts)
        return self.stored.as_member(self.materials, moduli, self.warnings, **parts).small()
