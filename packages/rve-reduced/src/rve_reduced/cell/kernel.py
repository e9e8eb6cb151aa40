"""A step of the reduced cell, compiled. The templates of the exports take the same steps.

The laws come as listings, which are run on many points at once. So one compilation serves every
law, and the operations still fill the processor's vector lanes.

Numba's cache notices changes to one file only, so all compiled code is in this one.
"""

import math
from typing import NamedTuple

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Integers

_compiled = compiler({"contract", "arcp", "nsz"}, "the reduced cell")
_summing = compiler({"contract", "reassoc", "arcp", "nsz"}, "the reduced cell")

LANES = 64
SOLVED, INVERTED, FAILED = range(3)
TOLERANCE = 1e-7
"""On the strains of Newton's correction, relative to those of the cell. The mean stress takes that
correction too, and so has the square of this error."""
MOST_ITERATIONS = 40
AT_REST = 4e-15
"""A strain below this is the round-off of a rotation. The virgin material then has no stress and
stays virgin, for hosts that measure their residual against the forces need an exact zero."""

_STRETCH, _PUSH = 0, 1
_A, _COFACTOR, _J, _ENERGY, _INTERNAL = 9, 54, 63, 64, 65  # among the results of a point
_ENTRY = np.array([0, 3, 4, 3, 1, 5, 4, 5, 2])  # of U, for each component of F
_UPPER = np.zeros((9, 9), np.int64)
_UPPER[np.triu_indices(9)] = np.arange(45)
_UPPER = np.maximum(_UPPER, _UPPER.T)


class Listings(NamedTuple):
    """Listings end to end. A row of `starts` says where one begins in each of the three arrays."""

    code: Integers
    constants: Floats
    outputs: Integers
    starts: Integers
    inputs: Integers
    registers: int


class Cell(NamedTuple):
    """`CellTables` for the kernel.

    `gradient` is (q c, k) for the c `components` of F that vary. `blocks` is the same, by
    LANES points and by mode, padded with zeros. `first` has each phase's first
    point, `starts` its place in the state, and `sizes` its number of internal variables.
    `pressure_scales` (n,) turn z into pressures over μ, and `floor` is what round-off leaves.
    """

    weights: Floats
    gradient: Floats
    blocks: Floats
    components: Integers
    pressure: Floats
    dilatation: Floats
    elastic_rates: Floats
    pressure_scales: Floats
    first: Integers
    starts: Integers
    sizes: Integers
    floor: float


@_compiled
def _operate(code: Integers, R: Floats, count: int) -> None:
    """Each row of `code` on the first lanes of the registers. See `listing.OPERATIONS`."""
    for n in range(len(code)):
        kind, out = code[n, 0], np.uint64(code[n, 1])
        a, b, c = np.uint64(code[n, 2]), np.uint64(code[n, 3]), np.uint64(code[n, 4])
        if kind == 0:
            for s in range(count):
                R[out, s] = R[a, s] * R[b, s] + R[c, s]
        elif kind == 1:
            for s in range(count):
                R[out, s] = R[a, s] * R[b, s]
        elif kind < 4:
            sign = 1.0 if kind == 2 else -1.0
            for s in range(count):
                R[out, s] = R[a, s] + sign * R[b, s]
        elif kind == 4:
            for s in range(count):
                R[out, s] = R[a, s] / R[b, s]
        elif kind == 5:
            for s in range(count):
                above, otherwise = R[b, s], R[c, s]
                R[out, s] = above if R[a, s] > 0 else otherwise
        elif kind == 6:
            for s in range(count):
                R[out, s] = math.sqrt(R[a, s])
        elif kind < 9:
            for s in range(count):
                R[out, s] = math.log(R[a, s]) if kind == 7 else math.exp(R[a, s])
        else:
            for s in range(count):
                x = R[a, s]
                R[out, s] = math.erf(x) if kind == 9 else math.sin(x) if kind == 10 else math.cos(x)


