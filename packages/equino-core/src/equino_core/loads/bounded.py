"""Map points of the unit cube to stretches within `loads.principal` and `loads.axial`."""

import numpy as np
from scipy.spatial.transform import Rotation

from rve_contracts.study.sections import Bounds
from rve_mechanics.tensors import Floats

_GRID = np.linspace(0, 1, 33)


def principal_stretches(unit: Floats, principal: Bounds, volume: Bounds) -> Floats:
    """Return principal stretches (n, 3) within `principal`, whose products are within `volume`.

    The last column of `unit` (n, 3) gives the volume. At one volume, the logarithms of the allowed
    stretches fill a hexagon or a triangle. The first two columns map uniformly onto that polygon,
    by inverse transform sampling. The faces of the cube map onto its boundary.
    """
    low, high = np.log(principal)
    least, most = np.clip(volume, principal[0] ** 3, principal[1] ** 3)
    log_J = np.log(least + unit[:, 2:] * (most - least))

    def chord(first: Floats) -> tuple[Floats, Floats]:
        return np.maximum(low, log_J - first - high), np.minimum(high, log_J - first - low)

    start, end = np.maximum(low, log_J - 2 * high), np.minimum(high, log_J - 2 * low)
    lower, upper = chord(start + _GRID * (end - start))
    strips = (upper - lower)[:, 1:] + (upper - lower)[:, :-1] + 1e-12
    before = np.cumsum(strips, axis=1) - strips
    covered = np.clip((unit[:, :1] * strips.sum(axis=1, keepdims=True) - before) / strips, 0, 1)
    first = start + covered.mean(axis=1, keepdims=True) * (end - start)
    lower, upper = chord(first)
    second = lower + unit[:, 1:2] * (upper - lower)
    return np.exp(np.hstack([first, second, log_J - first - second]))


def with_axial_stretch(stretches: Floats, axial: Floats, unit: Floats) -> Floats:
    """Return the U (n, 3, 3) with these principal `stretches` whose λ₃ is nearest to `axial` (n,).

    In the principal axes of U, the direction X₃ is a unit vector n with Σ λₐ² nₐ² = λ₃². Such
    vectors form a cone. The first column of `unit` (n, 2) rotates U about X₃, and the second moves
    n around the cone.
    """
    stretches = np.sort(stretches, axis=1)
    small, middle, large = (stretches**2).T
    goal, zero = np.clip(axial**2, small, large), np.zeros(len(axial))

    def share(below: Floats, above: Floats) -> Floats:
        return np.clip((goal - below) / np.maximum(above - below, 1e-15), 0, 1)

    outer, lower, upper = share(small, large), share(small, middle), share(middle, large)
    one_end = np.array([1 - outer, zero, outer])  # the nₐ² lie on a line segment
    other_end = np.where(goal < middle, [1 - lower, lower, zero], [zero, 1 - upper, upper])
    angle = np.pi * (unit[:, 1] - 0.5)
    n1, n2, n3 = np.sqrt(np.cos(angle) ** 2 * one_end + np.sin(angle) ** 2 * other_end)
    tilt, swing = np.arccos(np.minimum(n3, 1)), np.arctan2(np.copysign(n2, angle), -n1)
    Q = Rotation.from_euler("ZYZ", np.transpose([2 * np.pi * unit[:, 0], tilt, swing])).as_matrix()
    return Q * stretches[:, None] @ Q.mT


def clip_axial(strain: Floats, axial: Bounds) -> None:
    """Bring λ₃ of each `straight_strain` (..., 6) within `axial`, in place and at equal volume."""
    excess = strain[..., 2:3] - np.clip(strain[..., 2:3], *np.subtract(axial, 1))
    strain[..., :3] += excess * [0.5, 0.5, -1]
