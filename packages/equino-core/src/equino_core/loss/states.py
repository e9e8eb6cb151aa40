"""The minimum of the loss at any given states, and its derivatives. No net is involved.

At a minimum the gradient g(U, a) of the loss is zero. By the implicit function theorem, a change of
the load or of a law's constant moves the minimum by da = −H⁻¹ dg, where H is the full Hessian of
the loss. Conjugate gradients solve this system. They are preconditioned by the Gauss–Newton matrix,
and take products with H as central differences of g.
"""

from collections.abc import Sequence

import numpy as np

from equino_core.loss.gauss_newton import ROUGH, GaussNewton
from equino_core.loss.projected import Evaluation, ProjectedLoss
from equino_core.loss.quasi_newton import Iterates, QuasiNewton
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import MANDEL, Booleans, Floats, Integers, green_strain
from rve_reduced.chart import Chart

_STEPS = (4, 16)  # load steps from the identity: on the first try, and on the second
_ITERATIONS, _RESTARTS = 20, 3
_PATIENCE = 6  # iterations on a borrowed matrix, which cost about as much as a new matrix
_DIFFERENCE = 3e-6
"""The strain step of the central differences of g. They keep nine digits, or five in rubber."""


def _stretch_of_green(E: Floats) -> Floats:
    """Return U = √(I + 2E), from the Mandel components of Green's strain E."""
    values, axes = np.linalg.eigh(np.tensordot(E, MANDEL, axes=1))
    return axes * np.sqrt(1 + 2 * values)[..., None, :] @ axes.mT


def _half_change(ahead: Evaluation, behind: Evaluation) -> tuple[Floats, Floats]:
    """Return the central differences of g and of b."""
    return (ahead.gradient - behind.gradient) / 2, (ahead.b - behind.b) / 2


class StateSolver:
    """Minimizes a loss at given stretches in double precision.

    Args:
        loss: the function to minimize.
        chart: the strain coordinates of a thin range, or None.
        accuracy: the error that is left in the fields, relative to the residual of the minimum.
            That residual is of the order of the model's own error.

    Attributes:
        exact: the loss in double precision.
        b_rates: ∂b/∂U at the identity, (6, p).
    """

    def __init__(self, loss: ProjectedLoss, chart: Chart | None, accuracy: float = 1e-9) -> None:
        self._rough, self._accuracy = GaussNewton(loss, chart, ROUGH), accuracy
        self.exact, self.b_rates = loss.exact(), self._rough.b_rates
        self._method = QuasiNewton(self.exact, accuracy**2, loss.inverse_matrix)

    def _from_identity(self, states: Iterates, rows: Integers) -> Integers:
        """Solve these rows by continuation from the identity, and return the rows that fail."""
        axial, failed = bool(self._rough.chart and self._rough.chart.axial), rows
        for steps in _STEPS:
            if len(failed):
                t = np.arange(1, steps + 1)[:, None] / steps
                strain = straight_strain(states.U[failed, None], axial)
                found = self._rough.minimize(stretch_of_straight(strain * t, axial))
                states.unknowns[failed] = found.unknowns[:, -1]
                failed = failed[~found.reached[:, -1]]
        self._method.restart(states, np.setdiff1d(rows, failed), _ITERATIONS, _RESTARTS)
        return failed

    def solve(self, U: Floats, near: Iterates | None = None) -> tuple[Iterates, Booleans]:
        """Return the minima at the stretches U (n, 3, 3), and whether each one was found.

        `near` holds minima at n nearby stretches to start from, and is left unchanged.
        """
        n, rows = len(U), np.arange(len(U))
        b = np.zeros((n, self.b_rates.shape[1]))
        states = Iterates(U, np.zeros((n, self._rough.unknowns)), b, [np.zeros(0)] * n)
        with np.errstate(all="ignore"):
            if near:
                states.unknowns, states.inverses = near.unknowns.copy(), list(near.inverses)
                valid = self.exact.is_valid(U, states.unknowns)
                slow = self._method.iterate(states, rows[valid], _PATIENCE)
                slow = self._method.restart(states, slow, _ITERATIONS, _RESTARTS)
                rows = np.union1d(rows[~valid], slow)
            failed = self._from_identity(states, rows)
        unloaded = ~green_strain(U).any(axis=1)
        states.unknowns[unloaded], states.b[unloaded] = 0, 0  # in place of the laws' round-off
        return states, ~np.isin(np.arange(n), failed)

    def _total_changes(self, minima: Iterates, dg: Floats, db: Floats) -> tuple[Floats, Floats]:
        """Return the changes of the unknowns and of b at n minima, for d perturbations of each.

        dg (n, d, r) and db (n, d, p) are the changes of g and of b at fixed unknowns.
        """
        n, d, r = dg.shape
        U, x = minima.U.repeat(d, axis=0), minima.unknowns.repeat(d, axis=0)

        def preconditioned(residual: Floats) -> Floats:
            parts = zip(residual.reshape(n, d, r), minima.inverses, strict=True)
            return np.concatenate([part.astype(M.dtype) @ M for part, M in parts], dtype=float)

        residual, dx, db = -dg.reshape(n * d, r), np.zeros((n * d, r)), db.reshape(n * d, -1).copy()
        direction = preconditioned(residual)
        size = np.vecdot(residual, direction)
        least = np.clip(self._accuracy, 1e-7, 1e-3) ** 2 * size
        for _ in range(2 * _ITERATIONS):
            if not len(active := np.flatnonzero(size > least)):
                break
            h = _DIFFERENCE * np.sqrt(self.exact.terms.points / size[active, None])
            step = h * direction[active]
            ahead, behind = (self.exact.evaluate(U[active], x[active] + s) for s in (step, -step))
            of_g, of_b = _half_change(ahead, behind)
            length = (size[active] / np.vecdot(step, of_g))[:, None] * h
            dx[active] += length * step
            db[active] += length * of_b
            residual[active] -= length * of_g
            image = preconditioned(residual)[active]
            new_size = np.vecdot(residual[active], image)
            direction[active] = image + (new_size / size[active])[:, None] * direction[active]
            size[active] = new_size
        return dx.reshape(n, d, r), db.reshape(n, d, -1)

    @np.errstate(all="ignore")
    def strain_rates(self, minima: Iterates) -> tuple[Floats, Floats]:
        """Return the derivatives of the unknowns (n, 6, ·) and of b (n, 6, p) by Green's strain."""
        E, x = green_strain(minima.U)[:, None], minima.unknowns.repeat(6, axis=0)
        stretches = (_stretch_of_green(E + h * np.eye(6)) for h in (_DIFFERENCE, -_DIFFERENCE))
        changes = _half_change(*(self.exact.evaluate(U.reshape(-1, 3, 3), x) for U in stretches))
        dg, db = (change.reshape(len(E), 6, -1) / _DIFFERENCE for change in changes)
        return self._total_changes(minima, dg, db)

    @np.errstate(all="ignore")
    def law_changes(self, minima: Iterates, others: Sequence[ProjectedLoss]) -> Floats:
        """Return the first-order changes of b (n, d, p) for d losses of slightly different laws."""
        own = self.exact.evaluate(minima.U, minima.unknowns)
        changed = [other.exact().evaluate(minima.U, minima.unknowns) for other in others]
        dg = np.stack([other.gradient - own.gradient for other in changed], axis=1)
        db = np.stack([other.b - own.b for other in changed], axis=1)
        return self._total_changes(minima, dg, db)[1]
