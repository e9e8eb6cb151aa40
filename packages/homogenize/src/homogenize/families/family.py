"""The base classes of the models for ranges of constants, and of their members."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family, Values
from rve_contracts.files.outputs import StrPath
from rve_contracts.protocols import Outside

if TYPE_CHECKING:
    from homogenize.analysis.member_tests import ElasticTests, HistoryTests
    from homogenize.analysis.mixed_control import Controls
    from rve_reduced.cell.solver import ReducedCell
    from rve_reduced.files.family import StoredFamily
    from rve_reduced.files.history import StoredHistoryModel


class FamilyModel(CellModel):
    """The model of a study in which some constants are ranges. `at` gives the model of a material.

    All the members share the modes, the points and the trained range of the loads. Each member cuts
    that range where it buckles itself.

    Attributes:
        path: the model's file.
        family: the ranges, and the materials that lie in them.
    """

    stored: "StoredFamily | StoredHistoryModel"

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        super().__init__(path, outside)
        if not self.stored.family:
            raise InputError(f"{self.path}: has no ranges. Open it with `homogenize.load`.")
        self.family = self.stored.family
        self.region = self.stored.region

    def at(self, values: Mapping[str, float]) -> CellModel:
        """Return the `Model` or `HistoryModel` of the material with a value for each parameter.

        No finite elements are solved. A value outside its range warns, or raises, as a load does.
        Raises InputError if a value is missing, unknown, or no valid constant of its law.
        """
        with blame(self.path.name):
            ordered = self.family.ordered(values)
            member = self.member(ordered)
        for warning in range_warnings(self.family, ordered):
            self._tell(warning, 1.0)
        return member

    def member(self, values: Values) -> CellModel:
        """Return the member for `values` in the order of `parameters`, without checking ranges."""
        raise NotImplementedError

    def member_tests(
        self, family: Family, tests: Sequence["Controls"]
    ) -> "ElasticTests | HistoryTests":
        """Prepare `tests` for the members of a `family` that lies within the model's own."""
        raise NotImplementedError

    def member_cell(self, family: Family, values: Values) -> "ReducedCell":
        """Return the reduced cell of a member of `family`. Only a model with history has one."""
        raise NotImplementedError

    def small(self) -> bytes:
        """Return the content of a file of the whole family, without the mesh and local fields."""
        return self.stored.small()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Raise InputError, because only a member has a stress."""
        values = ", ".join(f'"{name}": {value:.3g}' for name, value in self.centre.items())
        raise InputError(
            f"{self.path.name}: holds a family of materials, and needs a value for "
            f"{', '.join(self.parameters)}. Take one with `model.at({{{values}}})`."
        )

    stress_and_tangent = step = energy = initial_state = follow = _refuse
    fields = error_estimate = ellipticity = hyperelastic = for_solvers = _refuse


def range_warnings(family: Family, values: Values) -> list[str]:
    """Return a sentence on the `values` that lie outside their ranges, if any do."""
    if not (clauses := family.outside(values)):
        return []
    return [f"{'; '.join(clauses)}. The model extrapolates there; train on a wider range."]


def _member_from_file(kind: type[FamilyModel], path: Path, values: Values) -> CellModel:
    return kind(path).member(values)


class Member(CellModel):
    """The model of one material of a family. It shares the file of the whole family."""

    def __init__(self, model: FamilyModel, values: Values) -> None:
        self._family_model = model
        super().__init__(model.path, model.outside)
        self.values = model.family.named(values)
        self.materials = model.family.materials(values)
        self._range_warnings = range_warnings(model.family, values)

    def _read(self, path: StrPath) -> None:
        self.stored = self._family_model.stored

    def __reduce__(self) -> tuple[Any, ...]:
        """Let another process take the member from the file, since compiled laws do not pickle."""
        arguments = type(self._family_model), self.path, list(self.values.values())
        return _member_from_file, arguments, {"outside": self.outside}

    @property
    def warnings(self) -> list[str]:
        """The family's warnings, and one if a constant lies outside its range."""
        return [*self.stored.warnings, *self._range_warnings]
