"""The mean stress and tangent of a member, from the minima of its loss."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equino_core.loss.problem import ReducedProblem
from equino_core.loss.projected import ProjectedLoss
from equino_core.loss.quasi_newton import Iterates
from equino_core.loss.states import StateSolver
from rve_contracts.errors import NoEquilibrium
from rve_contracts.family import Family, Values
from rve_mechanics.tensors import Floats, green_strain, polar
from rve_reduced.files.family import StoredFamily
from rve_reduced.law import chain_rule

_ACCURACY = 0.02  # of a minimum, relative to its residual


def mean_response(
    F: Floats, means: Floats, b: Floats, rates: Floats | None
) -> tuple[Floats, Floats]:
    """Return P̄ = R `means` b (n, 9) and its tangent Ā (n, 9, 9), at F = R U (n, 3, 3).

    `means` (3, 3, p) holds the means of the stress modes, and `rates` (n, 6, p) the derivatives of
    b (n, p) by Green's strain. Without `rates` the tangent is empty.
    """
    T = b @ means.reshape(9, -1).T
    N, FN, x, _ = chain_rule.principal_strains(F)
    R, P = chain_rule.rotated_stress(T, N, FN, x)
    if rates is None:
        return P, np.empty((0, 9, 9))
    by_F = chain_rule.mandel_rotation(N) @ chain_rule.green_rates(N, FN)  # ∂Ē/∂F
    return P, chain_rule.rotated_tangent(T, means.reshape(9, -1) @ rates.mT, by_F, R, N, x)


class ElasticCell:
    """A cell that `homogenize fit` loads again and again at nearly the same states.

    It implements `rve_reduced.members.ElasticSubject`. Each answer starts from the minima of the
    one before.

    Args:
        stored: the model file.
        problem: the modes of that file.
        family: the materials to be tried, which lie within the stored family.
        tangent: whether `respond` computes the tangent.
    """

    tolerance = 1e-3

    def __init__(
        self, stored: StoredFamily, problem: ReducedProblem, family: Family, tangent: bool
    ) -> None:
        self._stored, self._family, self._tangent = stored, family, tangent
        self._problem = problem.for_mean_stress()
        self._means = stored.mean_stress_modes[..., : self._problem.sample.stress.shape[-1]]
        self._minima: Iterates | None = None
        self._rates: Floats | None = None

    def _loss(self, values: Values) -> ProjectedLoss:
        """Return the loss of the member with these constants."""
        laws = self._stored.laws_of(self._family.materials(values))
        return replace(self._problem, laws=laws).loss

    def take(self, values: Values) -> Floats:
        """Switch to the member with these constants, and return its tangent at rest, (9, 9)."""
        self._solver = StateSolver(self._loss(values), self._stored.training_loads.chart, _ACCURACY)
        rates = self._solver.b_rates[None]
        return mean_response(np.eye(3)[None], self._means, 0 * rates[:, 0], rates)[1][0]

    def respond(self, F: Floats) -> tuple[Floats, Floats]:
        """Return P̄ (n, 9) and Ā (n, 9, 9) at F (n, 3, 3). Raises NoEquilibrium."""
        U, near = polar(F)[1], self._minima
        if near and self._rates is not None:
            change = (green_strain(U) - green_strain(near.U))[:, None] @ self._rates
            near = replace(near, unknowns=near.unknowns + change[:, 0])
        minima, reached = self._solver.solve(U, near)
        self._F, self._minima = F, minima if reached.all() else None
        if not reached.all():
            raise NoEquilibrium(int(reached.argmin()))
        if not self._tangent:
            return mean_response(F, self._means, minima.b, None)[0], np.zeros((len(F), 9, 9))
        self._rates, b_rates = self._solver.strain_rates(minima)
        return mean_response(F, self._means, minima.b, b_rates)

    def changes(self, others: Sequence[Values]) -> Floats:
        """Return the changes of P̄ (n, 9, d) at the last states, for d members near this one."""
        assert self._minima
        db = self._solver.law_changes(self._minima, [self._loss(values) for values in others])
        T = np.tensordot(db, self._means, (2, 2))
        return (polar(self._F)[0][:, None] @ T).reshape(len(T), -1, 9).mT
