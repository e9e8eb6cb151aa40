"""The eigensystem of a symmetric 3 × 3 tensor, in traced arithmetic without branches.

The method first finds the eigenvalue that lies farthest from the other two, which is well
conditioned, and its axis. One Jacobi rotation in the plane normal to that axis gives the other two.
So the axes are orthonormal even where eigenvalues repeat.
"""

from typing import Any

import numpy as np

from rve_mechanics.tensors import cofactor, determinant
from rve_mechanics.tracing.values import Number, sqrt, where

_TINY = 1e-100  # it avoids 0/0 where eigenvalues are equal, and its square does not underflow


def _deviator(S: Any) -> Any:
    """Return the deviator of S. It has no trace, despite round-off, and it is never zero."""
    D = S.copy()
    D[0, 0] = (2 * S[0, 0] - S[1, 1] - S[2, 2]) / 3
    D[1, 1] = (2 * S[1, 1] - S[0, 0] - S[2, 2]) / 3
    D[2, 2] = -D[0, 0] - D[1, 1]
    D[0, 1] = D[1, 0] = S[0, 1] + _TINY
    return D


def _farthest_eigenvalue(D: Any) -> Number:
    """Return the root of x³ − 3x = det D that lies farthest from the other two."""
    det = determinant(D.ravel())
    sign = where(det, 1.0, -1.0)
    size = sign * det
    x = 1.73214 + size * (0.16385 - 0.01502 * size)  # a fit, with an error below 1e-3
    for _ in range(3):  # Newton's method
        x = (2 * x**3 + size) / (3 * x**2 - 3)
    return sign * x


def eigensystem(S: Any) -> tuple[Any, Any]:
    """Return the eigenvalues (3,) of a symmetric tensor in no order, and their axes as columns."""
    D = _deviator(S)
    size = sqrt(np.sum(D * D) / 6)
    D = D / size  # its characteristic equation is now x³ − 3x = det D
    x = _farthest_eigenvalue(D)

    # The adjugate of D − x I is a positive multiple of n ⊗ n. Its largest row gives the axis n.
    rows = np.reshape(cofactor((D - np.diag([x, x, x])).ravel()), (3, 3))
    first = where(rows[0, 0] - rows[1, 1], 1.0, 0.0)
    last = where(rows[2, 2] - first * rows[0, 0] - (1 - first) * rows[1, 1], 1.0, 0.0)
    n = np.array([(1 - last) * first, (1 - last) * (1 - first), last]) @ rows
    n = n * (where(n[2], 1.0, -1.0) / sqrt(n @ n))

    # u and v are the first two axes of the rotation that takes X₃ to n.
    k = -1 / (1 + n[2])
    u = np.array([1 + k * n[0] * n[0], k * n[0] * n[1], -n[0]])
    v = np.array([u[1], 1 + k * n[1] * n[1], -n[1]])

    shear = 2 * (D @ u @ v)
    gap = -x - 2 * (D @ u @ u)  # v·Dv − u·Du, because D has no trace
    tangent = shear / (gap + where(gap, 1.0, -1.0) * (sqrt(gap**2 + shear**2) + _TINY))
    cosine = 1 / sqrt(1 + tangent**2)
    sine = tangent * cosine
    y = D @ u @ u - tangent * shear / 2
    axes = np.column_stack([n, cosine * u - sine * v, sine * u + cosine * v])
    return np.trace(S) / 3 + size * np.array([x, y, -x - y]), axes
