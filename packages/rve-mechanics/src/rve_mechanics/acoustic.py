"""Test the strong ellipticity of a tangent A, by its acoustic tensor Q_ik = N_J A_iJkL N_L."""

import numpy as np

from rve_mechanics.tensors import Floats, determinant

_DIRECTIONS = 400
_STARTS, _REFINEMENTS = 4, 45
_ROUGH_STARTS, _ROUGH_REFINEMENTS = 2, 10


def _hemisphere() -> Floats:
    """Return evenly spread unit vectors with a positive third component, on Fibonacci's spiral."""
    k = np.arange(_DIRECTIONS)
    z, angle = (k + 0.5) / _DIRECTIONS, k * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def _least_eigenvalue(Q: Floats) -> Floats:
    """Return the least eigenvalue of symmetric matrices (..., 3, 3), by Viète's formula."""
    mean = np.einsum("...ii", Q) / 3
    deviator = Q - mean[..., None, None] * np.eye(3)
    radius = np.sqrt(np.einsum("...ij,...ij", deviator, deviator) / 6) + 1e-300
    cosine = determinant((deviator / radius[..., None, None]).reshape(*mean.shape, 9).T).T / 2
    least = mean - 2 * radius * np.cos(np.arccos(np.clip(-cosine, -1, 1)) / 3)
    double = cosine > 1 - 1e-7  # where the formula loses half its digits
    least[double] = np.linalg.eigvalsh(Q[double])[:, 0]
    return least


def _least(A: Floats, N: Floats) -> Floats:
    """Return the least eigenvalue (n, d) of Q, for A (n, JL, ik) and normals N (n or 1, d, 3)."""
    N = N / np.linalg.norm(N, axis=-1, keepdims=True)
    Q = ((N[..., :, None] * N[..., None, :]).reshape(*N.shape[:2], 9) @ A).reshape(len(A), -1, 3, 3)
    return _least_eigenvalue((Q + Q.mT) / 2)


def _search(A: Floats, rough: bool) -> Floats:
    """Return the least eigenvalue of Q over all normals, and the unit normal that has it, (n, 4).

    The best few separate directions of a grid are each refined by a pattern search.
    """
    A = A.reshape(-1, 3, 3, 3, 3).transpose(0, 2, 4, 1, 3).reshape(-1, 9, 9)
    grid, rows = _hemisphere()[:: 3 if rough else 1], np.arange(len(A))
    values = _least(A, grid[None])
    pattern = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    least, normals = np.full(len(A), np.inf), np.zeros((len(A), 3))
    for _ in range(_ROUGH_STARTS if rough else _STARTS):
        N, step = grid[values.argmin(axis=1)], np.full((len(A), 1, 1), 0.06)
        values[np.abs(N @ grid.T) > 0.95] = np.inf
        for _ in range(_ROUGH_REFINEMENTS if rough else _REFINEMENTS):
            trials = N[:, None] + step * pattern
            found = _least(A, trials)
            N = trials[rows, found.argmin(axis=1)]
            step[found.argmin(axis=1) == 0] /= 2.5
        normals = np.where((found.min(axis=1) < least)[:, None], N, normals)
        least = np.minimum(least, found.min(axis=1))
    return np.column_stack([least, normals / np.linalg.norm(normals, axis=1, keepdims=True)])


def _weakest_bands(A: Floats, rough: bool) -> Floats:
    """Return the least eigenvalue and its unit normal N side by side, (..., 4)."""
    flat = A.reshape(-1, 81)
    parts = [_search(flat[start : start + 1024], rough) for start in range(0, len(flat), 1024)]
    return np.vstack([np.zeros((0, 4)), *parts]).reshape(*A.shape[:-4], 4)


def least_acoustic_eigenvalue(A: Floats) -> Floats:
    """Return the minimum of m_i N_J A_iJkL m_k N_L over unit vectors m and N.

    (..., 3, 3, 3, 3) -> (...). The tangent is strongly elliptic where the result is positive.
    """
    return _weakest_bands(A, rough=False)[..., 0]


def rough_weakest_bands(A: Floats) -> Floats:
    """Return the least acoustic eigenvalue and its normal N side by side, (..., 4).

    This search is six times as fast as the exact one, and finds N to about a degree.
    """
    return _weakest_bands(A, rough=True)


def weakest_band(A: Floats) -> tuple[Floats, Floats]:
    """Return the slip m and the normal N of the shear band that one tangent resists least.

    They are the unit vectors at which `least_acoustic_eigenvalue` is reached.
    """
    N = _weakest_bands(A, rough=False)[1:]
    Q = np.einsum("iJkL,J,L->ik", A, N, N)
    return np.linalg.eigh(Q + Q.T)[1][:, 0], N
