"""The interface through which simulations evaluate a family's model of a cell, or a plain law."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from homogenize.families.elastic import ElasticFamily, mean_response
from homogenize.fitting.control import NoEquilibrium
from rve_contracts.family import Family, Values
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.reduced.cell.solver import ReducedCell
from rve_mechanics.reduced.cell.tables import CellTables
from rve_mechanics.reduced.loss.gauss_newton import projected
from rve_mechanics.reduced.loss.states import Equilibria, StateSolver
from rve_mechanics.tensors import Floats, green_strain, polar

_ACCURACY = 0.02  # of a minimum, relative to its residual


class ElasticSubject(Protocol):
    """The stress of a member at the same n states, again and again."""

    tolerance: float
    """Newton's method stops at a smaller correction of F. The remaining error is its square."""

    def take(self, values: Values) -> Floats:
        """Switch to this member, and return its tangent at rest, (9, 9)."""

    def respond(self, F: Floats) -> tuple[Floats, Floats]:
        """P (n, 9) and A (n, 9, 9) at F (n, 3, 3). Raises NoEquilibrium, or gives NaN."""

    def changes(self, others: Sequence[Values]) -> Floats:
        """The changes of P (n, 9, d) at the last states, for d members near this one."""


class PlainLaw:
    """The `ElasticSubject` of a family with one phase, and no cell."""

    tolerance = 1e-7

    def __init__(self, family: Family) -> None:
        self._family = family

    def take(self, values: Values) -> Floats:
        (self._law,) = self._family.materials(values).values()
        return self._law.tangent(np.eye(3)).reshape(9, 9)

    def respond(self, F: Floats) -> tuple[Floats, Floats]:
        self._F = F
        return self._law.stress(F).reshape(-1, 9), self._law.tangent(F).reshape(-1, 9, 9)

    def changes(self, others: Sequence[Values]) -> Floats:
        laws = [law for values in others for law in self._family.materials(values).values()]
        P = self._law.stress(self._F)
        return np.stack([(law.stress(self._F) - P).reshape(-1, 9) for law in laws], axis=2)


class ElasticCell:
    """The `ElasticSubject` of a model, for a `family` within its own.

    Each answer starts from the minima of the last.
    """

    tolerance = 1e-3

    def __init__(self, model: ElasticFamily, family: Family, tangent: bool = True) -> None:
        self._family = family
        self._model, self._modes, self._tangent = model, model.modes.for_means, tangent
        self._means = model.stored.mean_stress_modes[..., : self._modes.sample.stress.shape[-1]]
        self._found: Equilibria | None = None
        self._rates: Floats | None = None

    def _laws(self, values: Values) -> list[PhaseLaw]:
        return self._model.stored.laws_of(self._family.materials(values))

    def take(self, values: Values) -> Floats:
        loss, chart = self._modes.loss(self._laws(values)), self._model.stored.syllabus.chart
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


def lone_point(family: Family, values: Values) -> ReducedCell:
    """A plain law as a reduced cell of one point and no modes, because its steps are compiled."""
    (law,) = family.materials(values).values()
    point = np.zeros(1, np.int64), np.zeros((1, 3, 3, 0)), np.zeros((1, 0)), np.zeros((1, 0))
    tables = CellTables(np.ones(1), *point, np.zeros((0, 6)), law.shear_modulus)
    return ReducedCell(tables, [law.whole])
