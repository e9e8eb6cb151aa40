"""Minimize the loss state by state along load paths, by continuation from the identity.

At one state the loss is a small nonlinear least-squares problem. Its start comes from the earlier
states of the same path, and from the paths that are already finished.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from equino_core.loss.projected import ProjectedLoss
from equino_core.loss.quasi_newton import Iterates, QuasiNewton
from equino_core.loss.warm_start import WarmStart
from rve_mechanics.tensors import Booleans, Floats, Integers, Reals, log_strain
from rve_mechanics.threads import side_by_side
from rve_reduced.chart import Chart

ROUGH = 0.02
"""A `decrease` that gives the residual to one percent: enough for an estimate or a mean stress."""
_ITERATIONS = 16  # the most on one matrix
_RESTARTS = 5  # the most matrices that one state gets for itself
_GROUP = 96  # paths that one thread takes through a step together
_MOST_GROUPS = 4  # in one batch


class Minima(NamedTuple):
    """The minima of the loss along load paths.

    Attributes:
        U: the stretches, (paths, steps, 3, 3).
        unknowns: the unknowns of the loss, (paths, steps, ·).
        a: the coefficients of the modes of ũ, (paths, steps, r).
        b: the coefficients of the modes of P, (paths, steps, p).
        reached: whether a minimum was found, (paths, steps). A path ends at its first failure.
    """

    U: Floats
    unknowns: Floats
    a: Floats
    b: Floats
    reached: Booleans


def _extrapolate(found: Floats, predicted: Floats) -> Floats:
    """Return a start for the next step of n paths, of which k steps are `found`, (n, k, r).

    `predicted` (n, k + 1, r) comes from other paths. Its error is assumed to grow with the square
    of the load, and is extrapolated from the last two steps.
    """
    k = found.shape[1]
    if not k:
        return predicted[:, 0]
    curvature = (found - predicted[:, :k]) / np.arange(1, k + 1)[:, None] ** 2
    ahead = 2 * curvature[:, -1] - curvature[:, -2] if k > 1 else curvature[:, -1]
    return predicted[:, k] + (k + 1) ** 2 * ahead


class GaussNewton:
    """Finds the a and b that minimize a loss, and learns better starts from every path.

    Args:
        loss: the function to minimize.
        chart: the strain coordinates in which minima are predicted, or None for log U.
        decrease: the iteration stops when a step would lower the loss by less than this fraction.
            The default leaves the norm of the residual a thousandth above its minimum.

    Attributes:
        a_rates: ∂a/∂U at the identity, (6, r).
        b_rates: ∂b/∂U at the identity, (6, p).
    """

    def __init__(self, loss: ProjectedLoss, chart: Chart | None, decrease: float = 2e-3) -> None:
        self.loss, self.chart, self._strain = loss, chart, chart or log_strain
        self._method = QuasiNewton(loss, max(decrease, loss.least_decrease), loss.inverse_matrix)
        rates, self.b_rates = loss.rates_at_rest()
        self.a_rates, self.unknowns = loss.coefficient_rates(rates), rates.shape[1]
        inverse = loss.inverse_matrix(np.eye(3), np.zeros(self.unknowns))
        self._start = WarmStart(chart.sensitivity(rates) if chart else rates, inverse)

    def _step(self, found: Minima, k: int, rows: Integers) -> tuple[Floats, list[Reals]]:
        """Fill in step k of some paths. Return the strains and inverses of the new matrices."""
        U, strain = found.U[rows, k], self._strain(found.U[rows, : k + 1])
        predicted = self._start.unknowns(strain.reshape(-1, 6))
        x = found.unknowns[rows]
        start = _extrapolate(x[:, :k], predicted.reshape(len(rows), k + 1, self.unknowns))
        # The more modes, the dearer a matrix, and the longer a borrowed one is worth trying.
        patience = min(4 + self.unknowns // 22, _ITERATIONS)
        with np.errstate(all="ignore"):
            start = np.where(self.loss.is_valid(U, start)[:, None], start, x[:, k - 1])
            states = Iterates(U, start, found.b[rows, k], self._start.inverses(strain[:, k]))
            slow = self._method.iterate(states, np.arange(len(rows)), patience)
            failed = self._method.restart(states, slow, _ITERATIONS, _RESTARTS)
        found.unknowns[rows, k], found.b[rows, k] = states.unknowns, states.b
        found.reached[np.delete(rows, failed), k] = True
        renewed = np.setdiff1d(slow, failed)
        return strain[renewed, k], [states.inverses[n] for n in renewed]

    def minimize(self, paths: Floats, advance: Callable[[int], None] = lambda _: None) -> Minima:
        """Return the minima along `paths` (paths, steps, 3, 3) of stretches from the identity.

        The paths are taken in batches, and each batch starts from what the earlier ones found. The
        groups of a batch run in parallel. They do not depend on the number of cores, so neither do
        the results. `advance` is told the number of paths in each finished batch.
        """
        count, steps = paths.shape[:2]
        x, b = (np.zeros((count, steps, size)) for size in (self.unknowns, self.b_rates.shape[1]))
        found = Minima(paths, x, np.zeros(0), b, np.zeros((count, steps), dtype=bool))
        order, first = np.random.default_rng(0).permutation(count), 0
        with side_by_side() as threads:
            while first < count:
                batch = order[first : first + min(max(_GROUP, first // 2), _MOST_GROUPS * _GROUP)]
                first, alive = first + len(batch), batch
                for k in range(steps):
                    groups = filter(len, np.array_split(alive, 2 * -(-len(batch) // (2 * _GROUP))))
                    for matrices in list(threads.map(partial(self._step, found, k), groups)):
                        self._start.add_inverses(*matrices)
                    alive = alive[found.reached[alive, k]]
                if first < count:
                    self._start.add_minima(self._strain(paths[alive]), x[alive])
                advance(len(batch))
        a = self.loss.coefficients(paths.reshape(-1, 3, 3), x.reshape(count * steps, self.unknowns))
        return found._replace(a=a.reshape(count, steps, a.shape[1]))
