"""Find the continuation of a trained energy, from that energy and its range alone."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import nnls

from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import MANDEL, TRACE, Floats, principal, to_mandel
from rve_reduced.beyond.continuation import Continuation
from rve_reduced.beyond.far_energy import FarEnergy
from rve_reduced.beyond.gauge import POWER, Gauge
from rve_reduced.polynomial import Polynomial
from rve_reduced.region import Region
from rve_reduced.stiff_energy import UNBOUNDED, StiffEnergy, add_stiff_stress, stiff_derivatives

_AXIAL = np.eye(6)[2]
_RAYS, _NORMALS = 3000, 160
_LEAST_BREADTH = 0.15
"""The gauge's breadth in a direction in which the range is thin, over its largest breadth."""
_SCHEDULES = ((1.5, 0.3), (1.3, 0.3), (1.15, 0.3), (1.02, 0.3), (1.02, 0.15))
"""The candidates for the onset and the width of the transition. The fit takes the first with which
the energy grows along the most rays. A narrow width hinders Newton's method."""
_DEVIATORIC = ((2.0, -2 / 3), (-2.0, 2 / 3), (1.0, -1 / 3), (4.0, -4 / 3))
_COMPRESSIBLE = ((2.0, 0.0), (-2.0, 2.0), (0.0, 1.0), (0.0, 2.0), (0.0, -1.0))
"""α and β of the isotropic terms: those of the usual laws of rubber, and functions of J."""
_LEAST_GROWTH = 0.1
"""The least growth of the energy along a ray, over that of V. It is a margin for untried rays."""
_LEAST_SHEAR, _LEAST_BULK = 0.05, 0.01
"""The shares of the cell's moduli that V has at least, so that it grows in every direction."""


def _less_steep(normals: Floats, trace: Floats, ends: Floats, steepest: float) -> Floats:
    """Return planes like `normals`, whose slope by ln J is at most `steepest`.

    Within the bounds `ends` ln J ≤ 1, they cut off no more than the given planes do. `trace` · e is
    ln J. A limit that depends on the pressure has a slope of about κ/G.
    """
    if not ends.min(initial=0) < 0 < ends.max(initial=0):
        return normals
    slopes = normals @ trace / 3
    excess = slopes - slopes.clip(-steepest, steepest)
    slack = np.maximum(-excess / ends.min(), -excess / ends.max())
    return (normals - np.outer(excess, trace)) / (1 + slack[:, None])


def _without_thin_sides(region: Region, stiff: StiffEnergy | None) -> Region:
    """Return a region around `region` that is not thin where the `stiff` part bears the stress."""
    if not stiff:
        return replace(region, axial=None, kinking=None)
    widest = region.at_any_volume()
    deviators = np.random.default_rng(0).normal(size=(500, 6))
    deviators -= np.outer(deviators @ TRACE, TRACE / 3)
    deviators /= replace(widest, axial=None).reach(deviators)[:, None]
    logs = np.linalg.eigvalsh(np.tensordot(deviators, MANDEL, axes=1))
    steepest = 1 / (_LEAST_BREADTH * np.abs(logs).max())
    ends = region.principal[np.ptp(region.principal, axis=1) == 0]
    sides = _less_steep(widest.principal, np.ones(3), ends, steepest)
    planes = _less_steep(region.planes, TRACE, ends, steepest)
    if region.axial is not None:
        # By Hoeffding's lemma, e₃₃ ≤ ln λ₃ ≤ e₃₃ + (largest − least eigenvalue)²/4.
        shortest = 1 / (1 / region.axial[0] - np.ptp(logs, axis=1).max() ** 2 / 4)
        bounds = np.clip([shortest, region.axial[1]], -steepest, steepest)
        planes = np.vstack([planes, np.outer(bounds, _AXIAL)])
    return Region(np.vstack([sides, ends.clip(-steepest, steepest)]), planes)


