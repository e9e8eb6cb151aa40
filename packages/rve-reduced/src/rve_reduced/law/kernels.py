"""The compiled evaluation of P̄ and Ā.

States go through in blocks, in three passes: the principal stretches and axes of each state; the
polynomial; and the chain rule back to F. The chain rule works in the principal axes with divided
differences, which stay exact where stretches repeat. Arrays have the block's states as their last
axis, and so has each innermost loop, which the compiler then vectorizes.

Numba's cache notices changes to one file only, so all compiled code is in this one.
"""

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Integers

Table = tuple[Floats, Integers, Integers]
"""A polynomial: its coefficients, its `Monomials`' `parent` and `factor`, and their `starts`."""

Bounds = tuple[Floats, Floats, Floats]
"""The `principal`, the `planes` and the `cones` of the trained range."""

BLOCK = 128
_ROOT_2 = np.sqrt(2.0)
_ROW, _COLUMN = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)


_compiled = compiler({"contract", "reassoc", "arcp", "nsz"}, "the law")  # NaN keeps its meaning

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
def _cone_row(cones: Floats, c: int, row: int, log_U: Floats, s: int, log_axial: float) -> float:
    total = cones[c, row, 6] * log_axial
    for k in range(6):
        total += cones[c, row, k] * log_U[k, s]
    return total


@_compiled
def decompose(
    F: Floats, region: Bounds, S: Floats, N: Floats, log_U: Floats, tally: Floats
) -> None:
    """Fill S and N (3, 3, block) so that C − I = N S Nᵀ with S diagonal, and log U (6, block).

    The states are counted in the `tally`.
    """
    principal, planes, cones = region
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
        if len(cones):
            log_axial = np.log(F[s, 0, 2] ** 2 + F[s, 1, 2] ** 2 + F[s, 2, 2] ** 2) / 2
            for c in range(len(cones)):
                height, square = _cone_row(cones, c, 0, log_U, s, log_axial), 0.0
                if height > reach:
                    for row in range(1, cones.shape[1]):
                        square += _cone_row(cones, c, row, log_U, s, log_axial) ** 2
                    reach = max(reach, height - np.sqrt(square))
        finite = abs(x) + abs(y) + abs(z) < np.inf  # the compiler reasons `isfinite` away
        tally[INVALID] += not (finite and _is_deformation(F, s))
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
    for o in range(len(part)):
        sums[0, o, s] = sums[1, o, s] = sums[2, o, s] = 0.0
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
    (terms, outputs) with outputs a multiple of three.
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
    sums.fill(0.0)
    part = sums[0]
    for d in range(len(starts) - 1):
        whole = starts[d + 1] - (starts[d + 1] - starts[d]) % 4
        for t in range(starts[d], whole, 4):  # twelve coefficients fill the vector registers
            A, B, C, E = m[t], m[t + 1], m[t + 2], m[t + 3]
            for o in range(0, table.shape[1], 3):
                a0, a1, a2 = table[t, o], table[t, o + 1], table[t, o + 2]
                b0, b1, b2 = table[t + 1, o], table[t + 1, o + 1], table[t + 1, o + 2]
                c0, c1, c2 = table[t + 2, o], table[t + 2, o + 1], table[t + 2, o + 2]
                e0, e1, e2 = table[t + 3, o], table[t + 3, o + 1], table[t + 3, o + 2]
                X, Y, Z = part[o], part[o + 1], part[o + 2]
                for s in range(count):
                    a, b, c, e = A[s], B[s], C[s], E[s]
                    X[s] = X[s] + a0 * a + b0 * b + c0 * c + e0 * e
                    Y[s] = Y[s] + a1 * a + b1 * b + c1 * c + e1 * e
                    Z[s] = Z[s] + a2 * a + b2 * b + c2 * c + e2 * e
        for t in range(whole, starts[d + 1]):
            for o in range(table.shape[1]):
                for s in range(count):
                    part[o, s] += table[t, o] * m[t, s]
        # The sum runs on through the degrees, and so takes the differences of their factors.
        once, twice = 1 / (d + 1), 1 / ((d + 1) * (d + 2))
        if d < len(starts) - 2:
            once, twice = once - 1 / (d + 2), twice - 1 / ((d + 2) * (d + 3))
        for o in range(table.shape[1]):
            X, Y, Z = part[o], sums[1, o], sums[2, o]
            for s in range(count):
                Y[s] += X[s] * once
                Z[s] += X[s] * twice


