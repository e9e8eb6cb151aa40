"""One step of the reduced cell by Newton's method. This is its only definition.

Numba compiles `step_cell`, and the exports translate it, with all that it calls, into C and
Fortran. So those functions keep to the subset of Python in `rve_mechanics.tracing.translation`, and
their docstrings, which become comments, keep to ASCII. The exports bring their own `_run`, `_dot`
and `_add_products`, because their compilers need other loops to reach the same speed.

Arrays over the points have them as their last axis, so that the innermost loops use vectors. The
laws come as listings, which are interpreted on many points at once. So one compilation serves every
law. Numba's cache notices changes to one file only, so all compiled code is in this one. Delete
that cache after a change of `LANES`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import TRACE, VOIGT_PLACES, Floats, Integers, triangle_places
from rve_reduced.cell.tables import LANES, Cell

_FAST_MATH = {"contract", "arcp", "nsz"}
# Numba compiles these into their caller. Without its runtime, views need no reference counts.
_compiled = register_jitable(fastmath=_FAST_MATH, error_model="numpy", _nrt=False)
_summing = register_jitable(fastmath=_FAST_MATH | {"reassoc"}, error_model="numpy", _nrt=False)

SOLVED, INVERTED, FAILED = range(3)
_TOLERANCE = 1e-7
"""The bound on the strains of Newton's correction, relative to those of the cell. The mean stress
takes that correction too, and so has the square of this error."""
_MOST_ITERATIONS = 40
_AT_REST = 4e-15
"""A strain below this is the round-off of a rotation. The virgin material then has no stress and
stays virgin, because hosts that measure their residual against the forces need an exact zero."""
_FINITE = 1e300

_STRETCH, _PUSH, _POINT, _VOLUME = range(4)  # of `all_listings`; each further phase adds two
_STRETCH_ENTRY = VOIGT_PLACES.flatten()
_UPPER = triangle_places(9)
_IN_ORDER = np.arange(9)


class Work(NamedTuple):
    """The work arrays of a step, and last its results. There are m = k + 6 unknowns a and U.

    Attributes:
        given, points: the inputs and outputs of `point_listing`, with one column for each point.
        volumes: the volumetric energy of each point, and its two derivatives.
        scratch: one number for each point, or for each component of F in one block of points.
        field: a weighted tensor at the points of one block, (9, LANES).
        products: the derivatives of the weighted stress in one block by the m unknowns.
        rates: the derivatives of each point's weighted volume by the m unknowns.
        coupling, excess: B (n, m) and e (n,) in the equation dz = e + B d(a, U) of the pressures.
        bulk: the second derivative (n, n) of the volumetric energy by z.
        stiffness: the lower triangle of the second derivative of the potential by the m unknowns.
        forces: its first derivative, (m,).
        factor: the result of `_eliminate`.
        unknowns: the six entries of U − I, then a, then z.
        step: the last change of a and z.
        mean, pushed: the inputs and outputs of the listings for the whole cell.
        tangent: the mean tangent, (9, 9). The mean stress is the beginning of `pushed`.
        local: the stresses (q, 9) at the points, with their whole pressure.
        new: the new state.
        energy: the stored energy, (1,).
    """

    given: Floats
    points: Floats
    volumes: Floats
    scratch: Floats
    field: Floats
    products: Floats
    rates: Floats
    coupling: Floats
    excess: Floats
    bulk: Floats
    stiffness: Floats
    forces: Floats
    factor: Floats
    unknowns: Floats
    step: Floats
    mean: Floats
    pushed: Floats
    tangent: Floats
    local: Floats
    new: Floats
    energy: Floats


@register_jitable
def new_work(cell: Cell) -> Work:
    """Return the work arrays for a cell."""
    k, n, padded, columns = cell.modes, cell.pressures, len(cell.weights), cell.gradient.shape[2]
    m, rows, widest = k + 6, (k + 9) // 4 * 4, max(cell.sizes)
    return Work(
        given=np.empty((cell.slots.state + widest, padded)),
        points=np.empty((cell.slots.new_state + widest, padded)),
        volumes=np.empty((3, padded)),
        scratch=np.empty(max(padded, columns, m)),
        field=np.empty((9, padded // len(cell.gradient))),
        products=np.empty((rows, columns)),
        rates=np.empty((m, padded)),
        coupling=np.empty((n, m)),
        excess=np.empty(n),
        bulk=np.empty((n, n)),
        stiffness=np.empty((rows, rows)),
        forces=np.empty(m),
        factor=np.empty((m + 1, m)),
        unknowns=np.empty(m + n),
        step=np.empty(max(k + n, 1)),  # the exports cannot fill an empty array
        mean=np.empty((cell.slots.stiffness + 36, 1)),
        pushed=np.empty((cell.slots.mean_A + 45, 1)),
        tangent=np.empty((9, 9)),
        local=np.empty((cell.first[-2], 9)),
        new=np.empty(cell.starts[-1]),
        energy=np.empty(1),
    )


@_compiled
def _operate(code: Integers, R: Floats, count: int) -> None:
    """Run each row of `code` on the first lanes of the registers. See `listing.OPERATIONS`."""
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
def _run(laws: Any, number: int, given: Floats, results: Floats, first: int, last: int) -> None:
    """Run a listing on some columns of `given`, and fill the same columns of `results`.

    `laws` holds the `Listings`, and their registers (registers, LANES).
    """
    listings, R = laws
    start, end = listings.starts[number], listings.starts[number + 1]
    inputs = listings.inputs[number]
    code, outputs = listings.code[start[0] : end[0]], listings.outputs[start[2] : end[2]]
    for k in range(end[1] - start[1]):
        R[inputs + k, : last - first] = listings.constants[start[1] + k]
    for column in range(first, last, LANES):
        count, offset = min(LANES, last - column), np.uint64(column)
        for k in range(inputs):
            for s in range(count):
                R[k, s] = given[k, offset + np.uint64(s)]
        _operate(code, R, count)
        for k, register in enumerate(outputs):
            for s in range(count):
                results[k, offset + np.uint64(s)] = R[register, s]


@_summing
def _dot(x: Floats, y: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += x[k] * y[k]
    return total


@_summing
def _add_products(left: Floats, right: Floats, K: Floats, rows: int, columns: int) -> None:
    """Add left rightᵀ to K, on and below the diagonal. The rows of both come in fours.

    Sixteen sums at a time stay in registers, which makes this twice as fast as the BLAS's whole
    product.
    """
    for i in range(0, rows, 4):
        for j in range(0, min(i + 4, columns), 4):
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = 0.0
            for m in range(left.shape[1]):
                a0, a1, a2, a3 = left[i, m], left[i + 1, m], left[i + 2, m], left[i + 3, m]
                b0, b1, b2, b3 = right[j, m], right[j + 1, m], right[j + 2, m], right[j + 3, m]
                s00, s01, s02, s03 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2, s03 + a0 * b3
                s10, s11, s12, s13 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2, s13 + a1 * b3
                s20, s21, s22, s23 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2, s23 + a2 * b3
                s30, s31, s32, s33 = s30 + a3 * b0, s31 + a3 * b1, s32 + a3 * b2, s33 + a3 * b3
            sums = s00, s01, s02, s03, s10, s11, s12, s13, s20, s21, s22, s23, s30, s31, s32, s33
            for m in range(16):
                K[i + m // 4, j + m % 4] += sums[m]


@_compiled
def _add(out: Floats, factor: float, x: Floats, count: int) -> None:
    """Add a multiple of x to out."""
    for k in range(count):
        out[k] += factor * x[k]


@_compiled
def _multiply(out: Floats, x: Floats, y: Floats, count: int) -> None:
    """Fill out with the products of the entries of x and y."""
    for k in range(count):
        out[k] = x[k] * y[k]


@_compiled
def _respond(cell: Cell, laws: Any, work: Work, state: Floats, dt: float) -> bool:
    """Evaluate the laws at the points, and the forces on a and U, for the present unknowns.

    Return false if a point is inverted, or beyond the limit of its law.
    """
    k, n, q, slots = cell.modes, cell.pressures, cell.points, cell.slots
    given, points, scratch, a = work.given, work.points, work.scratch, work.unknowns[6:]
    given[0, :] = 1.0
    for j in range(n):
        _add(given[0], a[k + j], cell.dilatation[j], q)
    for phase in range(len(cell.sizes)):
        first, last = cell.first[phase], cell.first[phase + 1]
        _run(laws, _VOLUME + 2 * phase, given, work.volumes, first, last)
    _multiply(scratch, cell.weights, work.volumes[1], q)
    given[slots.pressure, :] = 0.0
    for j in range(n):
        _add(given[slots.pressure], _dot(scratch, cell.dilatation[j], q), cell.pressure[j], q)
    given[slots.dt, :] = dt
    for m in range(9):
        given[slots.F + m, :] = TRACE[_STRETCH_ENTRY[m]] + work.unknowns[_STRETCH_ENTRY[m]]
    for block in range(len(cell.gradient)):
        scratch[:] = 0.0
        for mode in range(k):
            _add(scratch, a[mode], cell.gradient[block, mode], cell.gradient.shape[2])
        for m in range(len(cell.components)):
            component = given[slots.F + cell.components[m], block * LANES :]
            _add(component, 1.0, scratch[m * LANES :], LANES)
    for phase in range(len(cell.sizes)):
        first, last, size = cell.first[phase], cell.first[phase + 1], cell.sizes[phase]
        for i in range(last - first):
            for m in range(size):
                given[slots.state + m, first + i] = state[cell.starts[phase] + i * size + m]
        _run(laws, _POINT + 2 * phase, given, points, first, last)
    for i in range(q):
        if not points[slots.J, i] > 0:
            return False
    work.forces[:] = 0.0
    for m in range(9):
        work.forces[k + _STRETCH_ENTRY[m]] += _dot(cell.weights, points[slots.P + m], q)
    for block in range(len(cell.gradient)):
        for m in range(len(cell.components)):
            stress = points[slots.P + cell.components[m], block * LANES :]
            _multiply(scratch[m * LANES :], cell.weights[block * LANES :], stress, LANES)
        for mode in range(k):
            work.forces[mode] += _dot(scratch, cell.gradient[block, mode], cell.gradient.shape[2])
    return _dot(work.forces, work.forces, k + 6) < _FINITE


@_compiled
def _contract(
    cell: Cell, block: int, values: Floats, places: Integers, field: Floats, out: Floats, start: int
) -> None:
    """Add w X : dF/dy to out[y, start:], for each unknown y of a and U, in one block of points.

    The component j of the tensor X is the row places[j] of the values.
    """
    k, first, components = cell.modes, block * LANES, cell.components
    for j in range(9):
        _multiply(field[j], cell.weights[first:], values[places[j], first:], LANES)
        _add(out[k + _STRETCH_ENTRY[j], start:], 1.0, field[j], LANES)
    for j in range(0, len(components), 3):
        X0, X1, X2 = field[components[j]], field[components[j + 1]], field[components[j + 2]]
        for mode in range(k):
            row, G = out[mode, start:], cell.gradient[block, mode, j * LANES :]
            for s in range(LANES):
                row[s] += X0[s] * G[s] + X1[s] * G[LANES + s] + X2[s] * G[2 * LANES + s]


@_compiled
def _assemble(cell: Cell, work: Work) -> None:
    """Form the lower triangle of the stiffness by a and U, at fixed pressures."""
    k, K, moduli = cell.modes, work.stiffness, work.points[cell.slots.A :]
    K[:] = 0.0
    for block in range(len(cell.gradient)):
        work.products[:] = 0.0
        for m in range(len(cell.components)):
            places = _UPPER[cell.components[m]]
            _contract(cell, block, moduli, places, work.field, work.products, m * LANES)
        _add_products(work.products, cell.gradient[block], K, k + 6, k)
    for m in range(9):
        for j in range(9):
            total = _dot(cell.weights, moduli[_UPPER[m, j]], cell.points)
            K[k + _STRETCH_ENTRY[m], k + _STRETCH_ENTRY[j]] += total


@_compiled
def _condense(cell: Cell, work: Work) -> None:
    """Eliminate the pressures, and add their share to the stiffness and the forces."""
    m, n, q, B, scratch = cell.modes + 6, cell.pressures, cell.points, work.coupling, work.scratch
    work.rates[:] = 0.0
    for block in range(len(cell.gradient)):
        cofactors = work.points[cell.slots.cofactor :]
        _contract(cell, block, cofactors, _IN_ORDER, work.field, work.rates, block * LANES)
    for j in range(n):
        for i in range(m):
            B[j, i] = _dot(cell.pressure[j], work.rates[i], q)
        for i in range(q):
            scratch[i] = cell.weights[i] * (work.points[cell.slots.J, i] - 1)
        work.excess[j] = _dot(scratch, cell.pressure[j], q) - work.unknowns[m + j]
        for i in range(q):
            scratch[i] = cell.weights[i] * work.volumes[2, i] * cell.dilatation[j, i]
        for i in range(n):
            work.bulk[j, i] = _dot(scratch, cell.dilatation[i], q)
    for j in range(n):
        scratch[:] = 0.0
        for i in range(n):
            _add(scratch, work.bulk[j, i], B[i], m)
        for i in range(m):
            _add(work.stiffness[i], B[j, i], scratch, i + 1)
        _add(work.forces, work.excess[j], scratch, m)


@_compiled
def _eliminate(K: Floats, forces: Floats, k: int, shift: float, L: Floats) -> bool:
    """Apply Cholesky's method to the first k unknowns of K + shift I, with the forces as last row.

    Below and to the right of those unknowns, L then holds the Schur complement and its forces.
    Return false unless that part of the matrix is positive definite.
    """
    for i in range(k + 7):
        for j in range(min(i + 1, k + 6)):
            left = K[i, j] if i < k + 6 else forces[j]
            left -= _dot(L[i], L[j], min(j, k))
            if j >= k:
                L[i, j] = left
            elif j < i:
                L[i, j] = left / L[j, j]
            elif left + shift > 0:
                L[i, j] = math.sqrt(left + shift)
            else:
                return False
    return True


@_compiled
def _correct(cell: Cell, work: Work) -> bool:
    """Find Newton's step. Return false if the matrix had to be stiffened, as in unstable states."""
    k, n, L, step = cell.modes, cell.pressures, work.factor, work.step
    shift, mean = 0.0, 0.0
    for j in range(k):
        mean += abs(work.stiffness[j, j]) / k
    for _attempt in range(12):
        if _eliminate(work.stiffness, work.forces, k, shift, L):
            break
        shift = max(10 * shift, 1e-7 * mean)
    for j in range(k):
        step[j] = -L[k + 6, j]
    for j in range(k - 1, -1, -1):
        step[j] /= L[j, j]
        _add(step, -step[j], L[j], j)
    for j in range(n):
        step[k + j] = work.excess[j] + _dot(work.coupling[j], step, k)
    return shift <= 0


