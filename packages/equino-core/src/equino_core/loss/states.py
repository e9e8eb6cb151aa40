"""The minimum of the loss at any states, with no net, and its derivatives.

At a minimum the gradient g(U, a) is zero. So a change of the load, or of a law's constant, moves it
by da = −H⁻¹ dg, with the whole Hessian H of the loss. Conjugate gradients solve that, with the
Gauss–Newton matrix as their preconditioner.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equino_core.loss.gauss_newton import GaussNewton, descend
from equino_core.loss.points import PointLoss
from equino_core.loss.projected import ProjectedLoss
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import MANDEL, Booleans, Floats, Reals, green_strain
from rve_reduced.chart import Chart

_STEPS = (4, 16)  # of the way from the identity: at first, and for the states that those fail
_ROUGHLY = 0.02  # the decrease at which those steps stop
_ITERATIONS, _MATRICES = 20, 3
_PATIENCE = 6  # iterations on a matrix from nearby, which cost about as much as a new one
_DIFFERENCE = 3e-6
"""The strain of the central differences of g. They keep nine digits, and five in rubber."""


@dataclass
class Equilibria:
    """The minima at the stretches `U` (n, 3, 3): the `unknowns` (n, r) of the loss, and b (n, p).

    Those that were not `reached` hold no result. `inverses` are of Gauss–Newton matrices nearby.
    """

    U: Floats
    unknowns: Floats
    b: Floats
    reached: Booleans
    inverses: list[Reals]


def _stretch_of_green(E: Floats) -> Floats:
    values, axes = np.linalg.eigh(np.tensordot(E, MANDEL, axes=1))
    return axes * np.sqrt(1 + 2 * values)[..., None, :] @ axes.mT


class StateSolver:
    """Minimizes a loss at given stretches, until a and b have the relative `accuracy`.

    That is relative to the residual, and so to the model's own error.
    """

    def __init__(self, loss: PointLoss, chart: Chart | None, accuracy: float = 1e-9) -> None:
        self._loss, self._chart, self._accuracy = loss, chart, accuracy

    @cached_property
    def _marcher(self) -> GaussNewton:
        return GaussNewton(self._loss, _ROUGHLY, self._chart)

    @cached_property
    def exact(self) -> ProjectedLoss:
        return self._marcher.loss.exact()

    @property
    def at_rest(self) -> tuple[Floats, Floats]:
        """∂a/∂U (6, r) and ∂b/∂U (6, p) at the identity."""
        return self._marcher.at_rest

    def _settle(self, found: Equilibria, rows: Booleans, matrices: int) -> Booleans:
        """Descend with new matrices, or with those at hand if none. Gives the rows still slow."""
        slow, iterations = rows.copy(), _ITERATIONS if matrices else _PATIENCE
        for _ in range(max(matrices, 1)):
            if not len(some := np.flatnonzero(slow)):
                break
            U, start = found.U[some], found.unknowns[some]
            for k in some if matrices else ():
                found.inverses[k] = self._marcher.loss.inverse_matrix(found.U[k], found.unknowns[k])
            inverses = [found.inverses[k] for k in some]
            found.unknowns[some], found.b[some], done = descend(
                self.exact, U, start, inverses, iterations, self._accuracy**2
            )
            slow[some] = ~done
        return slow

    def _from_identity(self, found: Equilibria, rows: Booleans) -> None:
        axial, found.reached[rows] = bool(self._chart and self._chart.axial), False
        for steps in _STEPS:
            if len(some := np.flatnonzero(rows & ~found.reached)):
                t = np.arange(1, steps + 1)[:, None] / steps
                paths = stretch_of_straight(straight_strain(found.U[some, None], axial) * t, axial)
                marched = self._marcher.march(paths)
                found.unknowns[some] = self.exact.unknowns(marched.a[:, -1])
                found.reached[some] = marched.reached[:, -1]
        self._settle(found, rows & found.reached, _MATRICES)

    def solve(self, U: Floats, near: Equilibria | None = None) -> Equilibria:
        """At the stretches (n, 3, 3). They start from the minima `near` them, if there are any."""
        of_a, of_b = self.at_rest
        unknowns = np.zeros((len(U), self.exact.unknowns(of_a).shape[1]))
        found = Equilibria(
            U, unknowns, np.zeros((len(U), of_b.shape[1])), np.zeros(len(U), dtype=bool),
            [np.zeros(0)] * len(U),
        )  # fmt: skip
        with np.errstate(all="ignore"):
            if near:
                found.unknowns, found.inverses = near.unknowns.copy(), list(near.inverses)
                valid = near.reached & self.exact.is_valid(U, found.unknowns)
                slow = self._settle(found, self._settle(found, valid, 0), _MATRICES)
                found.reached = valid & ~slow
            self._from_identity(found, ~found.reached)
        unloaded = ~green_strain(U).any(axis=1)
        found.unknowns[unloaded], found.b[unloaded] = 0, 0  # in place of the laws' round-off
        return found

    def coefficients(self, found: Equilibria) -> Floats:
        """Those of the modes of ũ, (n, r)."""
        return self.exact.coefficients(found.U, found.unknowns)

    def _difference(self, U: Sequence[Floats], a: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Half the change of g and of b, from the second of two sets of states to the first."""
        ahead, behind = (self.exact.evaluate(*pair) for pair in zip(U, a, strict=True))
        return (ahead[1] - behind[1]) / 2, (ahead[2] - behind[2]) / 2

    def _followed(self, found: Equilibria, dg: Floats, db: Floats) -> tuple[Floats, Floats]:
        """The rates of the unknowns and of b, from those of g (n, d, r) and b at fixed unknowns."""
        n, d, r = dg.shape
        U, a = found.U.repeat(d, axis=0), found.unknowns.repeat(d, axis=0)

        def preconditioned(residual: Floats) -> Floats:
            parts = zip(residual.reshape(n, d, r), found.inverses, strict=True)
            return np.concatenate([part.astype(M.dtype) @ M for part, M in parts], dtype=float)

        residual, da, db = -dg.reshape(n * d, r), np.zeros((n * d, r)), db.reshape(n * d, -1).copy()
        way = preconditioned(residual)
        size = np.vecdot(residual, way)
        least = np.clip(self._accuracy, 1e-7, 1e-3) ** 2 * size
        for _ in range(2 * _ITERATIONS):
            if not len(busy := np.flatnonzero(size > least)):
                break
            h = _DIFFERENCE * np.sqrt(self._loss.points / size[busy, None])
            step = h * way[busy]
            of_g, of_b = self._difference([U[busy]] * 2, [a[busy] + step, a[busy] - step])
            length = (size[busy] / np.vecdot(step, of_g))[:, None] * h
            da[busy] += length * step
            db[busy] += length * of_b
            residual[busy] -= length * of_g
            image = preconditioned(residual)[busy]
            new = np.vecdot(residual[busy], image)
            way[busy], size[busy] = image + (new / size[busy])[:, None] * way[busy], new
        return da.reshape(n, d, r), db.reshape(n, d, -1)

    def by_strain(self, found: Equilibria) -> tuple[Floats, Floats]:
        """The rates of the unknowns (n, 6, r) and of b (n, 6, p), by Green's strain in Mandel's
        components. All the states must be reached.
        """
        E, n = green_strain(found.U)[:, None], len(found.U)
        U = [
            _stretch_of_green(E + h * np.eye(6)).reshape(-1, 3, 3)
            for h in (_DIFFERENCE, -_DIFFERENCE)
        ]
        with np.errstate(all="ignore"):
            changes = self._difference(U, [found.unknowns.repeat(6, axis=0)] * 2)
            return self._followed(found, *(x.reshape(n, 6, -1) / _DIFFERENCE for x in changes))

    def by_laws(self, found: Equilibria, others: Sequence[ProjectedLoss]) -> Floats:
        """The changes of b (n, d, p) to first order, for d losses of slightly different laws."""
        with np.errstate(all="ignore"):
            _, g, b, _ = self.exact.evaluate(found.U, found.unknowns)
            changed = [other.evaluate(found.U, found.unknowns) for other in others]
            dg, db = (np.stack([x[k] - y for x in changed], axis=1) for k, y in ((1, g), (2, b)))
            return self._followed(found, dg, db)[1]