@_compiled
def _first_difference(x: float, y: float) -> float:
    """The divided difference of ½ ln c between c = 1 + x and 1 + y."""
    ratio = (x - y) / (1 + y)
    return (np.log1p(ratio) / ratio if ratio else 1.0) / (2 + 2 * y)


@_compiled
def _second_difference(x: float, y: float, z: float, xy: float, yz: float) -> float:
    """Its second divided difference, for y between x and z and their first differences."""
    inverse = 1 / (1 + y)
    u, v = (y - x) * inverse, (y - z) * inverse
    power, term, total = 1.0, 1.0, 0.5
    for k in range(3, 11):
        power *= u
        term = term * v + power
        total += term * (1 / k)
    return (yz - xy) / (z - x) if abs(u - v) > 0.02 else -total / 2 * inverse * inverse


@_compiled
def _mandel_rotation(N: Floats, Q: Floats, count: int) -> None:
    """Q[:, k] holds the Mandel components of the principal frame's k-th unit tensor."""
    for j in range(6):
        I, J = _ROW[j], _COLUMN[j]
        for k in range(6):
            a, b = _ROW[k], _COLUMN[k]
            scale = (0.5 if j < 3 else _ROOT_2 / 2) * (1.0 if k < 3 else _ROOT_2)
            for s in range(count):
                Q[j, k, s] = scale * (N[I, a, s] * N[J, b, s] + N[I, b, s] * N[J, a, s])


@_compiled
def _green_rates(F: Floats, N: Floats, FN: Floats, B: Floats) -> None:
    """B[k, 3 i + J] = ∂Ē_k/∂F_iJ, in Mandel components of the principal frame; and F N."""
    for s in range(len(F)):
        for i in range(3):
            x, y, z = F[s, i, 0], F[s, i, 1], F[s, i, 2]
            for a in range(3):
                FN[i, a, s] = x * N[0, a, s] + y * N[1, a, s] + z * N[2, a, s]
    for k in range(6):
        a, b, scale = _ROW[k], _COLUMN[k], 0.5 if k < 3 else _ROOT_2 / 2
        for c in range(9):
            i, J = c // 3, c % 3
            for s in range(len(F)):
                B[k, c, s] = scale * (FN[i, a, s] * N[J, b, s] + FN[i, b, s] * N[J, a, s])


@_compiled
def _gains(strains: Floats, gain: Floats, count: int) -> None:
    """gain[k] = 2 f[a, b] for f = ½ ln c: the derivative of log U by Ē in the principal frame."""
    for k in range(6):
        a, b = _ROW[k], _COLUMN[k]
        for s in range(count):
            gain[k, s] = 2 * _first_difference(strains[a, a, s], strains[b, b, s])


@_compiled
def _product(X: Floats, Y: Floats, out: Floats, count: int, symmetric: bool) -> None:
    """out = XᵀY, for X and Y of six rows. Of a `symmetric` one, only the upper triangle."""
    for i in range(X.shape[1]):
        for j in range(i if symmetric else 0, Y.shape[1]):
            for s in range(count):
                total = X[0, i, s] * Y[0, j, s] + X[1, i, s] * Y[1, j, s] + X[2, i, s] * Y[2, j, s]
                total += X[3, i, s] * Y[3, j, s] + X[4, i, s] * Y[4, j, s] + X[5, i, s] * Y[5, j, s]
                out[i, j, s] = total


