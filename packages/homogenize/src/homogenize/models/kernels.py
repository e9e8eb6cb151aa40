"""The compiled evaluation of P̄ and Ā.

States go through in blocks, in three passes: the principal stretches and axes of each state; the
polynomial, vectorized across the block; and the chain rule back to F. The chain rule works in the
principal axes with divided differences, which stay exact where stretches repeat.

Numba's cache notices changes to one file only, so all compiled code is in this one.
"""

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Integers

Table = tuple[Floats, Integers, Integers]
"""A polynomial: its coefficients, its `Monomials`' `parent` and `factor`, and their `starts`."""

BLOCK = 32
_ROOT_2 = np.sqrt(2.0)
_ROW, _COLUMN = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)


_compiled = compiler(fastmath={"contract", "reassoc", "arcp", "nsz"})  # NaN keeps its meaning

INVALID, OUTSIDE, REACH = range(3)
"""The entries of a tally: the counts of invalid states and of those out of range, and the largest
reach."""


@_compiled
def _rotate(S: Floats, N: Floats, p: int, q: int, r: int, count: int) -> None:
    """One Jacobi rotation of each S (3, 3, block), which clears its entry p, q."""
    for s in range(count):
        gap, off = S[q, q, s] - S[p, p, s], S[p, q, s]
        root = np.sqrt(gap * gap + 4 * off * off) + 1e-150
        t = 2 * off / (gap + np.copysign(root, gap))
        c = 1 / np.sqrt(1 + t * t)
        S[p, p, s] -= t * off
        S[q, q, s] += t * off
        S[p, q, s] = S[q, p, s] = 0.0
        x, y = S[r, p, s], S[r, q, s]
        S[r, p, s] = S[p, r, s] = c * (x - t * y)
        S[r, q, s] = S[q, r, s] = c * (y + t * x)
        for i in range(3):
            x, y = N[i, p, s], N[i, q, s]
            N[i, p, s], N[i, q, s] = c * (x - t * y), c * (y + t * x)


@_compiled
def _principal(F: Floats, S: Floats, N: Floats) -> None:
    """Diagonalize C − I = N S Nᵀ. Without the identity, small strains keep all their digits."""
    count = len(F)
    for s in range(count):
        for I in range(3):
            for J in range(3):
                total = (F[s, I, J] - (I == J)) + (F[s, J, I] - (I == J))
                for k in range(3):
                    total += (F[s, k, I] - (k == I)) * (F[s, k, J] - (k == J))
                S[I, J, s], N[I, J, s] = total, I == J
    for _ in range(12):
        _rotate(S, N, 0, 1, 2, count)
        _rotate(S, N, 0, 2, 1, count)
        _rotate(S, N, 1, 2, 0, count)
        unsettled = 0
        for s in range(count):
            size = abs(S[0, 0, s]) + abs(S[1, 1, s]) + abs(S[2, 2, s])
            unsettled += abs(S[0, 1, s]) + abs(S[0, 2, s]) > 1e-16 * size
        if not unsettled:
            break


@_compiled
def _is_deformation(F: Floats, s: int) -> bool:
    J = F[s, 0, 0] * (F[s, 1, 1] * F[s, 2, 2] - F[s, 1, 2] * F[s, 2, 1])
    J -= F[s, 0, 1] * (F[s, 1, 0] * F[s, 2, 2] - F[s, 1, 2] * F[s, 2, 0])
    J += F[s, 0, 2] * (F[s, 1, 0] * F[s, 2, 1] - F[s, 1, 1] * F[s, 2, 0])
    return 0 < J < np.inf