@_compiled
def _predict(cell: Cell, work: Work, state: Floats) -> None:
    """Guess a and z: as in the last step as far as the load goes on, and elastically beyond."""
    k, n, ahead, behind = cell.modes, cell.pressures, work.scratch, state[cell.modes + 6 :]
    for m in range(6):
        ahead[m] = work.unknowns[m] - state[m]
    t = min(max(_dot(ahead, behind, 6) / (_dot(behind, behind, 6) + 1e-60), 0.0), 2.0)
    _add(ahead, -t, behind, 6)
    work.step[:] = 0.0
    for j in range(k):
        work.step[j] = t * behind[6 + j] + _dot(cell.elastic_rates[j], ahead, 6)
        work.unknowns[6 + j] = state[6 + j] + work.step[j]
    for j in range(n):
        work.unknowns[6 + k + j] = behind[6 + k + j]


@_compiled
def _newton(cell: Cell, laws: Any, work: Work, state: Floats, dt: float) -> bool:
    """Find the unknowns a and z of a stable equilibrium. Return false if there is none.

    A step overshoots if the forces after it do more than half of its own work against it. Its own
    work includes that of the pressures. In an elastic step, where the guess is nearly exact, they
    are all that changes, and their second-order forces dwarf the work of a alone.
    """
    k, n, y, step = cell.modes, cell.pressures, work.unknowns[6:], work.step
    _predict(cell, work, state)
    own = 0.0
    for _iteration in range(_MOST_ITERATIONS):
        for trial in range(9):
            "Take back a part of the last step while it inverts a point, or far overshoots."
            valid = _respond(cell, laws, work, state, dt)
            against = _dot(work.forces, step, k)
            if valid and (own <= 0 or against <= 0.5 * own or trial == 8):
                break
            if trial == 8:
                return False
            kept = 0.3
            if valid:
                kept = max(0.2, own / (own + against))
            _add(y, kept - 1, step, k + n)
            for j in range(k + n):
                step[j] *= kept
            own *= kept
        _assemble(cell, work)
        if n > 0:
            _condense(cell, work)
        stable = _correct(cell, work)
        square, own = _dot(step, step, k), -_dot(work.forces, step, k)
        for j in range(n):
            pressure = cell.pressure_scales[j] * step[k + j]
            square += pressure * pressure
            own += step[k + j] * _dot(work.bulk[j], step[k:], n)
        strain = math.sqrt(_dot(work.unknowns, work.unknowns, k + 6))
        if math.sqrt(square) <= _TOLERANCE * strain + cell.floor:
            return stable
        _add(y, 1.0, step, k + n)
    return False