@_compiled
def push_modal(
    F: Floats, strains: Floats, N: Floats, T: Floats, dT: Floats, log: bool, P: Floats, A: Floats
) -> None:
    """P = R T and its derivative, from T (9, block) and dT (54, block) by log U or by Ē.

    `strains` and `N` are the S and N of `decompose`.
    dR = R Ω, with Ω_ab = (dF_ab − dF_ba) / (λ_a + λ_b) in the principal frames.
    """
    count = len(F)
    Q, B, FN = np.empty((6, 6, count)), np.empty((6, 9, count)), np.empty((3, 3, count))
    gain, rates, turned = np.ones((6, count)), np.empty((6, 9)), np.empty((9, 6))
    n, R, NT, stretch = np.empty((3, 3)), np.empty((3, 3)), np.empty((3, 3)), np.empty(3)
    spin, image = np.empty((3, 9)), np.empty((3, 9))  # ∂Ω_ab/∂F, and ∂P/∂Ω_ab
    _green_rates(F, N, FN, B)
    _mandel_rotation(N, Q, count)
    if log and len(A):
        _gains(strains, gain, count)
    for s in range(count):
        for a in range(3):
            stretch[a] = np.sqrt(1 + strains[a, a, s])
            for i in range(3):
                n[i, a] = FN[i, a, s] / stretch[a]
                NT[a, i] = (
                    N[0, a, s] * T[i, s] + N[1, a, s] * T[3 + i, s] + N[2, a, s] * T[6 + i, s]
                )
        for i in range(3):
            for J in range(3):
                R[i, J] = n[i, 0] * N[J, 0, s] + n[i, 1] * N[J, 1, s] + n[i, 2] * N[J, 2, s]
                P[s, 3 * i + J] = n[i, 0] * NT[0, J] + n[i, 1] * NT[1, J] + n[i, 2] * NT[2, J]
        if not len(A):
            continue
        for c in range(9):
            i, J = c // 3, c % 3
            for j in range(6):
                total = 0.0
                for k in range(6):
                    total += Q[j, k, s] * gain[k, s] * B[k, c, s]
                rates[j, c] = total
                turned[c, j] = (
                    R[i, 0] * dT[6 * J + j, s]
                    + R[i, 1] * dT[18 + 6 * J + j, s]
                    + R[i, 2] * dT[36 + 6 * J + j, s]
                )
            for k in range(3):
                a, b = _ROW[3 + k], _COLUMN[3 + k]
                turn = n[i, a] * N[J, b, s] - n[i, b] * N[J, a, s]
                spin[k, c] = turn / (stretch[a] + stretch[b])
                image[k, c] = n[i, a] * NT[b, J] - n[i, b] * NT[a, J]
        for r in range(9):
            for c in range(9):
                total = (
                    image[0, r] * spin[0, c] + image[1, r] * spin[1, c] + image[2, r] * spin[2, c]
                )
                for j in range(6):
                    total += turned[r, j] * rates[j, c]
                A[s, r, c] = total


@_compiled
def _packed(j: int, k: int) -> int:
    """The place of an entry of a symmetric 6×6 matrix in its upper triangle, row by row."""
    j, k = min(j, k), max(j, k)
    return 6 * j - j * (j + 1) // 2 + k


@_compiled
def _add_curvature(strains: Floats, gain: Floats, T: Floats, C: Floats, count: int) -> None:
    """Add 8 Σ T_ac f[a,b,c] dĒ_ab dĒ_bc to the upper triangle of C (6, 6, block)."""
    second = np.empty((2, count))  # 8 f[a, a, b] and 8 f[a, b, b]
    for k in range(3, 6):
        a, b = _ROW[k], _COLUMN[k]
        for s in range(count):
            x, y, mixed = strains[a, a, s], strains[b, b, s], gain[k, s] / 2
            second[0, s] = 8 * _second_difference(x, x, y, gain[a, s] / 2, mixed)
            second[1, s] = 8 * _second_difference(y, y, x, gain[b, s] / 2, mixed)
        for s in range(count):
            C[k - 3, k - 3, s] -= 2 * T[k - 3, 0, s] * gain[k - 3, s] * gain[k - 3, s]
            C[k, k, s] += (T[a, 0, s] * second[0, s] + T[b, 0, s] * second[1, s]) / 2
            C[a, k, s] += T[k, 0, s] * second[0, s] / 2
            C[b, k, s] += T[k, 0, s] * second[1, s] / 2
    for s in range(count):
        x, y, z = strains[0, 0, s], strains[1, 1, s], strains[2, 2, s]
        xy, xz, yz = gain[3, s] / 2, gain[4, s] / 2, gain[5, s] / 2
        if (x - y) * (z - x) >= 0:  # the middle one goes in the middle
            x, y, yz = y, x, xz
        elif (z - x) * (y - z) >= 0:
            y, z, xy = z, y, xz
        triple = 2 * _ROOT_2 * _second_difference(x, y, z, xy, yz)
        C[3, 4, s] += triple * T[5, 0, s]
        C[3, 5, s] += triple * T[4, 0, s]
        C[4, 5, s] += triple * T[3, 0, s]


