"""The strains at which the material is stable, from where solved paths ended.

Only a few directions of loading are ever solved, so a limit is taken to hold in every orientation
in which the cell looks alike.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh
from scipy.spatial.transform import Rotation

from equino_core.loads.ranges import short_of
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import MANDEL, Booleans, Floats, log_strain, to_mandel
from rve_reduced.region import Region

_ISOTROPIC, _ALIKE = 1.2, 1.6
"""The most by which the stiffness may change: in any quarter turn of a cell that counts as
isotropic, and in a turn after which the cell counts as alike."""
_TURNS, _SLACK = 24, 0.015
_FARTHEST = 0.8  # the largest ‖log U‖ at which a copy of a plane is worth keeping
_COMPRESSED = 0.2  # the least share of compression in what makes a mode buckle
_KINKED = 0.3  # the least compressive stress of fibres that buckle, in shear moduli of the cell


def _in_mandel(rotations: Floats) -> Floats:
    """(k, 3, 3) -> (k, 6, 6)"""
    return to_mandel(rotations[:, None] @ MANDEL @ rotations[:, None].mT)


def _change(stiffness: Floats, turn: Floats) -> float:
    """The largest factor by which a turn (6, 6) changes the energy of any strain."""
    ratios = eigvalsh(turn @ stiffness @ turn.T, stiffness)
    return float(max(ratios.max(), 1 / ratios.min()))


def _alike(moduli: CellModuli) -> Floats | None:
    """The turns (k, 6, 6) after which the cell looks alike; None if it does after any."""
    stiffness = (moduli.stiffness + moduli.stiffness.T) / 2
    angles = np.arange(_TURNS)[:, None] * np.pi / _TURNS
    about = [_in_mandel(Rotation.from_rotvec(angles * axis).as_matrix()) for axis in np.eye(3)]
    changes = np.array([[_change(stiffness, turn) for turn in turns] for turns in about])
    quarter = changes[:, _TURNS // 2]
    if quarter.max() < _ISOTROPIC and changes.max() < _ALIKE:
        return None
    # The cube's own turns, each followed by any turn about the roundest axis.
    cube = _in_mandel(Rotation.create_group("O").as_matrix())
    limit = max(_ISOTROPIC, min(_ALIKE, 1.05 * quarter.min()))
    own = np.array([turn for turn in cube if _change(stiffness, turn) < limit])
    axis = changes.max(axis=1).argmin()
    return (about[axis][changes[axis] < _ALIKE, None] @ own).reshape(-1, 6, 6)


def _across(normals: Floats, strains: Floats) -> Floats:
    """Planes across the limits' own rays, which cut those where the `normals` do."""
    return strains * (np.abs(np.vecdot(normals, strains)) / np.vecdot(strains, strains))[:, None]


def _of_compression(normals: Floats, strains: Floats, stiffness: Floats) -> Floats:
    """Planes through the same limits that cut no state of pure tension, if those are compressed.

    With σ = C e the plane is w : σ = 1, for w = C⁻¹ n. Tension can hasten a buckling that it cannot
    cause, so a tangent plane cuts tension far away. Only the negative part of w is kept. At large
    strain C e may show little of the compression; the plane then lies across the limit's own ray.
    """
    w = np.tensordot(np.linalg.solve(stiffness, normals.T).T, MANDEL, axes=1)
    values, axes = np.linalg.eigh(w)
    planes = to_mandel(axes * np.minimum(values, 0)[:, None] @ axes.mT) @ stiffness
    heights, own = (np.vecdot(n, strains)[:, None] for n in (normals, planes))
    shares = own / np.abs(heights)
    tilted = (shares > 0) * planes + (1 - np.maximum(shares, 0)) * _across(normals, strains)
    planes = np.where(shares > _COMPRESSED, planes / np.maximum(shares, _COMPRESSED), tilted)
    of_tension = (values[:, 2:] > -values[:, :1]) & (heights > 0) & (shares <= _COMPRESSED)
    return np.where(of_tension, normals, planes)