def _boundary_strains(region: Region) -> Floats:
    """Return strains (n, 6) spread over the region's boundary, whatever its proportions."""
    rng, spread = np.random.default_rng(0), np.eye(6)
    for count in (300, 300, 300, _RAYS):
        rays = rng.normal(size=(count, 6)) @ spread
        boundary = rays / region.reach(rays)[:, None]
        spread = np.linalg.cholesky(boundary.T @ boundary / count).T
    # Random rays seldom meet the corners, which hold most of the volume.
    rays = rng.normal(size=(5 * _RAYS, 6)) @ spread
    more = rays / region.reach(rays)[:, None]
    distance = np.linalg.norm(more @ np.linalg.inv(spread), axis=1)
    boundary[::2] = more[np.argsort(rng.exponential(size=len(more)) / distance**10)[: _RAYS // 2]]
    return boundary


def _farthest(gauge: Gauge, region: Region, boundary: Floats) -> float:
    """Return the largest ρ in the region, by a random search from the largest on the `boundary`."""
    rng, best = np.random.default_rng(0), boundary
    for step in 0.3 * 0.7 ** np.arange(12):
        best = best[np.argsort(-gauge(best))[:40]]
        trials = np.tile(best, (8, 1)) + step * rng.choice(boundary, 320) * rng.normal(
            size=(320, 1)
        )
        best = np.vstack([best, trials / region.reach(trials)[:, None]])
    return float(gauge(best).max())


def _gauge(region: Region, boundary: Floats) -> Gauge:
    """Return a gauge of tangent planes that is near 1 on the `boundary`, and at most 1."""
    normals = region.normals(boundary[:1500])
    heights = np.maximum(boundary[:1500] @ normals.T, 0)
    chosen, covered = list[int](), np.zeros(len(heights))
    while len(chosen) < _NORMALS and covered.min() < 0.999:
        chosen.append(int(covered.argmin()))
        covered = np.maximum(covered, heights[:, chosen[-1]])
    weights = nnls(heights[:, chosen] ** POWER, np.ones(len(heights)))[0]
    gauge = Gauge((normals[chosen] * weights[:, None] ** (1 / POWER))[weights > 0])
    return Gauge(gauge.normals / _farthest(gauge, region, boundary))


def _directions(stiffness: Floats) -> Floats:
    """Return the n (k, 6) of the directed terms: stretches along 13 axes, and the eigenmodes."""
    axes = np.array([a for a in product((0, 1, -1), repeat=3) if a > (0, 0, 0)], dtype=float)
    dyads = to_mandel(axes[:, :, None] * axes[:, None]) / np.vecdot(axes, axes)[:, None]
    modes = np.vstack([np.eye(6)[3:], np.linalg.eigh(stiffness)[1].T])
    return np.vstack([2 * dyads, dyads / 2, -dyads / 2, modes / 2, -modes / 2])


def _far_energy(
    energy: Polynomial, stiff: StiffEnergy | None, axial: bool, boundary: Floats
) -> FarEnergy:
    """Return the positive sum of terms whose stress is nearest to the `energy`'s on the `boundary`.

    The stresses that a `stiff` part bears are left out of the fit.
    """
    strain, slope = np.vstack([boundary[:300], boundary[300:600] / 2]), energy.derivative()
    stiffness, stress = slope.coefficients[1:7], slope(strain)
    borne = np.array([TRACE, _AXIAL][: bool(stiff) * (1 + axial)]).reshape(-1, 6)
    free = np.eye(6) - np.linalg.pinv(borne) @ borne
    exponents = _DEVIATORIC if stiff else _DEVIATORIC + _COMPRESSIBLE
    normals = _directions(stiffness) @ free
    normals = normals[np.linalg.norm(normals, axis=1) > 0.1]
    logs, axes = principal(strain)
    rates = [alpha * np.eye(3) + beta for alpha, beta in exponents]
    terms = [to_mandel(axes * (np.expm1(logs @ r) @ r)[:, None] @ axes.mT) for r in rates]
    terms += [np.expm1(strain @ n)[:, None] * n for n in normals]
    sizes = np.linalg.norm(stress @ free, axis=1)[:, None]
    sizes = np.maximum(sizes, 0.2 * np.median(sizes))
    columns = np.stack([(term @ free / sizes).ravel() for term in terms], axis=1)
    norms = np.linalg.norm(columns, axis=0)
    ridge = np.diag(np.repeat([1e-3, 0.1], [len(exponents), len(normals)]))
    goal = np.append((stress @ free / sizes).ravel(), np.zeros(len(ridge)))
    c = nnls(np.vstack([columns / norms, ridge]), goal)[0] / norms
    isotropic = np.column_stack([c[: len(exponents)], exponents])
    bulk = stiff.bulk if stiff else 1 / np.linalg.pinv(stiffness)[:3, :3].sum()
    isotropic[0, 0] = max(isotropic[0, 0], _LEAST_SHEAR * CellModuli(stiffness).shear / 2)
    isotropic = np.vstack([isotropic, [_LEAST_BULK * bulk / 3, 0, -1]])
    directed = np.column_stack([c[len(exponents) :], normals])
    return FarEnergy(isotropic[isotropic[:, 0] > 0], directed[directed[:, 0] > 0])


def _stiff_bounds(
    energy: Polynomial, region: Region, stiff: StiffEnergy | None, boundary: Floats
) -> Floats:
    """Return the bounds (2, 2) of J − 1 and λ₃ − 1 at the largest onset.

    The lower bound of λ₃ − 1 lets the fibres bear a stress of at least the shear modulus.
    """
    logs = np.array([[-UNBOUNDED, UNBOUNDED]] * 2)
    if not stiff:
        return logs
    ends = region.principal[np.ptp(region.principal, axis=1) == 0, 0]
    log_J = 1 / ends if len(ends) == 2 else 1.2 * boundary @ TRACE
    logs[0] = np.expm1(_SCHEDULES[0][0] * np.array([log_J.min(), log_J.max()]))
    if region.axial is not None:
        logs[1] = np.expm1(_SCHEDULES[0][0] / region.axial)
        shear = CellModuli(energy.derivative().coefficients[1:7]).shear
        logs[1, 0] = min(logs[1, 0], -shear / (2 * stiff.coefficients[0, 2]))
    return logs


def _stiff_rate(table: Floats, logs: Floats, axes: Floats) -> Floats:
    """Return e · ∂S/∂e (n,), for the strains e with these eigenvalues (n, 3) and axes (n, 3, 3)."""
    U, rate = (axes * x[:, None] @ axes.mT for x in (np.exp(logs), logs * np.exp(logs)))
    F = U.reshape(-1, 9)
    P = add_stiff_stress(table, 0.0, stiff_derivatives(table, None, F), F)
    return np.vecdot(P, rate.reshape(-1, 9))


def _falling_rays(
    extrapolation: Continuation, energy: Polynomial, stiff: StiffEnergy | None, rays: Floats
) -> int:
    """Count the `rays` (n, 6) along which the energy falls where it leaves the polynomial."""
    rays = rays / extrapolation.gauge(rays)[:, None]
    logs, axes = principal(rays)
    slope, far = energy.derivative(), extrapolation.far
    falls = np.zeros(len(rays), dtype=bool)
    for beyond in (-0.4, 0.0, 0.3, 0.6, 1.0, 1.5):
        t = np.tanh(max(beyond, 0))
        scale, pulled = (1 + extrapolation.width * x for x in (beyond, min(beyond, t)))
        near_rate = np.vecdot(slope(pulled * rays), rays) - far.radial_rate(rays, logs, pulled)
        rate = (1 - _LEAST_GROWTH) * far.radial_rate(rays, logs, scale) + (1 - t * t) * near_rate
        if stiff:
            rate += _stiff_rate(stiff.table(extrapolation.stiff_bounds), scale * logs, axes) / scale
        falls |= rate <= 0
    return int(falls.sum())


def fit_continuation(
    energy: Polynomial, region: Region, stiff: StiffEnergy | None = None
) -> Continuation:
    """Return the continuation of a law's polynomial `energy`, for its range and stiff part."""
    wide = _without_thin_sides(region, stiff)
    boundary = _boundary_strains(wide)
    gauge = _gauge(wide, boundary)
    far = _far_energy(energy, stiff, region.axial is not None, boundary)
    bounds = _stiff_bounds(energy, region, stiff, boundary)
    # Where the volume changes, its energy hides all else.
    rays = boundary - np.outer(boundary @ TRACE, TRACE / 3) if stiff else boundary
    tried: list[tuple[int, Continuation]] = []
    for onset, width in _SCHEDULES:
        extrapolation = Continuation(Gauge(gauge.normals / onset), width, far, onset, bounds)
        tried.append((_falling_rays(extrapolation, energy, stiff, rays), extrapolation))
        if not tried[-1][0]:
            break
    return min(tried, key=lambda trial: trial[0])[1]