@_compiled
def _record(cell: Cell, work: Work, state: Floats) -> None:
    """Write the new state, the stored energy, and the stresses at the points."""
    m, n, slots, points, new = cell.modes + 6, cell.pressures, cell.slots, work.points, work.new
    for j in range(m):
        new[j] = work.unknowns[j]
        new[m + j] = new[j] - state[j]
    for j in range(n):
        new[2 * m + j] = work.unknowns[m + j]
    "In a cell without voids, a last point that has no law carries the mean pressure."
    mean_pressure, square = 0.0, 0.0
    if cell.first[len(cell.sizes) - 1] < cell.points:
        mean_pressure = work.given[slots.pressure, cell.points - 1]
    for phase in range(len(cell.sizes) - 1):
        first, size = cell.first[phase], cell.sizes[phase]
        for i in range(first, cell.first[phase + 1]):
            for j in range(size):
                new[cell.starts[phase] + (i - first) * size + j] = points[slots.new_state + j, i]
            for j in range(9):
                added = mean_pressure * points[slots.cofactor + j, i]
                work.local[i, j] = points[slots.P + j, i] + added
            square += cell.weights[i] * _dot(work.local[i], work.local[i], 9)
    new[2 * m + n] = max(state[2 * m + n], math.sqrt(square))
    work.energy[0] = _dot(cell.weights, points[slots.energy], cell.points)
    work.energy[0] += _dot(cell.weights, work.volumes[0], cell.points)


