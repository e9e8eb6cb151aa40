"""The strains at which the material is stable, inferred from where solved paths failed.

The stretch at which a path failed is called its *limit*. Only a few directions of loading are ever
solved. So a limit is assumed to hold in every orientation that the cell's approximate symmetries
allow.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh
from scipy.spatial.transform import Rotation

from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tensors import MANDEL, Booleans, Floats, log_strain, to_mandel
from rve_reduced.region import UNBOUNDED_REGION, Region

_ISOTROPIC = 1.2  # no quarter turn changes the stiffness of an isotropic cell by a larger factor
_SIMILAR = 1.6  # a rotation that changes the stiffness by less than this counts as a symmetry
_ANGLES, _SLACK = 24, 0.015  # rotations tried about each axis; the reach that omitted planes add
_FARTHEST = 0.8  # the largest ‖log U‖ at which a copy of a plane is worth keeping
_COMPRESSED = 0.2  # the least share of compression in the stress that makes a mode buckle
_KINKED = 0.3  # the least compressive stress of fibres that buckle, in shear moduli of the cell


def _short_of(limits: Floats) -> Region:
    """Return the strains that stop short of the `limits` (paths, 3, 3), in every orientation.

    A limit is NaN if its path did not fail.
    """
    values = np.log(np.linalg.eigvalsh(limits[np.isfinite(limits).all(axis=(1, 2))]))
    return Region(values / (values**2).sum(axis=1, keepdims=True), np.zeros((0, 6)))


def short_of_histories(limits: Floats, laws: Iterable[ElasticLaw]) -> Region:
    """Return the strains that stop short of the `limits` (paths, 3, 3) of a cell with these laws.

    A cell that yields fails in a shear band, which depends on the direction of the load. So each
    limit cuts off only a cone around its own direction, and has no effect beyond 60° from it. In a
    cell that does not yield, a limit holds in every orientation. Limits that are NaN are ignored.

    >>> short_of_histories(np.full((1, 3, 3), np.nan), []).reach(np.ones(6)).item()
    0.0
    """
    limits = limits[np.isfinite(limits).all(axis=(1, 2))]
    if not len(limits) or not any(law.flow_modulus for law in laws):
        return _short_of(limits)
    strains = np.pad(log_strain(limits), ((0, 0), (0, 1)))
    sizes = np.linalg.norm(strains, axis=1)[:, None, None]
    across = np.broadcast_to(np.diag([1.0] * 6 + [0]), (len(limits), 7, 7))
    cones = np.concatenate([2 * strains[:, None] / sizes, across], axis=1) / sizes
    return replace(UNBOUNDED_REGION, cones=cones)


def _in_mandel(rotations: Floats) -> Floats:
    """Return the matrices (k, 6, 6) by which the rotations (k, 3, 3) act on Mandel components."""
    return to_mandel(rotations[:, None] @ MANDEL @ rotations[:, None].mT)


def _anisotropy(stiffness: Floats, Q: Floats) -> float:
    """Return the largest factor by which the rotation Q (6, 6) changes the energy of any strain."""
    ratios = eigvalsh(Q @ stiffness @ Q.T, stiffness)
    return float(max(ratios.max(), 1 / ratios.min()))


def _near_symmetries(moduli: CellModuli) -> Floats | None:
    """Return the rotations (k, 6, 6) that hardly change the stiffness, or None if all do that."""
    stiffness = (moduli.stiffness + moduli.stiffness.T) / 2
    angles = np.arange(_ANGLES)[:, None] * np.pi / _ANGLES
    about = [_in_mandel(Rotation.from_rotvec(angles * axis).as_matrix()) for axis in np.eye(3)]
    changes = np.array([[_anisotropy(stiffness, Q) for Q in rotations] for rotations in about])
    quarter = changes[:, _ANGLES // 2]
    if quarter.max() < _ISOTROPIC and changes.max() < _SIMILAR:
        return None
    # Take the symmetries of the cube, each followed by a rotation about the most isotropic axis.
    cube = _in_mandel(Rotation.create_group("O").as_matrix())
    limit = max(_ISOTROPIC, min(_SIMILAR, 1.05 * quarter.min()))
    own = np.array([Q for Q in cube if _anisotropy(stiffness, Q) < limit])
    axis = changes.max(axis=1).argmin()
    return (about[axis][changes[axis] < _SIMILAR, None] @ own).reshape(-1, 6, 6)


def _across(normals: Floats, strains: Floats) -> Floats:
    """Return planes normal to the limits' strains, which cut those rays where the `normals` do."""
    return strains * (np.abs(np.vecdot(normals, strains)) / np.vecdot(strains, strains))[:, None]