@_compiled
def _push_energy(
    F: Floats, strains: Floats, N: Floats, e: Floats, sums: Floats, W: Floats, P: Floats, A: Floats
) -> None:
    """W, P = F S and A = δ S + Bᵀ ℂ B, from the sums of the Hessian of W by e = log U.

    With T = ∂W/∂e and f = ½ ln c, S_ab = 2 f[a,b] T_ab, and ℂ is the Hessian with the curvature of
    log U added.
    """
    count = len(F)
    Q, C, CQ = np.empty((6, 6, count)), np.empty((6, 6, count)), np.empty((6, 6, count))
    B, CB, out = np.empty((6, 9, count)), np.empty((6, 9, count)), np.empty((9, 9, count))
    gradient, T, S = np.zeros((6, 1, count)), np.empty((6, 1, count)), np.empty((6, 1, count))
    FN, gain, energy = np.empty((3, 3, count)), np.empty((6, count)), np.zeros(count)
    for j in range(6):
        for k in range(6):
            o = _packed(j, k)
            for s in range(count):
                C[j, k, s] = sums[0, o, s]
                gradient[j, 0, s] += sums[1, o, s] * e[k, s]
                energy[s] += sums[2, o, s] * e[k, s] * e[j, s]
    _mandel_rotation(N, Q, count)
    _green_rates(F, N, FN, B)
    _gains(strains, gain, count)
    _product(Q, gradient, T, count, False)
    for k in range(6):
        for s in range(count):
            S[k, 0, s] = gain[k, s] * T[k, 0, s]
    _product(S, B, out, count, False)
    for s in range(count):
        W[s] = energy[s]
        for c in range(9):
            P[s, c] = out[0, c, s]
    if not len(A):
        return

    _product(C, Q, CQ, count, False)
    _product(Q, CQ, C, count, True)
    for j in range(6):
        for k in range(j, 6):
            for s in range(count):
                C[j, k, s] *= gain[j, s] * gain[k, s]
    _add_curvature(strains, gain, T, C, count)
    for j in range(6):
        for k in range(j):
            for s in range(count):
                C[j, k, s] = C[k, j, s]
    _product(C, B, CB, count, False)
    _product(B, CB, out, count, True)
    for j in range(6):
        I, J, scale = _ROW[j], _COLUMN[j], 1.0 if j < 3 else 1 / _ROOT_2
        for k in range(6):
            for s in range(count):
                part = scale * Q[j, k, s] * S[k, 0, s]
                out[I, J, s] += part
                out[3 + I, 3 + J, s] += part
                out[6 + I, 6 + J, s] += part
    for s in range(count):
        for r in range(9):
            for c in range(r, 9):
                A[s, r, c] = A[s, c, r] = out[r, c, s]


@_compiled
def respond_hyperelastic(
    F: Floats, polynomial: Table, region: Bounds, W: Floats, P: Floats, A: Floats
) -> Floats:
    """Fill W (n,), P (n, 9), and A (n, 9, 9) unless it is empty, and return the tally.

    The `polynomial` is the Hessian of the energy by log U, its upper triangle in 21 outputs.
    """
    table, terms, starts = polynomial
    block, tally = min(BLOCK, len(F)), np.zeros(3)
    S, N, log_U = np.empty((3, 3, block)), np.empty((3, 3, block)), np.empty((6, block))
    m, sums = np.empty((len(table), block)), np.empty((3, table.shape[1], block))
    for start in range(0, len(F), BLOCK):
        stop = min(start + BLOCK, len(F))
        decompose(F[start:stop], region, S, N, log_U, tally)
        _polynomial(table, terms, starts, log_U, stop - start, m, sums)
        _push_energy(F[start:stop], S, N, log_U, sums, W[start:stop], P[start:stop], A[start:stop])
    return tally


@_compiled
def respond_modal(F: Floats, polynomial: Table, region: Bounds, P: Floats, A: Floats) -> Floats:
    """Fill P (n, 9), and A (n, 9, 9) unless it is empty, and return the tally.

    The `polynomial` is the derivative of the stress T = RᵀP by log U, in 9 × 6 outputs.
    """
    table, terms, starts = polynomial
    block, tally = min(BLOCK, len(F)), np.zeros(3)
    S, N, log_U = np.empty((3, 3, block)), np.empty((3, 3, block)), np.empty((6, block))
    m, sums = np.empty((len(table), block)), np.empty((3, table.shape[1], block))
    T = np.empty((9, block))
    for start in range(0, len(F), BLOCK):
        stop = min(start + BLOCK, len(F))
        decompose(F[start:stop], region, S, N, log_U, tally)
        _polynomial(table, terms, starts, log_U, stop - start, m, sums)
        T.fill(0.0)
        for c in range(9):
            for k in range(6):
                for s in range(stop - start):
                    T[c, s] += sums[1, 6 * c + k, s] * log_U[k, s]
        push_modal(F[start:stop], S, N, T, sums[0], True, P[start:stop], A[start:stop])
    return tally
