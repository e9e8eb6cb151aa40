"""`StiffEnergy.add`, compiled."""

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats

_compiled = compiler({"contract"}, "the law")


@_compiled
def _derivatives(
    table: Floats, x: float, s: float
) -> tuple[float, float, float, float, float, float]:
    """S, Sₓ, Sₛ, Sₓₓ, Sₓₛ and Sₛₛ, by Horner's rule."""
    S = Sx = Ss = Sxx = Sxs = Sss = 0.0
    for i in range(len(table) - 1, -1, -1):
        row = slope = bend = 0.0
        for k in range(len(table) - 1, -1, -1):
            row, slope, bend = row * s + table[i, k], slope * s + row, bend * s + 2 * slope
        S, Sx, Sxx = S * x + row, Sx * x + S, Sxx * x + 2 * Sx
        Ss, Sxs, Sss = Ss * x + slope, Sxs * x + Ss, Sss * x + bend
    return S, Sx, Ss, Sxx, Sxs, Sss


@_compiled
def add_stiff(F: Floats, table: Floats, W: Floats, P: Floats, A: Floats) -> None:
    """Add S(J − 1, λ₃ − 1) to W (n,), and its derivatives to P (n, 9) and A (n, 9, 9), if any."""
    cof, fibre = np.empty(9), np.zeros(9)  # the derivatives of J and of λ₃
    for n in range(len(F)):
        length = np.sqrt(F[n, 0, 2] ** 2 + F[n, 1, 2] ** 2 + F[n, 2, 2] ** 2)
        for i in range(3):
            j, k, fibre[3 * i + 2] = (i + 1) % 3, (i + 2) % 3, F[n, i, 2] / length
            for I in range(3):
                J, K = (I + 1) % 3, (I + 2) % 3
                cof[3 * i + I] = F[n, j, J] * F[n, k, K] - F[n, j, K] * F[n, k, J]
        volume = F[n, 0, 0] * cof[0] + F[n, 0, 1] * cof[1] + F[n, 0, 2] * cof[2]
        S, pressure, tension, Sxx, Sxs, Sss = _derivatives(table, volume - 1, length - 1)
        W[n] += S
        for r in range(9):
            P[n, r] += pressure * cof[r] + tension * fibre[r]
        if not len(A):
            continue
        for r in range(9):
            by_volume = Sxx * cof[r] + Sxs * fibre[r]
            by_length = Sxs * cof[r] + (Sss - tension / length) * fibre[r]
            for c in range(9):
                A[n, r, c] += by_volume * cof[c] + by_length * fibre[c]
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            A[n, 3 * i + 2, 3 * i + 2] += tension / length
            for I in range(3):
                J, K, r = (I + 1) % 3, (I + 2) % 3, 3 * i + I
                A[n, r, 3 * j + J] += pressure * F[n, k, K]
                A[n, r, 3 * k + K] += pressure * F[n, j, J]
                A[n, r, 3 * j + K] -= pressure * F[n, k, J]
                A[n, r, 3 * k + J] -= pressure * F[n, j, K]
