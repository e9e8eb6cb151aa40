"""The points at which the loss is taken, and those kept out of it to check on it."""

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.plugins import registry
from rve_contracts.reduced import Sample
from rve_contracts.study import ModelSettings
from rve_contracts.tensors import Floats, Integers

_SELECTED_WEIGHT = 0.3
_FEWEST_DRAWN = 64
_CHECK_POINTS = 512


def _sample(
    composite: Composite, u: Floats, P: Floats, points: Integers, weights: Floats, selected: int
) -> Sample:
    rank = np.where(np.arange(len(points)) < selected, np.arange(len(points)), -1)
    order = np.argsort(composite.point_phase[points], kind="stable")
    points = points[order]
    gradient = composite.quadrature.gradients_at(points, u)
    phase = composite.point_phase[points]
    return Sample(points, rank[order], phase, weights[order], gradient, P[points])


def _draw(
    composite: Composite, chance: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """About `count` points, and each one's weight as a multiple of a typical draw's.

    Evenly spaced draws give every phase and region its share. Even a rare phase gets a few.
    """
    points, weights = [], []
    for phase in np.unique(composite.point_phase[chance > 0]):
        members = np.flatnonzero((composite.point_phase == phase) & (chance > 0))
        running = np.cumsum(chance[members])
        due = count * running[-1] / chance.sum()
        draws = max(8, round(due))
        marks = (np.arange(draws) + rng.random(draws)) / draws * running[-1]
        hit, times = np.unique(np.searchsorted(running, marks), return_counts=True)
        points.append(members[hit])
        weights.append(times * due / draws)
    return np.concatenate([np.zeros(0, int), *points]), np.concatenate([np.zeros(0), *weights])


def _select(composite: Composite, P: Floats, settings: ModelSettings) -> Integers:
    m, p = len(P), P.shape[-1]
    count = min(settings.points or p, m)
    selector = registry().find("selectors", settings.selector, "model.selector")
    points = np.asarray(selector.select(P.reshape(m, 9, p), composite.shares, count))
    if points.dtype.kind not in "iu" or len(np.intersect1d(points, np.arange(m))) != len(points):
        raise InputError(f"the selector '{selector.name}' must give distinct point indices.")
    return points.astype(np.int64)


def choose_points(
    composite: Composite, u: Floats, P: Floats, settings: ModelSettings
) -> tuple[Sample, Sample]:
    """The training sample and the check sample, for modes u (n, 3, r) and P (m, 3, 3, p).

    The paper takes the selector's q points as they are. The default recipe gives those the weight
    0.3, adds 2q drawn by volume, and scales each residual by 1/√μ of its phase: the selected
    points are the extreme ones, and alone they pull the fit away from the bulk.
    """
    rng, m = np.random.default_rng(settings.seed), len(P)
    plain = settings.recipe == "paper"
    if settings.loss == "full":
        points, selected = np.arange(m), 0
        weights = np.ones(m) if plain else np.sqrt(composite.shares / composite.shares.mean())
    else:
        points = _select(composite, P, settings)
        selected, weights = len(points), np.full(len(points), 1.0 if plain else _SELECTED_WEIGHT)
        if not plain:
            chance = composite.shares.copy()
            chance[points] = 0
            drawn, shares = _draw(composite, chance, max(2 * selected, _FEWEST_DRAWN), rng)
            points, weights = np.append(points, drawn), np.append(weights, np.sqrt(shares))
    if not plain:
        moduli = np.array([material.shear_modulus for material in composite.materials.values()])
        weights = weights / np.sqrt(moduli / moduli.min())[composite.point_phase[points]]
    if 9 * len(points) < u.shape[-1] + P.shape[-1]:
        least = -(-(u.shape[-1] + P.shape[-1]) // 9)
        raise InputError(
            f"model.points is {len(points)}: too few to determine the coefficients of "
            f"{u.shape[-1]} + {P.shape[-1]} modes. Take {least} at the very least, or leave it out."
        )

    # The error of a field counts every point alike, so the check draws them alike.
    chance = np.ones(m)
    if len(points) < m / 2:
        chance[points] = 0
    held_out, shares = _draw(composite, chance, _CHECK_POINTS, rng)
    return (
        _sample(composite, u, P, points, weights, selected),
        _sample(composite, u, P, held_out, np.sqrt(shares), 0),
    )
