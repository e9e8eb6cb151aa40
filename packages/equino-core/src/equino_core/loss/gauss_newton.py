"""Minimize the loss state by state, marching along each unsupervised path.

It is a small nonlinear least-squares problem in a, for Gauss–Newton. Its matrix costs as much as
seventy gradients, so a state borrows that of a neighbour, with BFGS updates, and gets its own only
if the iteration is slow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from equino_core.loss.mixed_points import MixedPointLoss
from equino_core.loss.pinned import PinnedLoss
from equino_core.loss.points import PointLoss
from equino_core.loss.projected import ProjectedLoss
from equino_core.loss.warm_start import WarmStart
from rve_mechanics.tensors import Booleans, Floats, Integers, Reals, log_strain
from rve_mechanics.threads import side_by_side
from rve_reduced.chart import Chart

_ITERATIONS, _NEW_MATRICES = 16, 5  # the most on each matrix of a state's own, and of those
_GROUP = 96  # paths that one thread takes through a step together
_MOST_GROUPS = 4
_MIXED_DECREASE = 0.1  # carried strains converge slowly, and the last digits gain nothing

Update = tuple[Floats, Floats, Floats]
"""A step s (n, r), the change y of the gradient over it, and 1/(s·y)."""


@dataclass(frozen=True)
class Minimizers:
    """a (paths, steps, r), b (paths, steps, p), and which of them were `reached`."""

    a: Floats
    b: Floats
    reached: Booleans


def _dots(x: Floats, y: Floats) -> Floats:
    return np.vecdot(x, y)[:, None]


def _bfgs_step(gradient: Floats, inverses: list[Reals], history: list[Update]) -> Floats:
    """−H g for each state, with H its inverse matrix after the updates."""
    step, alphas = -gradient, []
    for s, y, rho in reversed(history):
        alphas.append(rho * _dots(s, step))
        step -= alphas[-1] * y
    rounded = step.astype(inverses[0].dtype)
    step = np.array([M @ row for M, row in zip(inverses, rounded, strict=True)], dtype=float)
    for (s, y, rho), alpha in zip(history, reversed(alphas), strict=True):
        step += (alpha - rho * _dots(y, step)) * s
    return step


def _guess(found: Floats, expected: Floats) -> Floats:
    """The a `expected` (n, k + 1, r) at the next step, plus the defect at the k steps `found`,
    which is taken to grow with the square of the load.
    """
    k = found.shape[1]
    if not k:
        return expected[:, 0]
    curvature = (found - expected[:, :k]) / np.arange(1, k + 1)[:, None] ** 2
    ahead = 2 * curvature[:, -1] - curvature[:, -2] if k > 1 else curvature[:, -1]
    return expected[:, k] + (k + 1) ** 2 * ahead


def projected(loss: PointLoss) -> ProjectedLoss:
    """The loss as a function of the unknowns that are left, for its kind of elements."""
    return PinnedLoss(loss) if isinstance(loss, MixedPointLoss) else ProjectedLoss(loss)


def descend(
    function: ProjectedLoss,
    U: Floats,
    a: Floats,
    inverses: list[Reals],
    iterations: int,
    decrease: float,
) -> tuple[Floats, Floats, Booleans]:
    """BFGS steps for all the states at once: a, b, and which have converged.

    That is when a step promises less than the fraction `decrease` of the loss.
    """
    loss, gradient, b, floor = function.evaluate(U, a)
    a, length, done = a.copy(), np.ones(len(a)), np.zeros(len(a), dtype=bool)
    busy, history = np.flatnonzero(np.isfinite(loss)), list[Update]()
    while len(busy):
        step = _bfgs_step(gradient[busy], [inverses[k] for k in busy], history)
        promise = -_dots(step, gradient[busy])[:, 0]
        done[busy] = promise <= decrease * loss[busy] + floor[busy]
        going = ~done[busy]
        if len(history) == iterations or not going.any():
            break
        if not going.all():
            history = [(s[going], y[going], rho[going]) for s, y, rho in history]
        busy, step = busy[going], step[going] * length[busy[going], None]
        new_loss, new_gradient, new_b, _ = function.evaluate(U[busy], a[busy] + step)
        better = new_loss < (1 + function.ROUND_OFF * function.is_exact) * loss[busy]
        length[busy] = np.where(better, np.minimum(2 * length[busy], 1), length[busy] / 4)
        s, y = (np.where(better[:, None], x, 0) for x in (step, new_gradient - gradient[busy]))
        curvature = _dots(s, y)
        history.append((s, y, 1 / np.where(curvature > 0, curvature, np.inf)))
        a[busy] += s
        gradient[busy] += y
        b[busy[better]], loss[busy[better]] = new_b[better], new_loss[better]
    return a, b, done


class GaussNewton:
    """Finds the a and b that minimize ‖r‖² at each state.

    It stops when a step promises less than the fraction `decrease` of the loss. The default leaves
    a twentieth of the residual to gain, which adds a thousandth to its norm. With mixed
    elements the fraction is at least a tenth. First guesses are polynomials of log U, or of the
    coordinates of a `chart`.

    Attributes:
        loss: the function that it minimizes.
        at_rest: ∂a/∂U (6, r) and ∂b/∂U (6, p) at the identity.
    """

    def __init__(self, loss: PointLoss, decrease: float = 2e-3, chart: Chart | None = None) -> None:
        self.loss = projected(loss)
        least = _MIXED_DECREASE if isinstance(loss, MixedPointLoss) else 0.0
        self._decrease, self._strain = max(decrease, least), chart or log_strain
        of_a, of_b = self.loss.at_rest()
        self.at_rest, self._sizes = (self.loss.sensitivity(of_a), of_b), (len(of_a.T), len(of_b.T))
        inverse = self.loss.inverse_matrix(np.eye(3), 0 * of_a[0])
        self._start = WarmStart(chart.sensitivity(of_a) if chart else of_a, inverse)

    def _step(
        self, paths: Floats, found: Minimizers, k: int, rows: Integers
    ) -> tuple[Floats, list[Reals]]:
        """Fill in the step k of these `rows`. Returns the strains and inverses of new matrices."""
        U, strain = paths[rows, k], self._strain(paths[rows, : k + 1])
        expected = self._start.coefficients(strain.reshape(-1, 6))
        a = _guess(found.a[rows, :k], expected.reshape(len(rows), k + 1, found.a.shape[2]))
        b, done = found.b[rows, k], np.zeros(len(rows), dtype=bool)
        inverses, own = self._start.inverses(strain[:, k]), dict[int, Reals]()
        with np.errstate(all="ignore"):
            a = np.where(self.loss.is_valid(U, a)[:, None], a, found.a[rows, k - 1])
            # The more modes, the dearer a matrix, and the longer a borrowed one is worth trying.
            patience = min(4 + a.shape[1] // 22, _ITERATIONS)
            for attempt, iterations in enumerate([patience, *[_ITERATIONS] * _NEW_MATRICES]):
                if done.all():
                    break
                slow = np.flatnonzero(~done)
                if attempt:
                    inverses = [self.loss.inverse_matrix(U[n], a[n]) for n in slow]
                    own |= zip(slow.tolist(), inverses, strict=True)
                a[slow], b[slow], done[slow] = descend(
                    self.loss, U[slow], a[slow], inverses, iterations, self._decrease
                )
        found.a[rows, k], found.b[rows, k], found.reached[rows, k] = a, b, done
        sound = [n for n in own if done[n]]
        return strain[sound, k], [own[n] for n in sound]

    def march(
        self, paths: Floats, advance: Callable[[int], None] = lambda paths: None
    ) -> Minimizers:
        """The minimizers along paths (paths, steps, 3, 3) of stretches, each from the identity.

        Paths go in waves, and each starts from what those before it found. A wave's groups run
        side by side. They are the same on any number of cores, and so are the results.
        """
        count, steps = paths.shape[:2]
        a, b = (np.zeros((count, steps, size)) for size in self._sizes)
        found = Minimizers(a, b, np.zeros((count, steps), dtype=bool))
        order, first = np.random.default_rng(0).permutation(count), 0
        with side_by_side() as threads:
            while first < count:
                wave = order[first : first + min(max(_GROUP, first // 2), _MOST_GROUPS * _GROUP)]
                first, alive = first + len(wave), wave
                for k in range(steps):
                    parts = np.array_split(alive, 2 * -(-len(wave) // (2 * _GROUP)))
                    step = partial(self._step, paths, found, k)
                    for matrices in list(threads.map(step, filter(len, parts))):
                        self._start.add_inverses(*matrices)
                    alive = alive[found.reached[alive, k]]
                if first < count:
                    strain = self._strain(paths[alive]).reshape(-1, 6)
                    minima = a[alive].reshape(len(strain), a.shape[2])
                    self._start.add_minima(strain, minima, len(alive))
                advance(len(wave))
        a = self.loss.coefficients(paths.reshape(-1, 3, 3), a.reshape(count * steps, a.shape[2]))
        return Minimizers(a.reshape(count, steps, a.shape[1]), b, found.reached)
