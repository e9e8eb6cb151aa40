"""The points at which the loss is taken, and those at which the error is estimated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.material import Material
from rve_contracts.plugins import registry
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.sample import Sample

CHECK_POINTS = 512


@dataclass(frozen=True)
class CandidatePoints:
    """m points to choose from, with their `volumes` as fractions of the box, and their `phase`.

    `stress` (m, 3, 3, p) holds the modes of P, and `gradient(points)` gives those of ∇ũ. If they
    are a sample of the mesh, `points` (m,) says which, and `check` has others for the estimate.
    With mixed elements the modes of ũ have their `carried(points)` strains, and their
    `mean_strains` (7, r).
    """

    volumes: Floats
    phase: Integers
    materials: Sequence[Material]
    stress: Floats
    gradient: Callable[[Integers], Floats]
    points: Integers | None = None
    check: Sample | None = None
    carried: Callable[[Integers], Floats] | None = None
    mean_strains: Floats | None = None


def _sample(
    candidates: CandidatePoints, points: Integers, weights: Floats, selected: int
) -> Sample:
    rank = np.where(np.arange(len(points)) < selected, np.arange(len(points)), -1)
    order = np.argsort(candidates.phase[points], kind="stable")
    points = points[order]
    gradient = candidates.gradient(points)
    phase = candidates.phase[points]
    stress = candidates.stress[points].astype(np.float64)
    in_mesh = points if candidates.points is None else candidates.points[points]
    carried = candidates.carried(points) if candidates.carried else None
    return Sample(in_mesh, rank[order], phase, weights[order], gradient, stress, carried)


def draw(
    phases: Integers, probability: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """About `count` points, and each one's weight as a multiple of a typical draw's.

    Evenly spaced draws give every phase and region its due. Even a rare phase gets a few.
    """
    points, weights = [], []
    for phase in np.unique(phases[probability > 0]):
        members = np.flatnonzero((phases == phase) & (probability > 0))
        running = np.cumsum(probability[members])
        due = count * running[-1] / probability.sum()
        draws = max(8, round(due))
        marks = (np.arange(draws) + rng.random(draws)) / draws * running[-1]
        hit, times = np.unique(np.searchsorted(running, marks), return_counts=True)
        points.append(members[hit])
        weights.append(times * due / draws)
    return np.concatenate([np.zeros(0, int), *points]), np.concatenate([np.zeros(0), *weights])


def select(candidates: CandidatePoints, settings: ModelSettings) -> Integers:
    """The points of `model.selector`, in its order: `model.points`, or one for each stress mode."""
    m, _, _, p = candidates.stress.shape
    count = min(settings.points or p, m)
    selector = registry().find("selectors", settings.selector, "model.selector")
    points = np.asarray(
        selector.select(candidates.stress.reshape(m, 9, p), candidates.volumes, count)
    )
    if points.dtype.kind not in "iu" or len(np.intersect1d(points, np.arange(m))) != len(points):
        raise InputError(f"the selector '{selector.name}' must give distinct point indices.")
    return points.astype(np.int64)


def samples(
    candidates: CandidatePoints,
    points: Integers,
    weights: Floats,
    selected: int,
    rng: np.random.Generator,
) -> tuple[Sample, Sample]:
    """The sample of the loss at `points`, of which a selector chose the first `selected`, and the
    sample of the error estimate. Raises InputError if the points are too few.
    """
    sample = _sample(candidates, points, weights, selected)
    unknowns = sample.gradient.shape[-1] + sample.stress.shape[-1]
    if 9 * len(points) < unknowns:
        raise InputError(
            f"model.points is {selected}: too few to determine the coefficients of {unknowns} "
            f"modes. Take {-(-unknowns // 9)} at the very least, or leave it out."
        )
    if candidates.check:
        return sample, candidates.check
    # The error of a field counts every point alike, so the check draws them alike. It avoids the
    # points of the loss, unless those are half of all.
    probability = np.ones(len(candidates.volumes))
    if len(points) < len(probability) / 2:
        probability[points] = 0
    check_points, multiplicity = draw(candidates.phase, probability, CHECK_POINTS, rng)
    return sample, _sample(candidates, check_points, np.sqrt(multiplicity), 0)