def _of_compression(normals: Floats, strains: Floats, stiffness: Floats) -> Floats:
    """Return planes through the same limits that cut off no state of pure tension.

    With the stress σ = C e, a plane n · e = 1 reads w : σ = 1, where w = C⁻¹ n. Tension can hasten
    a buckling that it cannot cause by itself, so the tangent plane wrongly cuts off tension far
    away. Therefore only the negative part of w is kept.

    At large strain, C e may show little of the compression. The plane is then tilted towards the
    normal plane of the limit's own ray. A limit that tension has caused keeps its plane.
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


def _needed_planes(planes: Floats, copies: Floats) -> Floats:
    """Return the `planes`, and a few of their `copies` that cut off nearly as much as all would.

    Each plane costs time whenever the model is evaluated.
    """
    rays = np.vstack([copies, np.random.default_rng(0).normal(size=(3000, 6))])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    heights = rays @ copies.T
    wanted, chosen = heights.max(axis=1), list[int]()
    covered = np.maximum((rays @ planes.T).max(axis=1), 1 / _FARTHEST)
    while (wanted / covered).max() > 1 + _SLACK:
        chosen.append(int(heights[(wanted / covered).argmax()].argmax()))
        covered = np.maximum(covered, heights[:, chosen[-1]])
    return np.vstack([planes, copies[chosen]])


def _with_stiff_fibres(limits: Floats, moduli: CellModuli) -> Region:
    """Return the stable region of a cell with stiff fibres along X₃.

    The tension T of the fibres is linear in ln λ₃ and ln J. They kink at about T = −G, where G is
    the shear modulus of the cell.
    """
    rates = np.array([[0, 0, 1.0, 0, 0, 0], [1, 1, 1, 0, 0, 0]])
    slopes = np.linalg.inv(rates @ np.linalg.solve(moduli.stiffness, rates.T))[0]
    tension = slopes @ np.log([np.linalg.norm(limits[..., 2], axis=1), np.linalg.det(limits)])
    kinked = tension < -_KINKED * moduli.shear
    kinking = slopes / tension[kinked].max() if kinked.any() else None
    return replace(_short_of(limits[~kinked]), kinking=kinking)


def _with_symmetric_copies(normals: Floats, moduli: CellModuli) -> Region:
    """Return the region within these planes, and within their symmetric images."""
    if not len(normals) or (rotations := _near_symmetries(moduli)) is None:
        return Region(np.linalg.eigvalsh(np.tensordot(normals, MANDEL, axes=1)), np.zeros((0, 6)))
    stiffness = moduli.stiffness
    copies = np.linalg.solve(stiffness, normals.T).T @ rotations @ stiffness  # rotates w = C⁻¹ n
    return Region(np.zeros((0, 3)), _needed_planes(normals, copies.reshape(-1, 6)))


def stable_region(
    limits: Floats,
    normals: Floats,
    moduli: CellModuli | None,
    axial: bool = False,
    local: Booleans | None = None,
) -> Region:
    """Return the strains that stop short of the stretches at which solved paths failed.

    Where a path buckled, only the strains behind the tangent plane of its onset are cut off. Any
    other limit cuts off all states that go as far in its direction. A cell that keeps its volume
    buckles at the same strain under any pressure, so its planes may cut off tension too.

    Args:
        limits: the stretch at which each path failed, (paths, 3, 3). It is NaN if the path did not
            fail.
        normals: the normal of each path's `Onset`, (paths, 6). It is NaN if the path did not
            buckle.
        moduli: the moduli of the cell at rest, which show its symmetries.
        axial: whether λ₃ has bounds of its own. Stiff fibres that buckle then get a bound on
            `kinking`, because a fixed λ₃ is far from a plane in log U.
        local: whether only a spot of the cell gave way, (paths,). The cell's symmetry does not hold
            for such a spot, so a single plane cuts off the limit's own ray.

    >>> moduli, limit = CellModuli(np.eye(6)), np.diag([0.9, 1, 1])
    >>> region = stable_region(limit[None], np.eye(6)[:1] / np.log(0.9), moduli)
    >>> region.reach(log_strain(np.array([limit, np.diag([2.0, 1, 1])]))).round(6)
    array([1., 0.])
    """
    if not moduli:
        return _short_of(limits)
    if axial and 2 in moduli.stiff_axes:
        return _with_stiff_fibres(limits[np.isfinite(limits).all(axis=(1, 2))], moduli)
    if not (buckled := np.isfinite(normals).all(axis=1)).any():
        return _short_of(limits)
    region, strains = _short_of(limits[~buckled]), log_strain(limits[buckled])
    normals = normals[buckled]
    if not moduli.keeps_volume:
        normals = _of_compression(normals, strains, moduli.stiffness)
    else:
        across = _across(normals, strains)
        spots = np.zeros(len(normals), dtype=bool) if local is None else local[buckled]
        region = replace(region, planes=across[spots])
        normals = np.where(np.vecdot(normals, strains)[:, None] > 0, normals, across)[~spots]
    return region.within(_with_symmetric_copies(normals, moduli))
