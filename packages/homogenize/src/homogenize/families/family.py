"""What all models for ranges of constants share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family, Values
from rve_contracts.protocols import Outside
from rve_reduced.files.model import StoredModel
from rve_reduced.law.ranged import Ranged
from rve_reduced.region import Region

if TYPE_CHECKING:
    from rve_contracts.material import Material


class FamilyModel(Ranged, CellModel):
    """The model of a study in which some constants are ranges. `at` gives the model of a material.

    All its members share the modes, the points and the trained range of the loads. Each cuts that
    range where it buckles itself.

    Attributes:
        path: its file.
        family: the ranges, and the materials that lie in them.
    """

    kind: str

    def __init__(self, stored: StoredModel, region: Region, outside: Outside) -> None:
        if not stored.family:
            raise InputError(f"{stored.path}: has no ranges. Open it with `homogenize.load`.")
        self.stored, self.path = stored, stored.path
        self.family: Family = stored.family
        super().__init__(region, outside)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The bounds of each constant that is a range, by a name such as `glass.E`."""
        return self.family.bounds

    @property
    def centre(self) -> dict[str, float]:
        """The values in the middle of the ranges; for a modulus, in its logarithm."""
        return self.family.named(self.family.centre)

    def at(self, values: Mapping[str, float]) -> Any:
        """The `Model`, or `HistoryModel`, of the material with a value for each of `parameters`.

        It solves no finite elements. A value outside its range warns, or raises, as a load does.
        Raises InputError if one is missing, unknown, or no constant of its law.
        """
        with blame(self.path.name):
            ordered = self.family.ordered(values)
            member = self.member(ordered)
        for doubt in range_warnings(self.family, ordered):
            self._tell(doubt, 1.0)
        return member

    def member(self, values: Values) -> Any:
        """`at`, for values in the order of `parameters`, and silent about their ranges."""
        raise NotImplementedError

    def small(self) -> bytes:
        """The content of a file of the whole family, without the mesh and the local fields."""
        raise NotImplementedError

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Raises InputError: only a member has a stress."""
        values = ", ".join(f'"{name}": {value:.3g}' for name, value in self.centre.items())
        raise InputError(
            f"{self.path.name}: holds a family of materials, and needs a value for "
            f"{', '.join(self.parameters)}. Take one with `model.at({{{values}}})`."
        )

    stress = stress_and_tangent = step = energy = initial_state = follow = refuse
    fields = error_estimate = ellipticity = hyperelastic = for_solvers = refuse


def range_warnings(family: Family, values: Values) -> list[str]:
    """A sentence on the values that lie outside their ranges, if any do."""
    if not (clauses := family.outside(values)):
        return []
    return [f"{'; '.join(clauses)}. The model extrapolates there; train on a wider range."]


def _member(kind: Callable[[Path], FamilyModel], path: Path, values: Values) -> Any:
    return kind(path).member(values)


class Member(CellModel):
    """A model whose file holds its whole family."""

    outside: Outside

    def _join(self, model: FamilyModel, values: Values) -> None:
        self.stored, self.path = model.stored, model.path
        self.values, self._kind_of_family = model.family.named(values), type(model)
        self.outside = model.outside
        self._materials = model.family.materials(values)
        self._doubts = range_warnings(model.family, values)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its compiled laws cannot be pickled, so another process takes it from the file."""
        arguments = self._kind_of_family, self.path, list(self.values.values())
        return _member, arguments, {"outside": self.outside}

    @property
    def materials(self) -> dict[str, "Material"]:
        return self._materials

    @property
    def warnings(self) -> list[str]:
        return [*self.stored.warnings, *self._doubts]
