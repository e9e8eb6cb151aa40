"""An elastic family. A member minimizes its loss at the states that it is asked for."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from homogenize.families.family import FamilyModel, Member
from homogenize.families.training import MemberTraining
from homogenize.models import arrays
from homogenize.models.hyperelastic import Hyperelastic
from homogenize.models.modal import Model
from rve_contracts.errors import InputError, StepError
from rve_contracts.family import Values
from rve_contracts.files.family import StoredFamily
from rve_contracts.files.model import TrainingRecord
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, MODAL
from rve_contracts.protocols import Outside
from rve_contracts.states import as_states, check_states
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.reduced import pressures
from rve_mechanics.reduced.cell_moduli import CellModuli
from rve_mechanics.reduced.estimate import Estimator
from rve_mechanics.reduced.loss.members import SharedModes
from rve_mechanics.reduced.loss.states import Equilibria
from rve_mechanics.reduced.nets import Nets
from rve_mechanics.reduced.region import Region
from rve_mechanics.tensors import Floats, log_strain, polar

MOST_SOLVED = 500
"""A call with more states than this takes the member's nets, which by then train sooner."""
_AT_A_TIME = 128  # states, each of which has a matrix of its own


class ElasticFamily(FamilyModel):
    kind = FAMILY_OF[MODAL]
    stored: StoredFamily

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        stored = StoredFamily(path)
        super().__init__(stored, stored.region, outside)
        with suppress(InputError):  # a missing plugin is told of when a member needs it
            self.member(self.family.centre).coefficients(np.eye(3)[None])  # compiles for all

    @cached_property
    def modes(self) -> SharedModes:
        stored = self.stored
        return SharedModes(stored.sample, stored.check, stored.laws, stored.mean_strains)

    def member(self, values: Values) -> "ElasticMember":
        return ElasticMember(self, values)

    def small(self) -> bytes:
        return self.stored.small()


@dataclass(frozen=True)
class _Known:
    """In the place of a net: its outputs (n, 9) at the states at hand, and their derivatives."""

    T: Floats
    by_strain: Floats

    def with_jacobian(self, _strain: Floats) -> tuple[Floats, Floats]:
        return self.T, self.by_strain


def mean_response(
    F: Floats, means: Floats, b: Floats, rates: Floats | None
) -> tuple[Floats, Floats]:
    """P̄ (n, 9) and Ā (n, 9, 9), from b (n, p) and its `rates` (n, 6, p) by Green's strain."""
    T, tangent = b @ means.reshape(9, -1).T, rates is not None
    known: Any = _Known(T, T if rates is None else means.reshape(9, -1) @ rates.mT)
    return arrays.modal(F, known, tangent)


