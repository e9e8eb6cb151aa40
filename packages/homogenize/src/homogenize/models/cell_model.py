"""The base class of every model that `homogenize.load` returns."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import h5py
from numpy.typing import ArrayLike

import rve_contracts as contracts
from rve_contracts.errors import InputError
from rve_contracts.family import Family
from rve_contracts.files.outputs import StrPath
from rve_contracts.protocols import Outside
from rve_mechanics.tensors import Floats
from rve_reduced.files.model import StoredModel
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.law.ranged import Ranged, valid_outside
from rve_reduced.region import UNBOUNDED_REGION

if TYPE_CHECKING:
    from homogenize.models.fields import Fields
    from rve_mechanics.quadrature import Quadrature


class CellModel(Ranged):
    """The `MaterialModel` in a model file, with all that the commands ask of it.

    A plugin's kind of model derives from this class. It sets `kind`, and gives `stress_and_tangent`
    or, if it has history, `state_size` and `step`. Those should pass F through `checked`. The class
    itself is then the `load` of its `ModelKind`. By default such a model has an unbounded `region`,
    an unknown error and no local fields.

    Attributes:
        path: the model's file.
        stored: the content of the file. `stored.read(name)` gives a dataset.
        family: the ranges of the constants. It has none unless the model is a `FamilyModel`.
        values: the constants of a member of a family, by name. Any other model has none.
    """

    stored: StoredModel
    region = UNBOUNDED_REGION
    family = Family({})
    values: Mapping[str, float] = MappingProxyType({})

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        self.outside = valid_outside(outside)
        self._read(path)
        self.path = self.stored.path

    def _read(self, path: StrPath) -> None:
        """Set `stored`, and read the parts of the file that every answer needs."""
        self.stored = StoredModel(path)

    def open(self) -> AbstractContextManager[h5py.File]:
        """Open the model's file. Raises InputError if another has taken its place since `load`."""
        return self.stored.open()

    def small(self) -> bytes:
        """Return the content of a model file without the mesh and the local fields."""
        return self.path.read_bytes()

    @property
    def warnings(self) -> list[str]:
        """The warnings that were given when the model was built and scored."""
        return self.stored.warnings

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The bounds of each constant that is a range, by a name such as `glass.E`.

        Only a family has any.
        """
        return self.family.bounds

    @property
    def centre(self) -> dict[str, float]:
        """The value in the middle of each range. For a modulus it is the geometric mean."""
        return self.family.named(self.family.centre)

    def at(self, values: Mapping[str, float]) -> "CellModel":
        """Return the member of a family that has these `values` of its `parameters`.

        A model of one material returns itself, and raises InputError if there are any values.
        """
        if values:
            raise InputError(
                f"{self.path.name}: is a model of one material, so {next(iter(values))} "
                "cannot be set. Give that constant a range in the study, as in "
                "E = { from = 2.0, to = 100.0 }, and run it again."
            )
        return self

    def hyperelastic(self) -> Hyperelastic:
        """Return the hyperelastic law of an elastic model. Any other model raises InputError."""
        cause = "has history" if self.state_size else f"is of the kind '{self.kind}'"
        raise InputError(
            f"{self.path.name}: {cause}, and so has no hyperelastic law. Call "
            "`P, A, state = model.step(F, state, dt)`, from `model.initial_state()` on."
        )

    def energy(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """Return the energy per undeformed volume (...). Raises InputError if there is none."""
        return super().energy(F)

    def error_estimate(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """Return the estimated relative error (...) of the stresses. Infinity means unknown."""
        return super().error_estimate(self.checked(F))

    def fields(self, F: ArrayLike, state: ArrayLike | None = None) -> "Fields":
        """Return the local fields in the cell. Raises InputError if the model has none."""
        raise InputError(
            f"{self.path.name}: a model of the kind '{self.kind}' has no local fields."
        )

    @property
    def cell(self) -> "contracts.Cell":
        """The periodic cell, with its mesh."""
        return self.stored.cell

    @property
    def quadrature(self) -> "Quadrature":
        """The integration rule over the whole mesh of the cell."""
        return self.stored.quadrature

    @property
    def points(self) -> Floats:
        """All the integration points (m, 3), in the coordinates of the mesh."""
        return self.quadrature.points

    @property
    def weights(self) -> Floats:
        """The volume (m,) that each integration point stands for. In a plane cell it is an area."""
        return self.quadrature.weights

    @cached_property
    def materials(self) -> dict[str, "contracts.Material"]:
        """The law of each phase. Raises InputError if one needs a plugin that is missing."""
        return self.stored.materials