@_compiled
def decompose(
    F: Floats, region: tuple[Floats, Floats], S: Floats, N: Floats, log_U: Floats, tally: Floats
) -> None:
    """Fill S and N (3, 3, block) so that C − I = N S Nᵀ with S diagonal, and log U (6, block).

    `region` holds the `principal` and the `planes` of the trained range. Adds to the `tally`.
    """
    principal, planes = region
    _principal(F, S, N)
    for s in range(len(F)):
        x, y, z = np.log1p(S[0, 0, s]) / 2, np.log1p(S[1, 1, s]) / 2, np.log1p(S[2, 2, s]) / 2
        for k in range(6):
            I, J = _ROW[k], _COLUMN[k]
            e = N[I, 0, s] * x * N[J, 0, s] + N[I, 1, s] * y * N[J, 1, s]
            log_U[k, s] = (e + N[I, 2, s] * z * N[J, 2, s]) * (1.0 if k < 3 else _ROOT_2)
        low, high = min(x, y, z), max(x, y, z)
        middle, reach = x + y + z - low - high, 0.0
        for f in range(len(principal)):
            reach = max(
                reach, principal[f, 0] * low + principal[f, 1] * middle + principal[f, 2] * high
            )
        for f in range(len(planes)):
            height = 0.0
            for k in range(6):
                height += planes[f, k] * log_U[k, s]
            reach = max(reach, height)
        tally[INVALID] += not (_is_deformation(F, s) and np.isfinite(middle))
        tally[OUTSIDE] += reach > 1
        tally[REACH] = max(tally[REACH], reach)


@_compiled
def _polynomial_of_one(
    table: Floats, terms: Integers, starts: Integers, x: Floats, s: int, sums: Floats
) -> None:
    """`_polynomial` for the state `s` alone, vectorized across the outputs."""
    m, part = np.ones(len(table)), np.zeros(table.shape[1])
    for t in range(1, len(table)):
        m[t] = m[terms[0, t]] * x[terms[1, t], s]
    sums[:, :, s] = 0.0
    for d in range(len(starts) - 1):
        whole = starts[d + 1] - (starts[d + 1] - starts[d]) % 4
        for t in range(starts[d], whole, 4):
            a, b, c, e = m[t], m[t + 1], m[t + 2], m[t + 3]
            A, B, C, E = table[t], table[t + 1], table[t + 2], table[t + 3]
            for o in range(len(part)):
                part[o] += a * A[o] + b * B[o] + c * C[o] + e * E[o]
        for t in range(whole, starts[d + 1]):
            for o in range(len(part)):
                part[o] += m[t] * table[t, o]
        for o in range(len(part)):
            sums[0, o, s] += part[o]
            sums[1, o, s] += part[o] / (d + 1)
            sums[2, o, s] += part[o] / ((d + 1) * (d + 2))
            part[o] = 0.0


@_compiled
def _polynomial(
    table: Floats, terms: Integers, starts: Integers, x: Floats, count: int, m: Floats, sums: Floats
) -> None:
    """With p_d the part of degree d, sums[0] = Σ p_d, [1] = Σ p_d/(d+1), [2] = Σ p_d/((d+1)(d+2)).

    If p is a derivative, Euler's theorem gives the function back: it is sums[1] · x. `table` is
    (terms, outputs) with outputs a multiple of three; sums[3] is scratch.
    """
    if count < 16:  # too few to fill the vector registers
        for s in range(count):
            _polynomial_of_one(table, terms, starts, x, s, sums)
        return
    for s in range(count):
        m[0, s] = 1.0
    for t in range(1, len(table)):
        row, parent, factor = m[t], m[terms[0, t]], x[terms[1, t]]
        for s in range(count):
            row[s] = parent[s] * factor[s]
    sums[:] = 0.0
    part = sums[3]
    for d in range(len(starts) - 1):
        whole = starts[d + 1] - (starts[d + 1] - starts[d]) % 6
        for t in range(starts[d], whole, 6):
            for o in range(0, table.shape[1], 3):
                a0, a1, a2 = table[t, o], table[t, o + 1], table[t, o + 2]
                b0, b1, b2 = table[t + 1, o], table[t + 1, o + 1], table[t + 1, o + 2]
                c0, c1, c2 = table[t + 2, o], table[t + 2, o + 1], table[t + 2, o + 2]
                d0, d1, d2 = table[t + 3, o], table[t + 3, o + 1], table[t + 3, o + 2]
                e0, e1, e2 = table[t + 4, o], table[t + 4, o + 1], table[t + 4, o + 2]
                f0, f1, f2 = table[t + 5, o], table[t + 5, o + 1], table[t + 5, o + 2]
                for s in range(count):
                    a, b, c = m[t, s], m[t + 1, s], m[t + 2, s]
                    g, e, f = m[t + 3, s], m[t + 4, s], m[t + 5, s]
                    part[o, s] += a0 * a + b0 * b + c0 * c + d0 * g + e0 * e + f0 * f
                    part[o + 1, s] += a1 * a + b1 * b + c1 * c + d1 * g + e1 * e + f1 * f
                    part[o + 2, s] += a2 * a + b2 * b + c2 * c + d2 * g + e2 * e + f2 * f
        for t in range(whole, starts[d + 1]):
            for o in range(table.shape[1]):
                for s in range(count):
                    part[o, s] += table[t, o] * m[t, s]
        once, twice = 1 / (d + 1), 1 / ((d + 1) * (d + 2))
        for o in range(table.shape[1]):
            for s in range(count):
                sums[0, o, s] += part[o, s]
                sums[1, o, s] += part[o, s] * once
                sums[2, o, s] += part[o, s] * twice
                part[o, s] = 0.0


