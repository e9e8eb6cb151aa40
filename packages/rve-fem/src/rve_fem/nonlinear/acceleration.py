"""Accelerations, with which Newton's method converges quickly on a tangent that is out of date."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rve_mechanics.tensors import Floats


class Acceleration:
    """No acceleration. Subclasses learn from the iterations that one tangent K serves."""

    def correction(self, solve: Callable[[Floats], Floats], r: Floats) -> Floats:
        """Return the correction for the residual r, where `solve(r)` gives −K⁻¹ r."""
        return solve(r)

    def extrapolate(self, x: Floats, correction: Floats, measure: Any) -> Floats:
        """Return the step to try from x. `measure` is the strategy's `norm` of the correction."""
        return correction

    def record(self, step: Floats, before: Floats, after: Floats) -> None:
        """Take note of a step that was taken, and of the residuals before and after it."""


class Bfgs(Acceleration):
    """BFGS updates of K⁻¹, by the two-loop recursion. They need an energy with a minimum."""

    def __init__(self) -> None:
        self._secants: list[tuple[Floats, Floats]] = []

    def correction(self, solve: Callable[[Floats], Floats], r: Floats) -> Floats:
        """Return −H r, where H is K⁻¹ after the updates for all recorded steps."""
        q, alphas = r.copy(), []
        for s, y in reversed(self._secants):
            alphas.append(s @ q / (s @ y))
            q -= alphas[-1] * y
        step = solve(q)
        for (s, y), alpha in zip(self._secants, reversed(alphas), strict=True):
            step -= (alpha + y @ step / (s @ y)) * s
        return step

    def record(self, step: Floats, before: Floats, after: Floats) -> None:
        """Keep the step s and the change y of the residual, if the energy is convex along s."""
        if step @ (change := after - before) > 0:
            self._secants.append((step, change))


class Anderson(Acceleration):
    """Anderson's acceleration, which also works at a saddle point.

    It finds the combination of the iterates so far whose correction is the smallest. For that,
    the strategy's `norm` must return a vector.
    """

    def __init__(self) -> None:
        self._targets: list[Floats] = []
        self._measures: list[Floats] = []
        self._products = np.zeros((0, 0))

    def extrapolate(self, x: Floats, correction: Floats, measure: Any) -> Floats:
        """Return the step from x to the best combination of the corrected iterates."""
        self._targets.append(x + correction)
        self._measures.append(measure)
        self._products = G = np.pad(self._products, (0, 1))
        G[-1] = G[:, -1] = [measure @ other for other in self._measures]
        unit = 1 / np.sqrt(G.diagonal())
        weights = unit * np.linalg.solve(unit * G * unit[:, None] + 1e-10 * np.eye(len(G)), unit)
        return weights / weights.sum() @ (np.array(self._targets) - x)
