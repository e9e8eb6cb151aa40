"""The stages that lead from F to log U, and from derivatives by log U back to derivatives by F.

They work in the principal axes of C = FᵀF, with divided differences of f(c) = ½ ln c, which stay
exact where stretches repeat. Symmetric tensors have Mandel components. Every function runs on
floats and on traced numbers, with the states along the first axis.
"""

from itertools import combinations_with_replacement

import numpy as np

from rve_mechanics.tensors import (
    MANDEL,
    MANDEL_WEIGHTS,
    VOIGT,
    VOIGT_PLACES,
    determinant,
    triangle_places,
)
from rve_mechanics.tracing.arrays import Array, log, sqrt, where
from rve_mechanics.tracing.principal import eigensystem
from rve_reduced import jets
from rve_reduced.jets import dot, outer, times, triangle

_ROW, _COLUMN = np.transpose(VOIGT)
LARGEST = 1e300
"""A state is too extreme if any of its numbers exceeds this."""

_LEAST_SQUARE = 1e-15  # of a stretch; below that, 1 + x is round-off
_IDENTITY = np.eye(3)
_TRIPLES = np.array(list(combinations_with_replacement(range(3), 3)))
_IS_TRIPLE = (np.sort(np.indices((3, 3, 3)).T) == _TRIPLES[:, None, None, None]).all(axis=-1)
_CURVATURE = 8 * np.einsum("tabc,mac,kab,lbc->tmkl", _IS_TRIPLE, *[MANDEL] * 3).reshape(60, 36)
"""From the products f[a,b,c] Tₘ to the matrix of the form 8 Σ T_ac f[a,b,c] dĒ_ab dĒ_bc."""
_GEOMETRIC = triangle(np.einsum("ik,mJL->miJkL", _IDENTITY, MANDEL).reshape(6, 9, 9))
"""From the components of S to the upper triangle of δ_ik S_JL."""


def _principal_axes(S: Array) -> Array:
    """Return the eigenvectors (n, 3, 3) of symmetric tensors as columns, by rising eigenvalue."""
    if not S.dtype.hasobject:
        return np.linalg.eigh(np.where(np.isfinite(S), S, 0))[1]
    eigenvalues, axes = eigensystem(S[0])
    pairs = np.column_stack([eigenvalues, axes.T])
    for a, b in ((0, 1), (1, 2), (0, 1)):
        descending = np.array([pairs[a, 0] - pairs[b, 0]])
        pairs[[a, b]] = where(descending, pairs[[b, a]], pairs[[a, b]])
    return pairs[None, :, 1:].mT


def _atanh_ratio(r: Array) -> Array:
    """Return atanh(r)/r by its series, which has all digits for |r| ≤ 0.05."""
    square, total = r * r, 1 / 11
    for k in (9, 7, 5, 3, 1):
        total = total * square + 1 / k
    return total


def _log_stretch(x: Array) -> Array:
    """Return ½ ln(1 + x), with all the digits of a small x."""
    r = x / (2 + x)
    return where(r * r - 0.05**2, log(1 + x) / 2, r * _atanh_ratio(r))


def mandel_rotation(N: Array) -> Array:
    """Return the matrices (n, 6, 6) that take Mandel components from the axes N to the cell's."""
    rows, columns = N[:, _ROW], N[:, _COLUMN]
    products = rows[..., _ROW] * columns[..., _COLUMN] + rows[..., _COLUMN] * columns[..., _ROW]
    return products * (np.outer(MANDEL_WEIGHTS, MANDEL_WEIGHTS) / 2)


def principal_strains(F: Array) -> tuple[Array, Array, Array, Array]:
    """Diagonalize C − I = N diag(x) Nᵀ, for F (n, 9).

    Returns:
        N (n, 3, 3), F N, the rising x (n, 3), and the eigenvalues ½ ln(1 + x) of log U.
    """
    H = F.reshape(-1, 3, 3) - _IDENTITY  # so that small strains keep all their digits
    N = _principal_axes(H + H.mT + H.mT @ H)
    HN = H @ N
    FN = N + HN
    x = ((N + FN) * HN).sum(axis=1)  # more exact than the eigenvalues, at a very small stretch
    return N, FN, x, _log_stretch(x)


def logarithmic_strain(F: Array, N: Array, logs: Array) -> tuple[Array, Array, Array]:
    """Return the `mandel_rotation` Q, log U (n, 6), and ln λ₃ = ln ‖F e₃‖ (n, 1)."""
    Q, change = mandel_rotation(N), F[:, 2::3] - _IDENTITY[2]
    return Q, times(Q[..., :3], logs), _log_stretch(dot(change, change + 2 * _IDENTITY[2]))


def reach_if_valid(reach: Array, F: Array, x: Array, P: Array) -> Array:
    """Return the reach (n, 1), or LARGEST for a state that is inverted, too extreme or NaN."""
    J = determinant(F.T)[:, None]
    size = J + x[:, 2:] + (P * (P / LARGEST)).sum(axis=1, keepdims=True)
    for sign in (J, 1 + x[:, :1] - _LEAST_SQUARE, LARGEST - size):
        reach = where(sign, reach, LARGEST)
    return reach


