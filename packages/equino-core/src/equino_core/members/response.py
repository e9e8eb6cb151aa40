"""The mean stress and tangent of a member, from the minima of its loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from equino_core.loss.gauss_newton import projected
from equino_core.loss.members import SharedModes
from equino_core.loss.states import Equilibria, StateSolver
from rve_contracts.errors import NoEquilibrium
from rve_contracts.family import Family, Values
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, green_strain, polar
from rve_reduced.files.family import StoredFamily
from rve_reduced.law import arrays

_ACCURACY = 0.02  # of a minimum, relative to its residual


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


class ElasticCell:
    """The `ElasticSubject` of a model, for a `family` within its own.

    Each answer starts from the minima of the last.
    """

    tolerance = 1e-3

    def __init__(
        self, stored: StoredFamily, modes: SharedModes, family: Family, tangent: bool = True
    ) -> None:
        self._family = family
        self._stored, self._modes, self._tangent = stored, modes.for_means, tangent
        self._means = stored.mean_stress_modes[..., : self._modes.sample.stress.shape[-1]]
        self._found: Equilibria | None = None
        self._rates: Floats | None = None

    def _laws(self, values: Values) -> list[PhaseLaw]:
        return self._stored.laws_of(self._family.materials(values))

    def take(self, values: Values) -> Floats:
        loss, chart = self._modes.loss(self._laws(values)), self._stored.training_loads.chart
        self._solver = StateSolver(loss, chart, _ACCURACY)
        rates = self._solver.at_rest[1][None]
        return mean_response(np.eye(3)[None], self._means, 0 * rates[:, 0], rates)[1][0]

    def respond(self, F: Floats) -> tuple[Floats, Floats]:
        U, near = polar(F)[1], self._found
        if near and self._rates is not None:
            change = (green_strain(U) - green_strain(near.U))[:, None] @ self._rates
            near = replace(near, unknowns=near.unknowns + change[:, 0])
        found, self._found = self._solver.solve(U, near), None
        if not found.reached.all():
            raise NoEquilibrium(int(found.reached.argmin()))
        self._F, self._found = F, found
        if not self._tangent:
            return mean_response(F, self._means, found.b, None)[0], np.zeros((len(F), 9, 9))
        self._rates, of_b = self._solver.by_strain(found)
        return mean_response(F, self._means, found.b, of_b)

    def changes(self, others: Sequence[Values]) -> Floats:
        assert self._found
        losses = [projected(self._modes.loss(self._laws(values))).exact() for values in others]
        T = np.tensordot(self._solver.by_laws(self._found, losses), self._means, (2, 2))
        return (polar(self._F)[0][:, None] @ T).reshape(len(T), -1, 9).mT