@_compiled
def _first_difference(x: float, y: float) -> float:
    """The divided difference of ½ ln c between c = 1 + x and 1 + y."""
    ratio = (x - y) / (1 + y)
    return (np.log1p(ratio) / ratio if ratio else 1.0) / (2 + 2 * y)


@_compiled
def _second_difference(x: float, y: float, z: float, xy: float, yz: float) -> float:
    """Its second divided difference, for y between x and z and their first differences."""
    if abs(z - x) > 0.02 * (1 + y):
        return (yz - xy) / (z - x)
    u, v = (y - x) / (1 + y), (y - z) / (1 + y)
    power, term, total = 1.0, 1.0, 0.5
    for k in range(3, 11):
        power *= u
        term = term * v + power
        total += term / k
    return -total / (2 * (1 + y) ** 2)


@_compiled
def _mandel_rotation(N: Floats, s: int, Q: Floats) -> None:
    """Column k of Q holds the Mandel components of the principal frame's k-th unit tensor."""
    for j in range(6):
        I, J = _ROW[j], _COLUMN[j]
        for k in range(6):
            a, b = _ROW[k], _COLUMN[k]
            scale = (0.5 if j < 3 else _ROOT_2 / 2) * (1.0 if k < 3 else _ROOT_2)
            Q[j, k] = scale * (N[I, a, s] * N[J, b, s] + N[I, b, s] * N[J, a, s])


@_compiled
def _green_rates(F: Floats, N: Floats, s: int, FN: Floats, B: Floats) -> None:
    """B[k, 3 i + J] = ∂Ē_k/∂F_iJ, in Mandel components of the principal frame."""
    for i in range(3):
        for a in range(3):
            FN[i, a] = F[s, i, 0] * N[0, a, s] + F[s, i, 1] * N[1, a, s] + F[s, i, 2] * N[2, a, s]
    for k in range(6):
        a, b, scale = _ROW[k], _COLUMN[k], 0.5 if k < 3 else _ROOT_2 / 2
        for i in range(3):
            for J in range(3):
                B[k, 3 * i + J] = scale * (FN[i, a] * N[J, b, s] + FN[i, b] * N[J, a, s])


