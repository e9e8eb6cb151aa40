"""BFGS iterations on the loss at many states at once, started from Gauss–Newton matrices.

A Gauss–Newton matrix costs as much as seventy gradients. So a state first borrows the matrix of a
nearby state and improves it by BFGS updates. It gets a matrix of its own only if it converges
slowly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from equino_core.loss.projected import ProjectedLoss
from rve_mechanics.tensors import Floats, Integers, Reals

_ROUND_OFF = 1e-7  # an exact loss may seem to rise by this fraction on a step that is good
Update = tuple[Floats, Floats, Floats]
"""A BFGS update: the step s, the change y of the gradient over that step, and ρ = 1/(s · y)."""


@dataclass
class Iterates:
    """The current approximations to the minima at n states. The iterations change them in place.

    Attributes:
        U: the stretches, (n, 3, 3).
        unknowns: the unknowns of the loss, with one row for each state.
        b: the coefficients of the stress modes, (n, p).
        inverses: for each state, the inverse of a Gauss–Newton matrix at that state or near it.
    """

    U: Floats
    unknowns: Floats
    b: Floats
    inverses: list[Reals]


def _dots(x: Floats, y: Floats) -> Floats:
    """Return the dot products of the rows of x and y, as a column."""
    return np.vecdot(x, y)[:, None]


def _bfgs_step(gradient: Floats, inverses: list[Reals], updates: list[Update]) -> Floats:
    """Return the step −H g of each state by the two-loop recursion, from its initial inverse."""
    step, alphas = -gradient, []
    for s, y, rho in reversed(updates):
        alphas.append(rho * _dots(s, step))
        step -= alphas[-1] * y
    rounded = step.astype(inverses[0].dtype)
    step = np.array([M @ row for M, row in zip(inverses, rounded, strict=True)], dtype=float)
    for (s, y, rho), alpha in zip(updates, reversed(alphas), strict=True):
        step += (alpha - rho * _dots(y, step)) * s
    return step


@dataclass(frozen=True)
class QuasiNewton:
    """The BFGS method for one loss.

    Attributes:
        loss: the function to minimize.
        decrease: a state has converged when its next step would lower the loss by less than this
            fraction.
        new_inverse: gives the inverse Gauss–Newton matrix from one stretch and its unknowns.
    """

    loss: ProjectedLoss
    decrease: float
    new_inverse: Callable[[Floats, Floats], Reals]

    def iterate(self, states: Iterates, rows: Integers, iterations: int) -> Integers:
        """Improve these `rows` of the `states`, and return the rows that have not converged.

        A step that does not lower the loss is rejected, and the next one is a quarter as long.
        """
        if not len(rows):
            return rows
        U, x = states.U[rows], states.unknowns[rows]
        loss, gradient, b, noise = self.loss.evaluate(U, x)
        length, converged = np.ones(len(rows)), np.zeros(len(rows), dtype=bool)
        active, updates = np.flatnonzero(np.isfinite(loss)), list[Update]()
        while len(active):
            step = _bfgs_step(gradient[active], [states.inverses[k] for k in rows[active]], updates)
            predicted = -np.vecdot(step, gradient[active])
            converged[active] = predicted <= self.decrease * loss[active] + noise[active]
            going = ~converged[active]
            if len(updates) == iterations or not going.any():
                break
            if not going.all():
                updates = [(s[going], y[going], rho[going]) for s, y, rho in updates]
            active = active[going]
            step = step[going] * length[active, None]
            trial = self.loss.evaluate(U[active], x[active] + step)
            better = trial.loss < (1 + _ROUND_OFF * self.loss.is_exact) * loss[active]
            length[active] = np.where(better, np.minimum(2 * length[active], 1), length[active] / 4)
            s = np.where(better[:, None], step, 0)
            y = np.where(better[:, None], trial.gradient - gradient[active], 0)
            curvature = _dots(s, y)
            updates.append((s, y, 1 / np.where(curvature > 0, curvature, np.inf)))
            x[active] += s
            gradient[active] += y
            b[active[better]], loss[active[better]] = trial.b[better], trial.loss[better]
        states.unknowns[rows], states.b[rows] = x, b
        return rows[~converged]

    def restart(self, states: Iterates, rows: Integers, iterations: int, times: int) -> Integers:
        """Give each row its own matrix and `iterate`, up to so many `times` until it converges."""
        for _ in range(times):
            for k in rows:
                states.inverses[k] = self.new_inverse(states.U[k], states.unknowns[k])
            rows = self.iterate(states, rows, iterations)
        return rows
