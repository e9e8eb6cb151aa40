"""Search a trained range for the states at which a material buckles in long waves.

The loads are rays from the identity. The first rays are spread over the whole range, and later ones
gather around the least stable rays so far. Once cones are fitted, new rays check the boundary of
the remaining range. Any of those that is unstable joins the next fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rve_mechanics.straight_strain import straight_strain
from rve_mechanics.tensors import Floats
from rve_reduced.rays import (
    cone_coordinates,
    paths_along,
    random_rays,
    rays_of_tests,
    spread_of,
    to_boundary,
    with_less_tension,
)
from rve_reduced.region import UNBOUNDED_REGION, Region
from rve_reduced.stability.cones import LabelledStates, fit_cones

_STEPS = 8  # along a ray on which the material buckles
_SEARCHES, _MOST_CHECKS = 2, 4  # rounds before the first fit, and after it
_TEST_WEIGHT = 10  # of a ray of the usual tests, whose range users see in the datasheet
_SCATTER = 0.5  # of a new ray round its parent, relative to the spread of the range
CLEARANCE = 1.03
"""The range ends 3 % short of the onsets, as a margin for the rays that were not tried."""


@dataclass(frozen=True)
class Material:
    """What the search needs to know of a material.

    Attributes:
        bands: from paths of stretches (n, steps, 3, 3), the weakest band at each state,
            (n, steps, 4). The first entry is the margin, which is positive where the material is
            stable, and −∞ where it has no equilibrium. The other three are the band's normal.
        stiffness: the small-strain stiffness (6, 6), in Mandel components.
        rays: the number of rays in the first round. Later rounds have as many or fewer.
        depends_on_path: whether a state must be reached in several steps.
    """

    bands: Callable[[Floats], Floats]
    stiffness: Floats
    rays: int
    depends_on_path: bool = False


def _onsets(material: Material, rays: Floats, bands: Floats) -> Floats:
    """Shorten the rays (n, 6) to their onsets, from their `bands` (n, _STEPS, 4).

    Each row of the result (n, 9) also has the normal of the band that sets in.
    """
    rays, bands = rays.copy(), bands.copy()
    margins = bands[..., 0]
    for _ in range(6):  # an onset in the first half is located again, in shorter steps
        first = (margins <= 0).argmax(axis=1)
        if not (early := (first < _STEPS // 2) & (margins.min(axis=1) <= 0)).any():
            break
        rays[early] *= (first[early, None] + 1) / _STEPS
        bands[early] = material.bands(paths_along(rays[early], _STEPS))
    margins[:, -1] = np.minimum(margins[:, -1], 0)  # shorter steps may have passed the onset
    first, rows = np.maximum((margins <= 0).argmax(axis=1), 1), np.arange(len(rays))
    before, after = margins[rows, first - 1], margins[rows, first]
    with np.errstate(invalid="ignore", divide="ignore"):
        within = np.nan_to_num(before / (before - after)).clip(0, 1)
    return np.hstack([rays * ((first + within) / _STEPS)[:, None], bands[rows, first, 1:]])


class _Trials:
    """The `rays` that were tried, the `least` margin on each, and the `onsets` that were found."""

    def __init__(self, material: Material) -> None:
        self._material = material
        self.rays, self.least, self.onsets = np.zeros((0, 6)), np.zeros(0), np.zeros((0, 9))

    def add(self, rays: Floats, weight: int = 1) -> bool:
        """Try more rays, each of which counts `weight` times. Return whether all are stable."""
        material = self._material
        bands = material.bands(paths_along(rays, _STEPS if material.depends_on_path else 1))
        if not material.depends_on_path and (lost := bands[:, 0, 0] <= 0).any():
            bands = np.repeat(bands, _STEPS, axis=1)
            bands[lost] = material.bands(paths_along(rays[lost], _STEPS))
        least = bands[..., 0].min(axis=1)
        self.rays = np.vstack([self.rays, rays.repeat(weight, axis=0)])
        self.least = np.append(self.least, least.repeat(weight))
        if (lost := least <= 0).any():
            onsets = _onsets(material, rays[lost], bands[lost])
            self.onsets = np.vstack([self.onsets, onsets.repeat(weight, axis=0)])
        return not lost.any()

    def near_weakest(self, count: int, spread: Floats, rng: np.random.Generator) -> Floats:
        """Return new rays around the unstable rays, or around the least stable if those are few."""
        weakest = self.rays[np.argsort(self.least)[: max(count // 8, len(self.onsets))]]
        return rng.choice(weakest, count) + _SCATTER * rng.normal(size=(count, 6)) @ spread

    def cuts(self) -> Region:
        """Return a region that consists of cones, and leaves out every onset."""
        lost = self.least <= 0
        rays = self.onsets[:, :6], self.rays[lost], self.rays[~lost]
        labelled = LabelledStates(*map(cone_coordinates, rays))
        return replace(UNBOUNDED_REGION, cones=CLEARANCE * fit_cones(labelled, self.onsets[:, 6:]))


def find_cuts(region: Region, material: Material, states: Floats | None = None) -> Region:
    """Return a region of `cones` alone, which cut out the states at which the material buckles.

    The search covers `region`, and the rays to the `states` (n, 3, 3) too. If the material is
    stable on every ray, the result has no bounds at all.
    """
    rng, trials, count = np.random.default_rng(0), _Trials(material), material.rays // 4
    spread = spread_of(region, rng)

    def on_boundary(region: Region, *rays: Floats) -> Floats:
        """Extend rays to the boundary. Half of them get less tension, as most loads of parts do."""
        every = np.vstack(rays)
        powers = rng.uniform(0.5, 1.5, len(every)).clip(max=1) * (np.arange(len(every)) % 2)
        return to_boundary(region, with_less_tension(every, material.stiffness, powers))

    trials.add(to_boundary(region, rays_of_tests(material.stiffness)), _TEST_WEIGHT)
    trials.add(on_boundary(region, random_rays(region, spread, material.rays, rng)))
    if states is not None and len(states):
        trials.add(straight_strain(states, True))
    for _ in range(_SEARCHES):
        trials.add(on_boundary(region, trials.near_weakest(count, spread, rng)))
    if not len(trials.onsets):
        return UNBOUNDED_REGION
    for _ in range(_MOST_CHECKS):
        cuts, near = trials.cuts(), trials.near_weakest(2 * count, spread, rng)
        across = random_rays(region, spread, 2 * count, rng)
        if trials.add(on_boundary(region.within(cuts), near, across)):
            return cuts
    return trials.cuts()