class ElasticMember(Member, Model):
    """A `Model` that has trained nothing yet.

    Its stress, tangent, fields and estimate are those of the minimum of the loss at each state.
    The law is fitted when it is first needed: by `hyperelastic`, by `error_estimate`, which covers
    the law too, or by `reach`, because the range ends where the law loses ellipticity.
    """

    stored: StoredFamily

    def __init__(self, model: ElasticFamily, values: Values) -> None:
        self._join(model, values)
        laws, self._drawn = self.stored.laws_of(self.materials), False
        self._training = MemberTraining(self.stored, model.modes, laws)
        self._solver = self._training.solver
        self._last: tuple[Floats, Floats, Floats] = (np.zeros(0),) * 3
        self._last_response: tuple[Floats, Floats, Floats] = (np.zeros(0),) * 3

    @property
    def region(self) -> Region:  # type: ignore[override]
        return self._training.law.region

    @property
    def own_cuts(self) -> Region:
        """The bounds at which this member buckles in long waves, or its law is not accurate."""
        return self._training.cuts

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self._training.doubts]

    @cached_property
    def nets(self) -> Nets:
        return self._training.nets

    @property
    def net(self) -> Any:  # type: ignore[override]
        return self.nets.stress.followed_by(self.stored.mean_stress_modes.reshape(9, -1).T)

    @property
    def recipe(self) -> str:
        return str(self.stored.settings["model"]["recipe"])

    @property
    def training(self) -> TrainingRecord:
        return self._training.record

    @property
    def survey(self) -> Floats:
        return self.stored.syllabus.survey

    @property
    def stiffness(self) -> Floats:
        """That of its law at the identity, (6, 6) in Mandel components. It needs no training."""
        return self._training.stiffness

    @property
    def training_states(self) -> Floats:
        return self.stored.syllabus.paths.reshape(-1, 3, 3)

    @cached_property
    def _estimator(self) -> Estimator:
        return self._training.estimator

    def hyperelastic(self) -> Hyperelastic:
        law = copy(self._training.law)
        law.outside = self.outside
        return law

    def small(self) -> bytes:
        from rve_contracts.files.small_model import small_model

        nets, moduli = self.nets, CellModuli(self.stiffness)
        check, _ = pressures.for_laws(self.stored.check, self.stored.laws_of(self.materials))
        parts = {"nets": nets, "training": self.training, "check": check}
        return small_model(self.stored.as_member(self.materials, moduli, self.warnings, **parts))

    def _each(
        self, F: Floats, answer: Callable[[Floats, Equilibria], Sequence[Floats]]
    ) -> list[Floats]:
        """The `answer` to the minima at the states (n, 3, 3), some at a time. Raises StepError."""
        parts = []
        for some in np.split(F, range(_AT_A_TIME, len(F), _AT_A_TIME)):
            found = self._solver.solve(polar(some)[1])
            if not found.reached.all():
                raise StepError(
                    "with these constants the model finds no equilibrium at a reach of "
                    f"{self.reach(some[~found.reached]).min():.3g}. Take its hyperelastic law."
                )
            parts.append(answer(some, found))
        return [np.concatenate(each) for each in zip(*parts, strict=True)]

    def coefficients(self, F: Floats, batch: int = 0) -> tuple[Floats, Floats]:
        if max(batch, len(F)) > MOST_SOLVED:
            return super().coefficients(F)
        last, a, b = self._last
        if not np.array_equal(last, F):  # a stress, its estimate and its fields go together
            a, b = self._each(F, lambda _, found: (self._solver.coefficients(found), found.b))
            self._last = F.copy(), a, b
        return a, b

    def _response(self, F: Floats) -> tuple[Floats, Floats]:
        """P̄ (n, 9) and Ā (n, 9, 9) of the minima at the states (n, 3, 3)."""
        means = self.stored.mean_stress_modes

        def answer(some: Floats, found: Equilibria) -> tuple[Floats, ...]:
            response = mean_response(some, means, found.b, self._solver.by_strain(found)[1])
            return *response, self._solver.coefficients(found), found.b

        if not np.array_equal(self._last_response[0], F):
            P, A, a, b = self._each(F, answer)
            self._last_response, self._last = (F.copy(), P, A), (F.copy(), a, b)
        return self._last_response[1].copy(), self._last_response[2].copy()

    def checked(self, F: ArrayLike) -> Floats:
        """Until the law is fitted, a few states are tested for buckling by their own tangents."""
        states = as_states(F)
        flat = states.reshape(-1, 3, 3)
        if self.outside == "ignore" or self._training.has_law or len(flat) > MOST_SOLVED:
            return super().checked(F)
        check_states(flat)
        reach = self.stored.region.reach(log_strain(flat))
        if outside := int(np.sum(reach > 1)):
            self._report(outside, len(flat), reach.max())
        elif len(flat):
            A = self._response(flat)[1].reshape(-1, 3, 3, 3, 3)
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
        states, means = self.checked(F), self.stored.mean_stress_modes
        shape, flat = states.shape[:-2], states.reshape(-1, 3, 3)
        if not len(flat):
            return np.zeros(shape), states.copy(), np.zeros((*shape, 3, 3, 3, 3))
        if not tangent:
            P, A = mean_response(flat, means, self.coefficients(flat)[1], None)
            return np.zeros(shape), P.reshape(states.shape), A
        P, A = self._response(flat)
        return np.zeros(shape), P.reshape(states.shape), A.reshape(*shape, 3, 3, 3, 3)
