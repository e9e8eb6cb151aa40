"""Proportional loads, which run from the identity to the boundary of a range.

A ray is given by its end, as a `straight_strain` (6,) with `axial` set. So J and λ₃ change linearly
along it.
"""

from itertools import combinations, permutations

import numpy as np

from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.region import Region, with_log_axial

_STIFF = np.array([[1.0, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
"""The rows that give J − 1 and λ₃ − 1 from a straight strain."""
_ONE_AT_A_TIME = np.array([[0.5, 0.5, 0, 0, 0, 0], [-0.5, -0.5, 1, 0, 0, 0]])
"""The strain that changes only J, and the strain that changes only λ₃."""
_SHEAR = 0.8  # about the amount of simple shear at the edge of a rubber's default range


def paths_along(rays: Floats, steps: int) -> Floats:
    """Return the stretches (n, steps, 3, 3) of equal steps along the rays (n, 6)."""
    return stretch_of_straight(rays[:, None] * np.arange(1, steps + 1)[:, None] / steps, True)


def _reach(region: Region, rays: Floats) -> Floats:
    return region.reach(log_strain(stretch_of_straight(rays, True)))


def to_boundary(region: Region, rays: Floats) -> Floats:
    """Scale the rays (n, 6) so that they end on the boundary of the region."""
    rays = 1e-6 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    for _ in range(5):  # the reach is not quite proportional to the length
        reach = _reach(region, rays)
        shrinking = -np.minimum(rays[:, 2], rays[:, :3].sum(axis=1))  # λ₃ and J stay positive
        rays = rays / np.maximum(reach, shrinking / 0.8)[:, None]
    return rays / np.maximum(_reach(region, rays), 1)[:, None]


def spread_of(region: Region, rng: np.random.Generator) -> Floats:
    """Return a matrix (6, 6) that maps normal random vectors to rays that fit the region."""
    spread = np.eye(6)
    for _ in range(4):
        rays = 1e-6 * rng.normal(size=(200, 6)) @ spread
        rim = rays / _reach(region, rays)[:, None]
        spread = np.linalg.cholesky(rim.T @ rim / len(rim)).T
    return spread


def random_rays(region: Region, spread: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` random rays (count, 6), for the `spread_of` the region.

    Half of the rays favour the corners of the region, which uniform directions seldom meet.
    """
    directions = rng.normal(size=(5 * count, 6))
    rays = 1e-6 * directions @ spread
    distance = np.linalg.norm(directions, axis=1) * 1e-6 / _reach(region, rays)
    far = np.argsort(rng.exponential(size=len(rays)) / distance**10)
    return np.vstack([rays[: count // 2], rays[far[: count // 2]]])


def rays_of_tests(stiffness: Floats) -> Floats:
    """Return the directions (30, 6) of the usual tests, for a `stiffness` (6, 6) in Mandel form.

    They are uniaxial, equibiaxial and shear stresses, and planar stretches, along the axes and in
    both senses, and large simple shears. Random loads in six dimensions hardly ever come near them.
    """
    pairs = list(combinations(np.eye(6)[:3], 2))
    stresses = np.vstack([np.eye(6), *(a + b for a, b in pairs)])
    rays = np.vstack([np.linalg.solve(stiffness, stresses.T).T, *(a - b for a, b in pairs)])
    shears = np.array([np.eye(3) + _SHEAR * np.outer(a, b) for a, b in permutations(np.eye(3), 2)])
    return np.vstack([rays, -rays, straight_strain(shears, True)])


def with_less_tension(rays: Floats, stiffness: Floats, powers: Floats) -> Floats:
    """Return the rays (n, 6) with less pressure, and less tension along X₃.

    In a cell that is stiff in J or λ₃, those two stresses can be hundreds of times the shear
    stress. Their ratio to it is taken to the power 1 − `powers` (n,), by scaling J − 1 and λ₃ − 1.
    """
    changes = rays @ _STIFF.T
    moduli = np.linalg.inv(_STIFF @ np.linalg.solve(stiffness, _STIFF.T))
    shear = 2 * CellModuli(stiffness).shear * np.linalg.norm(rays, axis=1)
    ratios = np.maximum(np.abs(changes @ moduli).max(axis=1) / shear, 1)
    return rays + (ratios**-powers - 1)[:, None] * changes @ _ONE_AT_A_TIME


def cone_coordinates(rays: Floats) -> Floats:
    """Return z = (log U, ln λ₃) at the ends of the rays: (n, 6) -> (n, 7)."""
    return with_log_axial(log_strain(stretch_of_straight(rays, True)))
