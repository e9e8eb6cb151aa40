"""The principal stretches and axes of F, without a branch or a loop.

The same code runs on arrays of components and, compiled, on single numbers. It finds the eigenvalue
that lies farthest from the other two, which is well conditioned, and then needs one rotation in the
plane across its axis. So the axes are orthonormal even where stretches repeat.
"""

from typing import Any

import numpy as np


def principal_frame(F: Any) -> Any:
    """From the nine entries of F: the eigenvalues of FᵀF − I (three), and then each one's axis.

    >>> np.sort(principal_frame(np.diag([2.0, 1, 3]).ravel())[:3]).round(12) + 0
    array([0., 3., 8.])
    """
    h11, h12, h13, h21, h22, h23, h31, h32, h33 = F
    h11, h22, h33 = h11 - 1, h22 - 1, h33 - 1  # so that small strains keep all their digits
    xx = 2 * h11 + h11 * h11 + h21 * h21 + h31 * h31
    yy = 2 * h22 + h12 * h12 + h22 * h22 + h32 * h32
    zz = 2 * h33 + h13 * h13 + h23 * h23 + h33 * h33
    xy = h12 + h21 + h11 * h12 + h21 * h22 + h31 * h32
    xz = h13 + h31 + h11 * h13 + h21 * h23 + h31 * h33
    yz = h23 + h32 + h12 * h13 + h22 * h23 + h32 * h33

    # The deviator over its size has the characteristic equation x³ − 3x = det.
    mean = (xx + yy + zz) / 3
    xx, yy = (2 * xx - yy - zz) / 3, (2 * yy - xx - zz) / 3
    xy = xy + 1e-20 * np.abs(mean) + 1e-100  # which gives a sphere some axes
    zz = -xx - yy
    size = np.sqrt((xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    xx, yy, zz, xy, xz, yz = xx / size, yy / size, zz / size, xy / size, xz / size, yz / size
    det = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    x = np.copysign(1.73214 + np.abs(det) * (0.16385 - 0.01502 * np.abs(det)), det)
    x = (2 * x * x * x + det) / (3 * x * x - 3)  # Newton's method, from within 1e-3
    x = (2 * x * x * x + det) / (3 * x * x - 3)
    x = (2 * x * x * x + det) / (3 * x * x - 3)

    # The adjugate of the shifted deviator is a multiple of n ⊗ n. Its largest row gives n.
    a, b, c = xx - x, yy - x, zz - x
    nxx, nyy, nzz = b * c - yz * yz, a * c - xz * xz, a * b - xy * xy
    nxy, nxz, nyz = xz * yz - xy * c, xy * yz - xz * b, xy * xz - yz * a
    first = 1.0 * ((nxx >= nyy) & (nxx >= nzz))
    second = (1 - first) * (nyy >= nzz)
    third = 1 - first - second
    n1 = first * nxx + second * nxy + third * nxz
    n2 = first * nxy + second * nyy + third * nyz
    n3 = first * nxz + second * nyz + third * nzz
    scale = np.copysign(1 / np.sqrt(n1 * n1 + n2 * n2 + n3 * n3), n3)
    n1, n2, n3 = scale * n1, scale * n2, scale * n3

    # u and v are the first two axes of the rotation that takes X₃ to n.
    k = 1 / (1 + n3)
    u1, u2, u3 = 1 - k * n1 * n1, -k * n1 * n2, -n1
    v1, v2, v3 = u2, 1 - k * n2 * n2, -n2
    w1, w2, w3 = (
        xx * u1 + xy * u2 + xz * u3,
        xy * u1 + yy * u2 + yz * u3,
        xz * u1 + yz * u2 + zz * u3,
    )
    uu, uv = w1 * u1 + w2 * u2 + w3 * u3, w1 * v1 + w2 * v2 + w3 * v3
    gap = -x - 2 * uu
    tan = 2 * uv / (gap + np.copysign(np.sqrt(gap * gap + 4 * uv * uv) + 1e-100, gap))
    cos = 1 / np.sqrt(1 + tan * tan)
    sin, y = tan * cos, uu - tan * uv
    return (
        mean + size * x, mean + size * y, mean - size * (x + y),
        n1, n2, n3,
        cos * u1 - sin * v1, cos * u2 - sin * v2, cos * u3 - sin * v3,
        sin * u1 + cos * v1, sin * u2 + cos * v2, sin * u3 + cos * v3,
    )  # fmt: skip