def log_rates(x: Array, logs: Array) -> Array:
    """Return 2 f[a, b] (n, 6): in the principal axes, the derivative of log U by Green's strain."""
    gaps, sums = x[:, _ROW[3:]] - x[:, _COLUMN[3:]], 2 + x[:, _ROW[3:]] + x[:, _COLUMN[3:]]
    apart = (gaps / sums) ** 2 - 0.05**2
    quotients = (logs[:, _ROW[3:]] - logs[:, _COLUMN[3:]]) / where(apart, gaps, 1.0)
    return np.hstack([1 / (1 + x), 2 * where(apart, quotients, _atanh_ratio(gaps / sums) / sums)])


def _second_differences(x: Array, rates: Array) -> Array:
    """Return f[a, b, c] (n, 10) for a ≤ b ≤ c, by its series where the three are close."""
    a, b, c = _TRIPLES.T
    inverse = 1 / (1 + x[:, b])
    u, v = (x[:, b] - x[:, a]) * inverse, (x[:, b] - x[:, c]) * inverse
    power, term, series = 1.0, 1.0, 0.5
    for k in range(3, 11):
        power = power * u
        term = term * v + power
        series = term / k + series
    apart = u - v - 0.02
    change = rates[:, VOIGT_PLACES[b, c]] - rates[:, VOIGT_PLACES[a, b]]
    return where(apart, change / where(apart, x[:, c] - x[:, a], 1.0), -series * inverse**2) / 2


def green_rates(N: Array, FN: Array) -> Array:
    """Return the derivatives (n, 6, 9) by F of Green's strain Ē in the principal axes."""
    FN, N = FN.mT[..., None], N.mT[:, :, None]
    rates = FN[:, _ROW] * N[:, _COLUMN] + FN[:, _COLUMN] * N[:, _ROW]
    return rates.reshape(-1, 6, 9) * (MANDEL_WEIGHTS[:, None] / 2)


def stress_of_energy(energy: Array, Q: Array, rates: Array, B: Array) -> tuple[Array, Array]:
    """Return T = ∂W/∂(log U) (n, 6) in the principal axes, and P (n, 9), from the jet of W."""
    T = times(Q.mT, jets.split(energy)[1])
    return T, times(B.mT, rates * T)


def tangent_of_energy(energy: Array, T: Array, x: Array, Q: Array, rates: Array, B: Array) -> Array:
    """Return the upper triangle (n, 45) of A = δ S + Bᵀ ℂ B, with B from `green_rates`.

    In the principal axes S_ab = 2 f[a,b] T_ab. The moduli ℂ = ∂²W/∂Ē² consist of the Hessian of W,
    and of the curvature of log U, which gives the term 8 Σ T_ac f[a,b,c] dĒ_ab dĒ_bc.
    """
    hessian = Q.mT @ (jets.split(energy)[2] @ Q) * outer(rates, rates)
    curvature = outer(_second_differences(x, rates), T).reshape(-1, 60) @ _CURVATURE
    moduli = triangle(hessian + curvature.reshape(-1, 6, 6))[:, triangle_places(6)]
    return triangle(B.mT @ (moduli @ B)) + times(Q, rates * T) @ _GEOMETRIC


def rotated_stress(T: Array, N: Array, FN: Array, x: Array) -> tuple[Array, Array]:
    """Return the rotation R (n, 3, 3) of F, and P = R T (n, 9) for T (n, 9)."""
    R = FN / sqrt(1 + x)[:, None] @ N.mT
    return R, (R @ T.reshape(-1, 3, 3)).reshape(-1, 9)


def rotated_tangent(
    T: Array, dT: Array, strain_rates: Array, R: Array, N: Array, x: Array
) -> Array:
    """Return A (n, 9, 9) for P = R T, from dT (n, 54) by a strain with these rates (n, 6, 9) by F.

    dR = R Ω, with Ω_ab = (dF_ab − dF_ba) / (λ_a + λ_b) in the principal axes.
    """
    a, b = _ROW[3:], _COLUMN[3:]
    stretches, turned = sqrt(1 + x), (R @ N).mT[..., None]

    def skew(right: Array) -> Array:
        """Return the skew parts (n, 3, 9) of the dyads of the turned axes and the given rows."""
        products = turned[:, a] * right[:, b, None] - turned[:, b] * right[:, a, None]
        return products.reshape(-1, 3, 9)

    spin = skew(N.mT) / (stretches[:, a] + stretches[:, b])[..., None]
    by_strain = (R @ dT.reshape(-1, 3, 18)).reshape(-1, 9, 6)
    return by_strain @ strain_rates + skew(N.mT @ T.reshape(-1, 3, 3)).mT @ spin
