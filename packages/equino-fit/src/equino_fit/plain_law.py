"""A plain law, which has no cell, in the two forms in which tests are simulated."""

from collections.abc import Sequence

import numpy as np

from rve_contracts.family import Family, Values
from rve_mechanics.tensors import Floats
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.cell.tables import CellTables


class PlainLaw:
    """The `ElasticSubject` of a family with one phase, and no cell."""

    tolerance = 1e-7

    def __init__(self, family: Family) -> None:
        self._family = family

    def take(self, values: Values) -> Floats:
        """Switch to the member with these values, and return its tangent (9, 9) at rest."""
        (self._law,) = self._family.materials(values).values()
        return self._law.tangent(np.eye(3)).reshape(9, 9)

    def respond(self, F: Floats) -> tuple[Floats, Floats]:
        """Return P (n, 9) and A (n, 9, 9) at F (n, 3, 3)."""
        self._F, self._P = F, self._law.stress(F)
        return self._P.reshape(-1, 9), self._law.tangent(F).reshape(-1, 9, 9)

    def changes(self, others: Sequence[Values]) -> Floats:
        """Return the changes of P (n, 9, d) at the last states, for d members near this one."""
        laws = [law for values in others for law in self._family.materials(values).values()]
        return np.stack([(law.stress(self._F) - self._P).reshape(-1, 9) for law in laws], axis=2)


def lone_point(family: Family, values: Values) -> ReducedCell:
    """Return a member's law as a reduced cell of one point, because a cell's steps are compiled."""
    (law,) = family.materials(values).values()
    point = np.zeros(1, np.int64), np.zeros((1, 3, 3, 0)), np.zeros((1, 0)), np.zeros((1, 0))
    tables = CellTables(np.ones(1), *point, np.zeros((0, 6)), law.shear_modulus)
    return ReducedCell(tables, [law.whole])
