"""Choose the points at which the loss is taken, and those at which the error is estimated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.plugins import Selector
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.columns import Columns
from rve_reduced.files.basis import Modes
from rve_reduced.sample import Sample

CHECK_POINTS = 512


def draw(
    phases: Integers, probability: Floats, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """Draw about `count` points by stratified sampling, each with the given `probability`.

    Every phase gets its share of the draws, but at least eight. Returns the indices of the points,
    sorted by phase, and the number of average draws that each one stands for.
    """
    points, weights = [], []
    for phase in np.unique(phases[probability > 0]):
        members = np.flatnonzero((phases == phase) & (probability > 0))
        cumulative = np.cumsum(probability[members])
        share = count * cumulative[-1] / probability.sum()
        draws = max(8, round(share))
        marks = (np.arange(draws) + rng.random(draws)) / draws * cumulative[-1]
        hit, times = np.unique(np.searchsorted(cumulative, marks), return_counts=True)
        points.append(members[hit])
        weights.append(times * share / draws)
    return np.concatenate([np.zeros(0, int), *points]), np.concatenate([np.zeros(0), *weights])


@dataclass(frozen=True)
class Bases:
    """The modes of ũ and of P, with their values at m candidate points for the loss.

    The candidates may be followed by c points that are reserved for the error estimate. A *place*
    is an index into these m + c points.

    Attributes:
        composite: the cell with its materials.
        columns: what each snapshot is.
        fluctuation: the r modes of ũ, as combinations of the snapshots.
        stress: the p modes of P, as combinations of the snapshots.
        points: the indices of the points in the mesh, (m + c,).
        volumes: the fraction of the box that each candidate stands for, (m,).
        check_weights: the number of draws that each reserved point stands for, (c,).
        stress_values: the modes of P at the points, (m + c, 3, 3, p).
        gradient_at: gives the modes of ∇ũ at some places, (places, 3, 3, r).
        assumed_at: with mixed elements, gives the assumed strains of those modes at some places.
        mean_strains: with mixed elements, the mean strains of the modes of ũ, (7 or more, r).
    """

    composite: Composite
    columns: Columns
    fluctuation: Modes
    stress: Modes
    points: Integers
    volumes: Floats
    check_weights: Floats
    stress_values: Floats
    gradient_at: Callable[[Integers], Floats]
    assumed_at: Callable[[Integers], Floats] | None = None
    mean_strains: Floats | None = None

    @cached_property
    def phase(self) -> Integers:
        """The phase of each candidate, (m,)."""
        return self.composite.point_phase[self.points[: len(self.volumes)]]

    def select(self, settings: ModelSettings) -> Integers:
        """Return the places that `model.selector` chooses, in its order. Raises InputError.

        Their number is `model.points`, or else the number of stress modes.
        """
        m, p = len(self.volumes), len(self.stress.scales)
        selector = Selector.named(settings.selector, "model.selector")
        modes, count = self.stress_values[:m].reshape(m, 9, p), min(settings.points or p, m)
        places = np.asarray(selector.select(modes, self.volumes, count))
        if places.dtype.kind not in "iu" or len(np.intersect1d(places, range(m))) != len(places):
            raise InputError(f"the selector '{selector.name}' must give distinct point indices.")
        return places.astype(np.int64)

    def _sample(self, places: Integers, weights: Floats, selected: int = 0) -> Sample:
        """Return the modes at some places, sorted by phase. The first are the `selected` ones."""
        phase = self.composite.point_phase[self.points[places]]
        order = np.argsort(phase, kind="stable")
        places, rank = places[order], np.where(order < selected, order, -1)
        gradient, stress = self.gradient_at(places), self.stress_values[places]
        assumed = self.assumed_at(places) if self.assumed_at else None
        points = self.points[places]
        return Sample(points, rank, phase[order], weights[order], gradient, stress, assumed)

    def samples(
        self, places: Integers, weights: Floats, selected: int, rng: np.random.Generator
    ) -> tuple[Sample, Sample]:
        """Return the modes at the points of the loss, and at the points of the error estimate.

        The loss takes these `places` with these `weights`, and a selector chose the first
        `selected` of them. Raises InputError if they are too few for the modes.
        """
        m, unknowns = len(self.volumes), len(self.fluctuation.scales) + len(self.stress.scales)
        if 9 * len(places) < unknowns:
            raise InputError(
                f"model.points is {selected}: too few to determine the coefficients of {unknowns} "
                f"modes. Take {-(-unknowns // 9)} at the very least, or leave it out."
            )
        check, multiplicity = np.arange(m, len(self.points)), self.check_weights
        if not len(check):
            # The error of a field counts every point alike, so all are equally likely. The points
            # of the loss are avoided, unless they are half of all the points.
            probability = np.ones(m)
            if len(places) < m / 2:
                probability[places] = 0
            check, multiplicity = draw(self.phase, probability, CHECK_POINTS, rng)
        return self._sample(places, weights, selected), self._sample(check, np.sqrt(multiplicity))
