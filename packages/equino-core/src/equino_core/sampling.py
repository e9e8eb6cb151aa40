"""Load paths from Latin hypercubes of (λ₁, λ₂, J, θ₁, θ₂, θ₃).

A path runs from the identity, linear in λ₁, λ₂ and J at fixed angles, with
F̄ = Qᵀ diag(λ₁, λ₂, J/(λ₁λ₂)) Q and Q = Rz(θ₁) Ry(θ₂) Rx(θ₃).
"""

import math
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from rve_contracts.errors import InputError
from rve_contracts.study import LoadSettings, ModelSettings
from rve_contracts.tensors import Floats, Integers, green_strain

POOL = 5000
DEGREE = 6
_FILTER_DISTANCE = 0.15
_SNAPSHOTS, _TESTS, _UNSUPERVISED = range(3)  # independent streams of one seed


def hypercube(count: int, seed: int, stream: int) -> Floats:
    """(count, 6) in the unit cube."""
    return qmc.LatinHypercube(6, rng=np.random.default_rng([seed, stream])).random(count)


def paths_from(unit: Floats, loads: LoadSettings, increments: int, share: float = 1.0) -> Floats:
    """The paths (n, increments, 3, 3) of points of the unit cube, or their first `share`."""
    angles = ((0, np.pi), (-np.pi / 2, np.pi / 2), (-np.pi, np.pi))
    lower, upper = np.array([loads.stretch, loads.stretch, loads.volume, *angles]).T
    ends = lower + unit * (upper - lower)
    t = share * np.arange(1, increments + 1) / increments
    stretches = 1 + t[:, None] * (ends[:, None, :3] - 1)
    stretches[..., 2] /= stretches[..., 0] * stretches[..., 1]
    Q = Rotation.from_euler("ZYX", ends[:, 3:]).as_matrix().reshape(-1, 1, 3, 3)
    F = Q.mT * stretches[..., None, :] @ Q
    return (F + F.mT) / 2


def filtered(paths: Floats, most: int | None = None) -> Integers:
    """The paths that add something, in order, up to `most` of them.

    With N the squared norm, a state a is N(Ēa − Ēb) / max(N(Ēb), max N(Ē) / 3) from a kept state
    b. A path stays if one of its states is farther than 0.15 from all the kept ones.
    """
    strains = green_strain(paths)
    sizes = (strains**2).sum(axis=-1)
    radii = _FILTER_DISTANCE * np.maximum(sizes, sizes.max() / 3)
    kept, known, margins = [0], strains[0], (radii - sizes)[0]
    for k in range(1, len(paths)):
        if len(kept) == most:
            break
        if (sizes[k] > (2 * strains[k] @ known.T + margins).max(axis=1)).any():
            kept.append(k)
            known, margins = np.vstack([known, strains[k]]), np.append(margins, radii[k] - sizes[k])
    return np.array(kept)


def _first_filtered(paths: Floats, count: int) -> Floats:
    """`count` paths: those that pass the filter, then others if they are too few."""
    kept = filtered(paths, count)
    return paths[np.append(kept, np.setdiff1d(np.arange(len(paths)), kept))[:count]]


def snapshot_pool(loads: LoadSettings) -> Floats:
    """The paths that snapshots may come from: wholly within ‖Ē‖ ≤ β max ‖Ē‖.

    Where β is so small that few whole paths fit, the first parts of paths stand in.
    """
    unit = hypercube(POOL, loads.seed, _SNAPSHOTS)
    paths = paths_from(unit, loads, loads.increments)
    limit = loads.beta * np.linalg.norm(green_strain(paths), axis=-1).max()
    share = 1.0
    while True:
        inside = np.linalg.norm(green_strain(paths), axis=-1).max(axis=1) <= limit
        if inside.sum() >= max(loads.snapshot_paths, POOL // 20):
            return paths[inside]
        share *= 0.8
        paths = paths_from(unit, loads, loads.increments, share)


def snapshot_paths(loads: LoadSettings) -> Floats:
    """The paths to solve for the bases, (snapshot_paths, increments, 3, 3).

    A larger count extends a smaller one.
    """
    return _first_filtered(snapshot_pool(loads), loads.snapshot_paths)


def unseen_paths(loads: LoadSettings) -> Floats:
    """The test paths: a plain Latin hypercube of their own."""
    if not loads.test_paths:
        return np.empty((0, loads.increments, 3, 3))
    return paths_from(hypercube(loads.test_paths, loads.seed, _TESTS), loads, loads.increments)


def filtered_unsupervised(loads: LoadSettings, count: int | None = None) -> Floats:
    """The paper's training paths, of ten increments: all that pass the filter, or `count`."""
    paths = paths_from(hypercube(max(POOL, count or 0), loads.seed, _UNSUPERVISED), loads, 10)
    return paths[filtered(paths)] if count is None else _first_filtered(paths, count)


def unsupervised_count(settings: ModelSettings) -> int:
    """The default recipe's number of training paths. Raises InputError if it is set too low.

    A path is nearly a ray, and so determines one term of the polynomial's highest degree.
    """
    degree = settings.degree or DEGREE
    terms = math.comb(degree + 5, 5)
    count = settings.unsupervised_paths or max(200, round(3.25 * terms))
    if settings.recipe == "default" and count < 2 * terms:
        raise InputError(
            f"model.unsupervised_paths is {count}: too few for a polynomial of degree {degree}. "
            f"Take at least {2 * terms}, or lower model.degree."
        )
    return count


def _padded(bounds: tuple[float, float], half_width: float) -> tuple[float, float]:
    middle = sum(bounds) / 2
    return min(bounds[0], middle / (1 + half_width)), max(bounds[1], middle * (1 + half_width))


def covering_unsupervised(loads: LoadSettings, count: int) -> Floats:
    """The default recipe's training paths, of five increments.

    A polynomial is worst at the rim of its data, so the ends crowd towards the faces of the box,
    some sit on its corners, and all orientations are equally likely. A range without width is
    widened a little: the tangent needs states on both sides of it.
    """
    unit = hypercube(count, loads.seed, _UNSUPERVISED)
    unit[:, :3] = (unit[:, :3] + np.sin(np.pi / 2 * unit[:, :3]) ** 2) / 2
    corners = min(count, max(8, count // 16))
    unit[:corners, :3] = np.resize(list(product((0.0, 1.0), repeat=3)), (corners, 3))
    unit[:, 4] = 0.5 + np.arcsin(2 * unit[:, 4] - 1) / np.pi
    least = 0.05 * np.abs(np.log([*loads.stretch, *loads.volume])).max()
    box = {"stretch": _padded(loads.stretch, least), "volume": _padded(loads.volume, least)}
    return paths_from(unit, loads.model_copy(update=box), 5)