@_compiled
def push_modal(
    F: Floats, strains: Floats, N: Floats, T: Floats, dT: Floats, log: bool, P: Floats, A: Floats
) -> None:
    """P = R T and its derivative, from T (9, block) and dT (54, block) by log U or by Ē.

    `strains` and `N` are the S and N of `decompose`.
    dR = R Ω, with Ω_ab = (dF_ab − dF_ba) / (λ_a + λ_b) in the principal frames.
    """
    Q, B, turned = np.empty((6, 6)), np.empty((6, 9)), np.empty((9, 6))
    FN, n, R, NT = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3))
    rates, stretch = np.empty((6, 9)), np.empty(3)
    for s in range(len(F)):
        _green_rates(F, N, s, FN, B)
        for a in range(3):
            stretch[a] = np.sqrt(1 + strains[a, a, s])
            for i in range(3):
                n[i, a] = FN[i, a] / stretch[a]
                NT[a, i] = (
                    N[0, a, s] * T[i, s] + N[1, a, s] * T[3 + i, s] + N[2, a, s] * T[6 + i, s]
                )
        for i in range(3):
            for J in range(3):
                R[i, J] = n[i, 0] * N[J, 0, s] + n[i, 1] * N[J, 1, s] + n[i, 2] * N[J, 2, s]
                P[s, 3 * i + J] = n[i, 0] * NT[0, J] + n[i, 1] * NT[1, J] + n[i, 2] * NT[2, J]
        if not len(A):
            continue
        _mandel_rotation(N, s, Q)
        rates[:] = 0.0
        for k in range(6):
            gain = (
                2
                * _first_difference(
                    strains[_ROW[k], _ROW[k], s], strains[_COLUMN[k], _COLUMN[k], s]
                )
                if log
                else 1.0
            )
            for j in range(6):
                for c in range(9):
                    rates[j, c] += Q[j, k] * gain * B[k, c]
        for i in range(3):
            for J in range(3):
                for j in range(6):
                    turned[3 * i + J, j] = (
                        R[i, 0] * dT[6 * J + j, s]
                        + R[i, 1] * dT[18 + 6 * J + j, s]
                        + R[i, 2] * dT[36 + 6 * J + j, s]
                    )
        for k in range(3, 6):  # B is free now: its upper rows take Ω, its lower ones R Ω T
            a, b = _ROW[k], _COLUMN[k]
            for i in range(3):
                for J in range(3):
                    spin = n[i, a] * N[J, b, s] - n[i, b] * N[J, a, s]
                    B[k - 3, 3 * i + J] = spin / (stretch[a] + stretch[b])
                    B[k, 3 * i + J] = n[i, a] * NT[b, J] - n[i, b] * NT[a, J]
        for r in range(9):
            for c in range(9):
                total = B[3, r] * B[0, c] + B[4, r] * B[1, c] + B[5, r] * B[2, c]
                for j in range(6):
                    total += turned[r, j] * rates[j, c]
                A[s, r, c] = total


@_compiled
def _packed(j: int, k: int) -> int:
    """The place of an entry of a symmetric 6×6 matrix in its upper triangle, row by row."""
    j, k = min(j, k), max(j, k)
    return 6 * j - j * (j + 1) // 2 + k


@_compiled
def _push_energy(
    F: Floats,
    strains: Floats,
    N: Floats,
    log_U: Floats,
    sums: Floats,
    W: Floats,
    P: Floats,
    A: Floats,
) -> None:
    """W, P = F S and A = δ S + Bᵀ ℂ B, from the sums of the Hessian of W by e = log U.

    With T = ∂W/∂e and f = ½ ln c, S_ab = 2 f[a,b] T_ab, and ℂ adds to the Hessian the term
    8 Σ T_ac f[a,b,c] dĒ_ab dĒ_bc.
    """
    Q, C, HQ = np.empty((6, 6)), np.empty((6, 6)), np.empty((6, 6))
    B, CB, FN, S = np.empty((6, 9)), np.empty((6, 9)), np.empty((3, 3)), np.empty((3, 3))
    gradient, T, gain, second = np.empty(6), np.empty(6), np.empty(6), np.empty((3, 3))
    for s in range(len(F)):
        energy = 0.0
        for j in range(6):
            derivative = value = 0.0
            for k in range(6):
                derivative += sums[1, _packed(j, k), s] * log_U[k, s]
                value += sums[2, _packed(j, k), s] * log_U[k, s]
            gradient[j] = derivative
            energy += value * log_U[j, s]
        W[s] = energy
        _mandel_rotation(N, s, Q)
        _green_rates(F, N, s, FN, B)
        for k in range(6):
            total = 0.0
            for j in range(6):
                total += Q[j, k] * gradient[j]
            T[k] = total
            x, y = strains[_ROW[k], _ROW[k], s], strains[_COLUMN[k], _COLUMN[k], s]
            gain[k] = 1 / (1 + x) if k < 3 else 2 * _first_difference(x, y)
        for c in range(9):
            total = 0.0
            for k in range(6):
                total += gain[k] * T[k] * B[k, c]
            P[s, c] = total
        if not len(A):
            continue

        for j in range(6):
            total = 0.0
            for k in range(6):
                total += Q[j, k] * gain[k] * T[k]
            S[_ROW[j], _COLUMN[j]] = S[_COLUMN[j], _ROW[j]] = total / (1.0 if j < 3 else _ROOT_2)
            for k in range(6):
                total = 0.0
                for i in range(6):
                    total += sums[0, _packed(j, i), s] * Q[i, k]
                HQ[j, k] = total
        for j in range(6):
            for k in range(j, 6):
                total = 0.0
                for i in range(6):
                    total += Q[i, j] * HQ[i, k]
                C[j, k] = gain[j] * total * gain[k]
        for a in range(3):  # second[a, b] = 8 f[a, a, b]
            for b in range(3):
                x, y = strains[a, a, s], strains[b, b, s]
                second[a, b] = 8 * _second_difference(
                    x, x, y, gain[a] / 2, gain[a if a == b else a + b + 2] / 2
                )
        x, y, z = strains[0, 0, s], strains[1, 1, s], strains[2, 2, s]
        if (y - x) * (z - y) >= 0:
            triple = _second_difference(x, y, z, gain[3] / 2, gain[5] / 2)
        elif (x - y) * (z - x) >= 0:
            triple = _second_difference(y, x, z, gain[3] / 2, gain[4] / 2)
        else:
            triple = _second_difference(x, z, y, gain[4] / 2, gain[5] / 2)
        for k in range(3, 6):
            a, b = _ROW[k], _COLUMN[k]
            C[k - 3, k - 3] += T[k - 3] * second[k - 3, k - 3]
            C[k, k] += (T[a] * second[a, b] + T[b] * second[b, a]) / 2
            C[a, k] += T[k] * second[a, b] / 2
            C[b, k] += T[k] * second[b, a] / 2
        C[3, 4] += 2 * _ROOT_2 * triple * T[5]
        C[3, 5] += 2 * _ROOT_2 * triple * T[4]
        C[4, 5] += 2 * _ROOT_2 * triple * T[3]

        for j in range(6):
            for c in range(9):
                total = 0.0
                for k in range(6):
                    total += C[min(j, k), max(j, k)] * B[k, c]
                CB[j, c] = total
        for r in range(9):
            for c in range(r, 9):
                total = S[r % 3, c % 3] if r // 3 == c // 3 else 0.0
                for j in range(6):
                    total += B[j, r] * CB[j, c]
                A[s, r, c] = A[s, c, r] = total