def _needed(planes: Floats, copies: Floats) -> Floats:
    """The `planes`, and the few of their `copies` that cut nearly all that those cut.

    Each plane costs time whenever the model is asked.
    """
    rays = np.vstack([copies, np.random.default_rng(0).normal(size=(3000, 6))])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    heights = rays @ copies.T
    wanted, chosen = heights.max(axis=1), list[int]()
    have = np.maximum((rays @ planes.T).max(axis=1), 1 / _FARTHEST)
    while (wanted / have).max() > 1 + _SLACK:
        chosen.append(int(heights[(wanted / have).argmax()].argmax()))
        have = np.maximum(have, heights[:, chosen[-1]])
    return np.vstack([planes, copies[chosen]])


def _with_stiff_fibres(limits: Floats, moduli: CellModuli) -> Region:
    """The fibres' tension T is linear in ln λ₃ and ln J, and they kink at about T = −G."""
    rates = np.array([[0, 0, 1.0, 0, 0, 0], [1, 1, 1, 0, 0, 0]])
    slopes = np.linalg.inv(rates @ np.linalg.solve(moduli.stiffness, rates.T))[0]
    tension = slopes @ np.log([np.linalg.norm(limits[..., 2], axis=1), np.linalg.det(limits)])
    kinked = tension < -_KINKED * moduli.shear
    kinking = slopes / tension[kinked].max() if kinked.any() else None
    return replace(short_of(limits[~kinked]), kinking=kinking)


def _in_every_likeness(normals: Floats, moduli: CellModuli) -> Region:
    """The strains behind none of these planes, in any orientation in which the cell looks alike."""
    if not len(normals) or (turns := _alike(moduli)) is None:
        return Region(np.linalg.eigvalsh(np.tensordot(normals, MANDEL, axes=1)), np.zeros((0, 6)))
    stiffness = moduli.stiffness
    copies = np.linalg.solve(stiffness, normals.T).T @ turns @ stiffness  # w is turned, not n
    return Region(np.zeros((0, 3)), _needed(normals, copies.reshape(-1, 6)))


def stable_region(
    limits: Floats,
    normals: Floats,
    moduli: CellModuli | None,
    axial: bool = False,
    local: Booleans | None = None,
) -> Region:
    """The strains short of the `limits` (paths, 3, 3), which are NaN where a path did not end.

    Where a path buckled, its row of `normals` (paths, 6) is that of its `Onset`, and only what
    lies behind that plane is cut off. Other limits cut all states that go as far their way.
    In a range with `axial` bounds, stiff fibres that buckle get a bound on `kinking`, for a fixed
    λ₃ is far from a plane in log U.

    A cell that keeps its volume buckles at the same strain under any pressure, so its planes keep
    their tension. If only a spot of it gave way, as `local` (paths,) says, the cell's symmetry does
    not hold for that spot: one plane cuts the limit's own ray.

    >>> moduli, limit = CellModuli(np.eye(6)), np.diag([0.9, 1, 1])
    >>> region = stable_region(limit[None], np.eye(6)[:1] / np.log(0.9), moduli)
    >>> region.reach(log_strain(np.array([limit, np.diag([2.0, 1, 1])]))).round(6)
    array([1., 0.])
    """
    if not moduli:
        return short_of(limits)
    if axial and 2 in moduli.stiff_axes:
        return _with_stiff_fibres(limits[np.isfinite(limits).all(axis=(1, 2))], moduli)
    if not (buckled := np.isfinite(normals).all(axis=1)).any():
        return short_of(limits)
    region, strains = short_of(limits[~buckled]), log_strain(limits[buckled])
    normals = normals[buckled]
    if not moduli.keeps_volume:
        normals = _of_compression(normals, strains, moduli.stiffness)
    else:
        across = _across(normals, strains)
        spots = np.zeros(len(normals), dtype=bool) if local is None else local[buckled]
        region = replace(region, planes=across[spots])
        normals = np.where(np.vecdot(normals, strains)[:, None] > 0, normals, across)[~spots]
    return region.within(_in_every_likeness(normals, moduli))
