"""An elastic family. A member minimizes its loss at the states that it is asked for."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from homogenize.analysis.member_tests import ElasticTests
from homogenize.analysis.mixed_control import Controls
from homogenize.families.family import FamilyModel, Member
from homogenize.models.modal import Model
from rve_contracts.errors import InputError, StepError
from rve_contracts.family import Family, Values
from rve_contracts.files.model import TrainingRecord
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, MODAL
from rve_contracts.plugins import Recipe
from rve_contracts.protocols import Outside
from rve_contracts.states import as_states, check_states
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.files.family import StoredFamily
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.members import FamilyTraining, MemberStates
from rve_reduced.nets import Branch, Nets
from rve_reduced.region import Region

if TYPE_CHECKING:
    from rve_reduced.estimate import Estimator

MOST_SOLVED = 500
"""A call with more states than this trains the member's nets, which is then the faster way."""
_AT_A_TIME = 128  # states, each of which has a matrix of its own


class ElasticFamily(FamilyModel):
    """A model for ranges of constants, each of whose members is an elastic `Model`.

    The file holds no nets. The recipe that wrote it trains each member, and so must be installed.
    """

    kind = FAMILY_OF[MODAL]
    stored: StoredFamily

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        super().__init__(path, outside)
        with suppress(InputError):  # a missing plugin is reported when a member needs it
            self.member(self.family.centre).coefficients(np.eye(3)[None])  # compiles for all

    def _read(self, path: StrPath) -> None:
        self.stored = StoredFamily(path)

    @cached_property
    def training(self) -> FamilyTraining:
        """The trainer of the members. Raises InputError if the recipe's plugin is missing."""
        name = self.stored.settings["model"]["recipe"]
        recipe = Recipe.named(name, "the recipe that trains this family's members")
        assert recipe.train_members
        return recipe.train_members(self.stored)

    def member(self, values: Values) -> "ElasticMember":
        """Return the member for `values` in the order of `parameters`, without checking ranges."""
        return ElasticMember(self, values)

    def member_tests(self, family: Family, tests: Sequence[Controls]) -> ElasticTests:
        """Prepare `tests` for the members of a `family` that lies within the model's own."""
        needs_tangent = any(test.free.any() for test in tests)
        return ElasticTests(tests, self.training.subject(family, needs_tangent))