@_compiled
def step_cell(cell: Cell, laws: Any, work: Work, F: Floats, state: Floats, dt: float) -> int:
    """Take one step from a state to F, in the time dt. Return SOLVED, INVERTED or FAILED."""
    k, slots, L, strain = cell.modes, cell.slots, work.factor, work.unknowns
    for m in range(9):
        work.mean[m, 0] = F[m]
    _run(laws, _STRETCH, work.mean, work.pushed, 0, 1)
    for m in range(6):
        strain[m] = work.pushed[m, 0] - TRACE[m]
    if not (work.pushed[slots.mean_J, 0] > 0 and _dot(strain, strain, 6) < _FINITE):
        return INVERTED
    work.points[:] = 0.0
    if not _newton(cell, laws, work, state, dt):
        return FAILED
    _record(cell, work, state)
    if math.sqrt(_dot(strain, strain, 6)) < _AT_REST and _dot(state, state, len(work.new)) <= 0:
        "The virgin material at rest has no stress, not even by round-off, and stays virgin."
        L[k + 6, :] = 0.0
        work.new[:] = 0.0
        work.local[:] = 0.0
        work.energy[0] = 0.0
    for m in range(6):
        work.mean[slots.forces + m, 0] = L[k + 6, k + m]
        for j in range(6):
            work.mean[slots.stiffness + 6 * m + j, 0] = L[k + max(m, j), k + min(m, j)]
    _run(laws, _PUSH, work.mean, work.pushed, 0, 1)
    for m in range(9):
        for j in range(9):
            work.tangent[m, j] = work.pushed[slots.mean_A + _UPPER[m, j], 0]
    return SOLVED


@compiler(_FAST_MATH, "the reduced cell")
def step_cells(cell: Cell, listings: Any, given: Any, results: Any) -> None:
    """Take one step for each row of the arrays `given`, which are F (m, 9), the state and dt.

    The `results` are the arrays of `Steps`, flat for each row. The rows of failed steps are left as
    they are, and so is `local` if it is empty.
    """
    (F, state, dt), (P, A, energy, new, local, solved) = given, results
    work, laws = new_work(cell), (listings, np.zeros((listings.registers, LANES)))
    for row in range(len(F)):
        solved[row] = step_cell(cell, laws, work, F[row], state[row], dt[row]) == SOLVED
        if solved[row]:
            _copy(P[row], work.pushed)
            _copy(A[row], work.tangent)
            _copy(new[row], work.new)
            _copy(local[row], work.local)
            energy[row] = work.energy[0]


@_compiled
def _copy(out: Floats, values: Floats) -> None:
    """Fill `out` with the first `values`. An assignment to a slice takes seconds to compile."""
    for k in range(len(out)):
        out[k] = values.flat[k]
