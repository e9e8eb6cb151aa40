"""The points at which the loss is taken, and those kept out of it to check on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.material import Material
from rve_contracts.plugins import registry
from rve_contracts.reduced import Sample
from rve_contracts.study import ModelSettings
from rve_contracts.tensors import Floats, Integers

_SELECTED_WEIGHT = 0.3
_FEWEST_DRAWN = 64
_CHECK_POINTS = 512


@dataclass(frozen=True)
class Cloud:
    """m points to choose from, with their `shares` of the volume and their `phase`.

    `stress` (m, 3, 3, p) holds the modes of P, and `gradient(points)` gives those of ∇ũ.
    """

    shares: Floats
    phase: Integers
    materials: Sequence[Material]
    stress: Floats
    gradient: Callable[[Integers], Floats]


def _sample(cloud: Cloud, points: Integers, weights: Floats, selected: int) -> Sample:
    rank = np.where(np.arange(len(points)) < selected, np.arange(len(points)), -1)
    order = np.argsort(cloud.phase[points], kind="stable")
    points = points[order]
    gradient = cloud.gradient(points)
    phase = cloud.phase[points]
    stress = cloud.stress[points].astype(np.float64)
    return Sample(points, rank[order], phase, weights[order], gradient, stress)


def draw(
    phases: Integers, chance: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """About `count` points, and each one's weight as a multiple of a typical draw's.

    Evenly spaced draws give every phase and region its share. Even a rare phase gets a few.
    """
    points, weights = [], []
    for phase in np.unique(phases[chance > 0]):
        members = np.flatnonzero((phases == phase) & (chance > 0))
        running = np.cumsum(chance[members])
        due = count * running[-1] / chance.sum()
        draws = max(8, round(due))
        marks = (np.arange(draws) + rng.random(draws)) / draws * running[-1]
        hit, times = np.unique(np.searchsorted(running, marks), return_counts=True)
        points.append(members[hit])
        weights.append(times * due / draws)
    return np.concatenate([np.zeros(0, int), *points]), np.concatenate([np.zeros(0), *weights])


def _select(cloud: Cloud, settings: ModelSettings) -> Integers:
    m, _, _, p = cloud.stress.shape
    count = min(settings.points or p, m)
    selector = registry().find("selectors", settings.selector, "model.selector")
    points = np.asarray(selector.select(cloud.stress.reshape(m, 9, p), cloud.shares, count))
    if points.dtype.kind not in "iu" or len(np.intersect1d(points, np.arange(m))) != len(points):
        raise InputError(f"the selector '{selector.name}' must give distinct point indices.")
    return points.astype(np.int64)


def choose_points(cloud: Cloud, settings: ModelSettings) -> tuple[Sample, Sample]:
    """The training sample and the check sample.

    The paper takes the selector's q points as they are. The default recipe gives those the weight
    0.3, adds 2q drawn by volume, and scales each residual by 1/√μ of its phase: the selected
    points are the extreme ones, and alone they pull the fit away from the bulk.
    """
    rng, m = np.random.default_rng(settings.seed), len(cloud.shares)
    plain = settings.recipe == "paper"
    if settings.loss == "full":
        points, selected = np.arange(m), 0
        weights = np.ones(m) if plain else np.sqrt(cloud.shares / cloud.shares.mean())
    else:
        points = _select(cloud, settings)
        selected, weights = len(points), np.full(len(points), 1.0 if plain else _SELECTED_WEIGHT)
        if not plain:
            chance = cloud.shares.copy()
            chance[points] = 0
            drawn, shares = draw(cloud.phase, chance, max(2 * selected, _FEWEST_DRAWN), rng)
            points, weights = np.append(points, drawn), np.append(weights, np.sqrt(shares))
    if not plain:
        moduli = np.array([material.shear_modulus for material in cloud.materials])
        weights = weights / np.sqrt(moduli / moduli.min())[cloud.phase[points]]
    sample = _sample(cloud, points, weights, selected)
    unknowns = sample.gradient.shape[-1] + sample.stress.shape[-1]
    if 9 * len(points) < unknowns:
        raise InputError(
            f"model.points is {selected}: too few to determine the coefficients of {unknowns} "
            f"modes. Take {-(-unknowns // 9)} at the very least, or leave it out."
        )

    # The error of a field counts every point alike, so the check draws them alike.
    chance = np.ones(m)
    if len(points) < m / 2:
        chance[points] = 0
    held_out, shares = draw(cloud.phase, chance, _CHECK_POINTS, rng)
    return sample, _sample(cloud, held_out, np.sqrt(shares), 0)