@_compiled
def _run(listings: Listings, number: int, R: Floats, given: Floats, results: Floats) -> None:
    """A listing on the rows of `given`, into those of `results`. R is (registers, LANES)."""
    start, end, inputs = (
        listings.starts[number],
        listings.starts[number + 1],
        listings.inputs[number],
    )
    code, outputs = listings.code[start[0] : end[0]], listings.outputs[start[2] : end[2]]
    for k in range(end[1] - start[1]):
        for s in range(min(LANES, len(given))):
            R[inputs + k, s] = listings.constants[start[1] + k]
    for first in range(0, len(given), LANES):
        count = min(LANES, len(given) - first)
        for s in range(count):
            for k in range(inputs):
                R[k, s] = given[first + s, k]
        _operate(code, R, count)
        for s in range(count):
            for k in range(len(outputs)):
                results[first + s, k] = R[np.uint64(outputs[k]), s]


@_summing
def _dot(x: Floats, y: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += x[k] * y[k]
    return total


@_compiled
def _add(out: Floats, factor: float, x: Floats) -> None:
    for k in range(len(x)):
        out[k] += factor * x[k]


@_summing
def _respond(
    cell: Cell, listings: Listings, R: Floats, u: Floats, y: Floats, state: Floats, dt: float,
    given: Floats, points: Floats, volumes: Floats, r: Floats,
) -> bool:  # fmt: skip
    """The laws at the `points` and `volumes` for y = (a, z), and the forces r on a and on u.

    False if a point is inverted or beyond the limit of its law.
    """
    G, w, components, T = cell.gradient, cell.weights, cell.components, cell.dilatation
    (q, n), k, c = T.shape, G.shape[1], len(components)
    b, pressure = np.zeros(n), cell.pressure
    for i in range(q):
        theta = 1.0
        for j in range(n):
            theta += T[i, j] * y[k + j]
        given[i, 0] = theta
    for phase in range(len(cell.sizes)):
        first, last = cell.first[phase], cell.first[phase + 1]
        _run(listings, 3 + 2 * phase, R, given[first:last], volumes[first:last])
    for i in range(q):
        for j in range(n):
            b[j] += w[i] * volumes[i, 1] * T[i, j]
    H = np.dot(G, y[:k])
    for phase in range(len(cell.sizes)):
        first, last, size = cell.first[phase], cell.first[phase + 1], cell.sizes[phase]
        start = cell.starts[phase] - first * size
        for i in range(first, last):
            for m in range(9):
                given[i, m] = u[_ENTRY[m]]
            for m in range(c):
                given[i, components[m]] += H[c * i + m]
            p = 0.0
            for j in range(n):
                p += pressure[i, j] * b[j]
            given[i, 9], given[i, 10] = dt, p
            for m in range(size):
                given[i, 11 + m] = state[start + i * size + m]
        _run(listings, 2 + 2 * phase, R, given[first:last], points[first:last])
    r[:] = 0.0
    for i in range(q):
        if not points[i, _J] > 0:
            return False
        for m in range(c):
            H[c * i + m] = w[i] * points[i, components[m]]
        for m in range(9):
            r[k + _ENTRY[m]] += w[i] * points[i, m]
    _add(r, 1.0, np.dot(H, G))
    return math.isfinite(_dot(r, r, k + 6))


@_summing
def _add_products(left: Floats, right: Floats, K: Floats) -> None:
    """K += left rightᵀ, on and below the diagonal. The rows of both come in fours.

    Sixteen sums at a time stay in registers, which makes this twice as fast as the BLAS's whole
    product.
    """
    for i in range(0, len(left), 4):
        for j in range(0, min(i + 4, len(right)), 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = 0.0
            i0, i1, i2, i3 = np.uint64(i), np.uint64(i + 1), np.uint64(i + 2), np.uint64(i + 3)
            j0, j1, j2, j3 = np.uint64(j), np.uint64(j + 1), np.uint64(j + 2), np.uint64(j + 3)
            for m in range(left.shape[1]):
                a0, a1, a2, a3 = left[i0, m], left[i1, m], left[i2, m], left[i3, m]
                b0, b1, b2, b3 = right[j0, m], right[j1, m], right[j2, m], right[j3, m]
                s00, s01, s02, s03 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2, s03 + a0 * b3
                s10, s11, s12, s13 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2, s13 + a1 * b3
                s20, s21, s22, s23 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2, s23 + a2 * b3
                s30, s31, s32, s33 = s30 + a3 * b0, s31 + a3 * b1, s32 + a3 * b2, s33 + a3 * b3
            sums = s00, s01, s02, s03, s10, s11, s12, s13, s20, s21, s22, s23, s30, s31, s32, s33
            for m in range(16):
                K[i + m // 4, j + m % 4] += sums[m]


@_compiled
def _stiffness(cell: Cell, points: Floats, K: Floats) -> None:
    """The lower triangle of Σ w ∂F : A : ∂F, by a and then u, at fixed pressures."""
    w, components, k = cell.weights, cell.components, cell.gradient.shape[1]
    c, rows = len(components), (k + 9) // 4 * 4
    AG, moduli, sums = np.zeros((rows, c * LANES)), np.zeros((9, 9, LANES)), np.zeros((rows, rows))
    K[:] = 0.0
    for block in range(len(cell.blocks)):
        G, first = cell.blocks[block], block * LANES
        count = min(LANES, len(points) - first)
        for m in range(9):
            for j in range(9):
                place, total = np.uint64(_A + _UPPER[m, j]), 0.0
                for s in range(count):
                    moduli[m, j, s] = w[first + s] * points[first + s, place]
                    total += moduli[m, j, s]
                K[k + _ENTRY[m], k + _ENTRY[j]] += total
        AG[:] = 0.0
        for m in range(c):
            row, out = np.uint64(components[m]), np.uint64(m * LANES)
            for j in range(9):
                _add(AG[k + _ENTRY[j], m * LANES :], 1.0, moduli[row, j])
            for j in range(0, c, 3):
                A0, A1 = moduli[row, components[j]], moduli[row, components[j + 1]]
                A2, at = moduli[row, components[j + 2]], np.uint64(j * LANES)
                for mode in range(k):
                    for s in range(LANES):
                        g = at + np.uint64(s)
                        AG[mode, out + np.uint64(s)] += (
                            A0[s] * G[mode, g]
                            + A1[s] * G[mode, g + np.uint64(LANES)]
                            + A2[s] * G[mode, g + np.uint64(2 * LANES)]
                        )
        _add_products(AG, G, sums)
    for i in range(k + 6):
        _add(K[i], 1.0, sums[i, :k])


@_compiled
def _condense(
    cell: Cell, z: Floats, points: Floats, volumes: Floats, K: Floats, r: Floats
) -> tuple[Floats, Floats]:
    """Add the pressures to K and r. Gives B and e of their equation, dz = e + B d(a, u)."""
    G, w, components, T = cell.gradient, cell.weights, cell.components, cell.dilatation
    (q, n), k, c, pressure = T.shape, G.shape[1], len(components), cell.pressure
    if not n:
        return np.zeros((0, k + 6)), np.zeros(0)
    rates, stiffened, excess = np.zeros((q, k + 6)), np.zeros((q, n)), np.zeros(n)
    _add(excess, -1.0, z)
    for i in range(q):
        for m in range(c):
            cofactor, row = w[i] * points[i, _COFACTOR + components[m]], np.uint64(c * i + m)
            for j in range(k):
                rates[i, j] += cofactor * G[row, j]
        for m in range(9):
            rates[i, k + _ENTRY[m]] += w[i] * points[i, _COFACTOR + m]
        change, bulk = w[i] * (points[i, _J] - 1), w[i] * volumes[i, 2]
        for j in range(n):
            excess[j] += change * pressure[i, j]
            stiffened[i, j] = bulk * T[i, j]
    B = np.dot(pressure.T, rates)
    DB = np.dot(np.dot(T.T, stiffened), B)
    product = np.dot(B.T, DB)
    for j in range(k + 6):
        _add(K[j], 1.0, product[j])
    for j in range(n):
        _add(r, excess[j], DB[j])
    return B, excess


@_summing
def _eliminate(K: Floats, r: Floats, k: int, shift: float, L: Floats) -> bool:
    """Cholesky's method on the first k unknowns of K + shift I, with r as a last row.

    Below and right of those, L then has the Schur complement and the forces that go with it.
    False unless that part of the matrix is positive definite.
    """
    for i in range(k + 7):
        for j in range(min(i + 1, k + 6)):
            left = K[i, j] if i < k + 6 else r[j]
            for m in range(min(j, k)):
                left -= L[i, m] * L[j, m]
            if j >= k:
                L[i, j] = left
            elif j < i:
                L[i, j] = left / L[j, j]
            elif left + shift > 0:
                L[i, j] = np.sqrt(left + shift)
            else:
                return False
    return True


@_compiled
def _correction(K: Floats, r: Floats, L: Floats, step: Floats) -> bool:
    """Newton's correction of a. False if K had to be stiffened, as it must in an unstable state."""
    k, shift, mean = len(r) - 6, 0.0, 0.0
    for j in range(k):
        mean += abs(K[j, j]) / k
    for _ in range(12):
        if _eliminate(K, r, k, shift, L):
            break
        shift = max(10 * shift, 1e-7 * mean)
    for j in range(k):
        step[j] = -L[k + 6, j]
    for j in range(k - 1, -1, -1):
        step[j] /= L[j, j]
        _add(step, -step[j], L[j, :j])
    return shift == 0


@_compiled
def _predict(cell: Cell, u: Floats, state: Floats, y: Floats) -> None:
    """Go on as in the last step as far as the load does, and elastically for the rest."""
    k, n = cell.gradient.shape[1], cell.pressure.shape[1]
    ahead, behind = np.empty(6), state[k + 6 : k + 12]
    for m in range(6):
        ahead[m] = u[m] - (m < 3) - state[m]
    t = min(max(_dot(ahead, behind, 6) / (_dot(behind, behind, 6) + 1e-60), 0.0), 2.0)
    _add(ahead, -t, behind)
    for j in range(k):
        y[j] = state[6 + j] + t * state[k + 12 + j] + _dot(cell.elastic_rates[j], ahead, 6)
    for j in range(n):
        y[k + j] = state[2 * k + 12 + j]


@_compiled
def _squared_strain(u: Floats) -> float:
    """The sum of the squares of the six entries of U − I."""
    total = 0.0
    for m in range(6):
        total += (u[m] - (m < 3)) ** 2
    return total


@_compiled
def _newton(
    cell: Cell, listings: Listings, R: Floats, u: Floats, state: Floats, dt: float, y: Floats,
    given: Floats, points: Floats, volumes: Floats, L: Floats,
) -> bool:  # fmt: skip
    """Find y = (a, z) of a stable equilibrium. L is then that of `_eliminate`.

    A correction overshoots if the forces after it do more than half of its `work` against it. That
    work includes the pressures'. Where the predictor is nearly exact, as in an elastic step, they
    are all that changes, and their second-order forces dwarf the work of a alone.
    """
    k, n = cell.gradient.shape[1], cell.pressure.shape[1]
    K, r, step = np.zeros((k + 6, k + 6)), np.zeros(k + 6), np.zeros(k + n)
    _predict(cell, u, state, y)
    for j in range(k):
        step[j] = y[j] - state[6 + j]
    work, dz = 0.0, step[k:]
    for _ in range(MOST_ITERATIONS):
        # Take back a part of the last step while it inverts a point, or far overshoots.
        for trial in range(9):
            valid = _respond(cell, listings, R, u, y, state, dt, given, points, volumes, r)
            after = _dot(r, step, k)
            if valid and (work <= 0 or after <= 0.5 * work or trial == 8):
                break
            if trial == 8:
                return False
            kept = max(0.2, work / (work + after)) if valid else 0.3
            for j in range(k + n):
                y[j] -= (1 - kept) * step[j]
                step[j] *= kept
            work *= kept
        _stiffness(cell, points, K)
        B, excess = _condense(cell, y[k:], points, volumes, K, r)
        stable = _correction(K, r, L, step)
        size, strain = _dot(step, step, k), _dot(y, y, k) + _squared_strain(u)
        for j in range(n):
            step[k + j] = excess[j] + _dot(B[j], step, k)
            size += (cell.pressure_scales[j] * step[k + j]) ** 2
        if np.sqrt(size) <= TOLERANCE * np.sqrt(strain) + cell.floor:
            return stable
        work = -_dot(r, step, k)
        for i in range(len(volumes)):
            work += cell.weights[i] * volumes[i, 2] * _dot(cell.dilatation[i], dz, n) ** 2
        _add(y, 1.0, step)
    return False


@_compiled
def _record(
    cell: Cell, u: Floats, y: Floats, given: Floats, points: Floats, state: Floats, new: Floats,
    local: Floats,
) -> None:  # fmt: skip
    """Write the `new` state, and the `local` stresses (q, 9) with their whole pressure."""
    k, n, last = cell.gradient.shape[1], cell.pressure.shape[1], cell.first[-2]
    for j in range(k + 6):
        new[j] = u[j] - (j < 3) if j < 6 else y[j - 6]
        new[k + 6 + j] = new[j] - state[j]
    for j in range(n):
        new[2 * k + 12 + j] = y[k + j]
    mean_pressure, square = given[last, 10] if last < len(points) else 0.0, 0.0
    for phase in range(len(cell.sizes) - 1):
        first, size = cell.first[phase], cell.sizes[phase]
        for i in range(first, cell.first[phase + 1]):
            for m in range(size):
                new[cell.starts[phase] + (i - first) * size + m] = points[i, _INTERNAL + m]
            for m in range(9):
                local[i, m] = points[i, m] + mean_pressure * points[i, _COFACTOR + m]
            square += cell.weights[i] * _dot(local[i], local[i], 9)
    new[2 * k + 12 + n] = max(state[2 * k + 12 + n], np.sqrt(square))


@_compiled
def step_cells(
    cell: Cell, listings: Listings, F: Floats, state: Floats, dt: Floats, P: Floats, A: Floats,
    energy: Floats, new: Floats, local: Floats, status: Integers,
) -> None:  # fmt: skip
    """One step for each row of F (m, 9). `local` is (m, q, 9), or (1, q, 9) if it is not wanted."""
    (q, n), k, widest = cell.pressure.shape, cell.gradient.shape[1], 0
    for size in cell.sizes:
        widest = max(widest, size)
    R, y, L = np.zeros((listings.registers, LANES)), np.zeros(k + n), np.zeros((k + 7, k + 6))
    given, points = np.zeros((q, 11 + widest)), np.zeros((q, _INTERNAL + widest))
    volumes = np.zeros((q, 3))
    mean, stretch, pushed = np.zeros((1, 51)), np.zeros((1, 7)), np.zeros((1, 54))
    for row in range(len(F)):
        for m in range(9):
            mean[0, m] = F[row, m]
        _run(listings, _STRETCH, R, mean, stretch)
        u, old = stretch[0], state[row]
        if not (u[6] > 0 and math.isfinite(_dot(u, u, 7))):
            status[row] = INVERTED
            continue
        if not _newton(cell, listings, R, u, old, dt[row], y, given, points, volumes, L):
            status[row] = FAILED
            continue
        stresses = local[min(row, len(local) - 1)]
        _record(cell, u, y, given, points, old, new[row], stresses)
        status[row], energy[row] = SOLVED, 0.0
        if _squared_strain(u) < AT_REST**2 and _dot(old, old, len(old)) == 0:
            L[k + 6], new[row], stresses[:] = 0.0, 0.0, 0.0
        else:
            for i in range(q):
                energy[row] += cell.weights[i] * (points[i, _ENERGY] + volumes[i, 0])
        for m in range(6):
            mean[0, 9 + m] = L[k + 6, k + m]
            for j in range(6):
                mean[0, 15 + 6 * m + j] = L[k + max(m, j), k + min(m, j)]
        _run(listings, _PUSH, R, mean, pushed)
        for m in range(9):
            P[row, m] = pushed[0, m]
            for j in range(9):
                A[row, m, j] = pushed[0, _A + _UPPER[m, j]]