class ElasticMember(Member, Model):
    """The `Model` of one material of a family, which trains only what it is asked for.

    The stress, the tangent, the fields and their estimate come from the minimum of the loss at each
    state. The law is fitted when it is first needed: by `hyperelastic`, by `error_estimate`, which
    covers the law too, or by `reach`, because the range ends where the law loses ellipticity.
    """

    stored: StoredFamily

    def __init__(self, model: ElasticFamily, values: Values) -> None:
        super().__init__(model, values)
        self._training = model.training.member(self.stored.laws_of(self.materials))
        self._last: tuple[Floats, MemberStates] | None = None

    @property
    def region(self) -> Region:  # type: ignore[override]
        """The range of the family, within this member's `own_cuts`."""
        return self._training.law.region

    @property
    def own_cuts(self) -> Region:
        """The bounds at which this member buckles in long waves, or its law is not accurate."""
        return self._training.cuts

    @property
    def warnings(self) -> list[str]:
        """The warnings of the family, and those of this member's law once it is fitted."""
        return [*super().warnings, *self._training.warnings]

    @property
    def nets(self) -> Nets:  # type: ignore[override]
        """The trained functions. The first call trains them."""
        return self._training.nets

    @property
    def net(self) -> Branch:  # type: ignore[override]
        """The net of the nine components of the modal mean stress."""
        return self.nets.stress.followed_by(self.stored.mean_stress_modes.reshape(9, -1).T)

    @property
    def recipe(self) -> str:
        """The name of the recipe that made the family."""
        return str(self.stored.settings["model"]["recipe"])

    @property
    def training(self) -> TrainingRecord:
        """The record of the training of this member's nets."""
        return self._training.record

    @property
    def survey(self) -> Floats:
        """States (k, 3, 3) across the range of the family, on which no member trains."""
        return self.stored.training_loads.survey

    @property
    def training_states(self) -> Floats:
        """The states (n, 3, 3) on which a member may train."""
        return self.stored.training_loads.paths.reshape(-1, 3, 3)

    @cached_property
    def _estimator(self) -> "Estimator":
        return self._training.estimator

    def small_strain_stiffness(self, dt: complex = 0.0) -> Floats:
        """Return the stiffness (6, 6) of the law in Mandel components. It needs no training."""
        return self._training.stiffness

    def hyperelastic(self) -> Hyperelastic:
        """Return the hyperelastic law of this member. The first call fits it."""
        law = copy(self._training.law)
        law.outside = self.outside
        return law

    def small(self) -> bytes:
        """Return the content of a small model file that holds this member alone."""
        from rve_reduced import pressures
        from rve_reduced.files.small_model import small_model

        moduli = CellModuli(self.small_strain_stiffness())
        check, _ = pressures.for_laws(self.stored.check, self.stored.laws_of(self.materials))
        parts = {"nets": self.nets, "training": self.training, "check": check}
        return small_model(self.stored.as_member(self.materials, moduli, self.warnings, **parts))

    def _minima(self, F: Floats, tangent: bool) -> MemberStates:
        """Return the minima of the loss at the states (n, 3, 3). Raises StepError.

        The last result is kept, because a stress, its estimate and its fields are often asked for
        together.
        """
        last = self._last
        if last and np.array_equal(last[0], F) and (len(last[1].A) or not tangent):
            return last[1]
        parts = []
        for some in np.split(F, range(_AT_A_TIME, len(F), _AT_A_TIME)):
            parts.append(found := self._training.solve(some, tangent))
            if not found.reached.all():
                raise StepError(
                    "with these constants the model finds no equilibrium at a reach of "
                    f"{self.reach(some[~found.reached]).min():.3g}. Take its hyperelastic law."
                )
        found = MemberStates(*map(np.concatenate, zip(*parts, strict=True)))
        self._last = F.copy(), found
        return found

    def coefficients(self, F: Floats, batch: int = 0) -> tuple[Floats, Floats]:
        """Return the coefficients a (n, r) and b (n, p). Only a large batch trains the nets."""
        if max(batch, len(F)) > MOST_SOLVED:
            return super().coefficients(F)
        found = self._minima(F, False)
        return found.a, found.b

    def checked(self, F: ArrayLike) -> Floats:
        """Return F as an array (..., 3, 3), after reporting any states beyond the trained range.

        Until the law is fitted, a small batch is tested for buckling by its own tangents.
        """
        states = as_states(F)
        flat = states.reshape(-1, 3, 3)
        if self.outside == "ignore" or self._training.has_law or len(flat) > MOST_SOLVED:
            return super().checked(F)
        check_states(flat)
        reach = self.stored.region.reach(log_strain(flat))
        if outside := int(np.sum(reach > 1)):
            self._report(outside, len(flat), reach.max())
        elif len(flat):
            A = self._minima(flat, True).A.reshape(-1, 3, 3, 3, 3)
            if lost := int(np.sum(least_acoustic_eigenvalue(A) <= 0)):
                self._tell(
                    f"{lost} of {len(flat)} states lie outside the trained range, because with "
                    "these constants the material buckles there. Their stress is too high.",
                    1.0,
                )
        return states

    def _respond(self, F: ArrayLike, tangent: bool) -> tuple[Floats, Floats, Floats]:
        if as_states(F).size > 9 * MOST_SOLVED:
            return super()._respond(F, tangent)
        states = self.checked(F)
        shape, flat = states.shape[:-2], states.reshape(-1, 3, 3)
        if not len(flat):
            return np.zeros(shape), states.copy(), np.zeros((*shape, 3, 3, 3, 3))
        found = self._minima(flat, tangent)
        A = found.A.reshape(*shape, 3, 3, 3, 3) if tangent else found.A
        return np.zeros(shape), found.P.reshape(states.shape).copy(), A.copy()
