"""A family with history. A member is the same reduced cell with other laws at its points."""

from collections.abc import Sequence
from functools import cache, cached_property, partial

from homogenize.analysis.member_tests import HistoryTests
from homogenize.analysis.mixed_control import Controls
from homogenize.families.family import FamilyModel, Member
from homogenize.models.history import HistoryModel
from rve_contracts.family import Family, Values
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY
from rve_mechanics.cell_moduli import CellModuli
from rve_reduced.cell.assembly import reweighted, with_materials
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.files.history import StoredHistoryModel
from rve_reduced.region import Region


class HistoryFamily(FamilyModel):
    """A model for ranges of constants, each of whose members is a `HistoryModel`."""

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

    def member_cell(self, family: Family, values: Values) -> ReducedCell:
        """Return the reduced cell with the laws of a member of `family`."""
        materials = family.materials(values).values()
        return with_materials(self.middle, materials, self.stored.pointwise_bulks)

    def member_tests(self, family: Family, tests: Sequence[Controls]) -> HistoryTests:
        """Prepare `tests` for the members of a `family` that lies within the model's own."""
        return HistoryTests(tests, partial(self.member_cell, family))


class HistoryMember(Member, HistoryModel):
    """The `HistoryModel` of one material of a family."""

    def __init__(self, model: HistoryFamily, values: Values) -> None:
        super().__init__(model, values)
        self.reduced = model.member_cell(model.family, values)
        self.fit = reweighted(self.stored.fit, self.reduced, self.materials.values())
        # The search takes a few seconds, so the copies of this member share its result.
        self._own_cuts = cache(self.buckling_cuts)

    @cached_property
    def region(self) -> Region:  # type: ignore[override]
        """The range of the family, cut where this member buckles."""
        return self.stored.region.within(self._own_cuts())

    def small(self) -> bytes:
        """Return the content of a small model file that holds this member alone."""
        moduli = CellModuli(self.small_strain_stiffness())
        cuts = self.stored.cuts.within(self._own_cuts())
        parts = {"tables": self.reduced.tables, "fit": self.fit, "cuts": cuts}
        return self.stored.as_member(self.materials, moduli, self.warnings, **parts).small()