@_compiled
def respond_hyperelastic(
    F: Floats, polynomial: Table, region: tuple[Floats, Floats], W: Floats, P: Floats, A: Floats
) -> Floats:
    """Fill W (n,), P (n, 9), and A (n, 9, 9) unless it is empty, and return the tally.

    The `polynomial` is the Hessian of the energy by log U, its upper triangle in 21 outputs.
    """
    table, terms, starts = polynomial
    block, tally = min(BLOCK, len(F)), np.zeros(3)
    S, N, log_U = np.empty((3, 3, block)), np.empty((3, 3, block)), np.empty((6, block))
    m, sums = np.empty((len(table), block)), np.empty((4, table.shape[1], block))
    for start in range(0, len(F), BLOCK):
        stop = min(start + BLOCK, len(F))
        decompose(F[start:stop], region, S, N, log_U, tally)
        _polynomial(table, terms, starts, log_U, stop - start, m, sums)
        _push_energy(F[start:stop], S, N, log_U, sums, W[start:stop], P[start:stop], A[start:stop])
    return tally


@_compiled
def respond_modal(
    F: Floats, polynomial: Table, region: tuple[Floats, Floats], P: Floats, A: Floats
) -> Floats:
    """Fill P (n, 9), and A (n, 9, 9) unless it is empty, and return the tally.

    The `polynomial` is the derivative of the stress T = RᵀP by log U, in 9 × 6 outputs.
    """
    table, terms, starts = polynomial
    block, tally = min(BLOCK, len(F)), np.zeros(3)
    S, N, log_U = np.empty((3, 3, block)), np.empty((3, 3, block)), np.empty((6, block))
    m, sums = np.empty((len(table), block)), np.empty((4, table.shape[1], block))
    T = np.empty((9, block))
    for start in range(0, len(F), BLOCK):
        stop = min(start + BLOCK, len(F))
        decompose(F[start:stop], region, S, N, log_U, tally)
        _polynomial(table, terms, starts, log_U, stop - start, m, sums)
        T[:] = 0.0
        for c in range(9):
            for k in range(6):
                for s in range(stop - start):
                    T[c, s] += sums[1, 6 * c + k, s] * log_U[k, s]
        push_modal(F[start:stop], S, N, T, sums[0], True, P[start:stop], A[start:stop])
    return tally
