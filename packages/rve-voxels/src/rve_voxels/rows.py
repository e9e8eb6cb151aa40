"""The loop over an image: row by row, and along a row group by group."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rve_mechanics.compiling import compiler
from rve_voxels.lanes import WIDTH

ROWS, FORCES, WORK, PHASE, PRESSURE, BULK, DILATATION, STATE, NEW_STATE, MODULI = range(10)
"""The arrays that stages use. From PHASE on they have an entry for each group of the image."""

_compiled = compiler({"contract"}, "the solver for images")


@intrinsic
def _call(context: Any, stage: Any, table: Any) -> Any:
    """Run the `Stage` at an address on a table of addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(table)(context, builder, arguments[1]).data
        function = ir.FunctionType(ir.VoidType(), [start.type])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [start])
        return context.get_dummy_value()

    return types.void(types.int64, table), generate


def _group_at(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    """The address of WIDTH entries of an array, from this place on, as that of a vector."""
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [place])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(start, vector.as_pointer())


@intrinsic
def _copy(context: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """target.flat[to:] = source.flat[start:], for one group. Numba's own loops need longer rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_group_at(context, builder, source, *arguments[2:]), align=1)
        builder.store(value, _group_at(context, builder, target, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64), generate


@intrinsic
def _add(context: Any, target: Any, to: Any, source: Any, one: Any, other: Any) -> Any:
    """target.flat[to:] += source.flat[one:] + source.flat[other:], for one group."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _group_at(context, builder, target, *arguments[:2])
        total = builder.load(address, align=1)
        for place in arguments[3:]:
            term = builder.load(_group_at(context, builder, source, arguments[2], place), align=1)
            total = builder.fadd(total, term)
        builder.store(total, address, align=1)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.int64), generate


@_compiled
def _gather(rows: Any, first: int, u: Any, starts: Any, nz: int) -> None:
    """Copy the rows of nodes that begin at `starts`, each closed with its first node."""
    whole = nz - nz % WIDTH
    for n in range(len(starts)):
        for k in range(0, whole, WIDTH):
            _copy(rows, (first + n) * rows.shape[1] + k, u, starts[n] + k)
        for k in range(whole, nz):
            rows[first + n, k] = u[starts[n] + k]
        rows[first + n, nz] = u[starts[n]]


@_compiled
def _scatter(out: Any, forces: Any, starts: Any, nz: int) -> None:
    """A node takes the force of the voxel ahead of it, and that of the one behind.

    A row of `forces` begins after one group, so that the last voxel can stand before the first.
    """
    whole, length = nz - nz % WIDTH, forces.shape[1]
    for n in range(len(starts)):
        forces[2 * n + 1, WIDTH - 1] = forces[2 * n + 1, WIDTH - 1 + nz]
    for n in range(len(starts)):
        ahead = 2 * n * length + WIDTH
        for k in range(0, whole, WIDTH):
            _add(out, starts[n] + k, forces, ahead + k, ahead + length + k - 1)
        for k in range(whole, nz):
            out[starts[n] + k] += forces[2 * n, WIDTH + k] + forces[2 * n + 1, WIDTH + k - 1]


@_compiled
def sweep_planes(
    planes: tuple[int, int],
    fields: tuple[Any, Any, Any],
    buffers: tuple[Any, Any],
    present: Any,
    has_solid: Any,
    arrays: Any,
    stages: tuple[Any, Any, Any],
) -> None:
    """Add the forces of these planes of voxels to the last of the `fields` u, du and out.

    Args:
        fields: each (3, nx, ny, nz) and flat; u or du is empty if the stages do not read it.
        buffers: the arrays ROWS and FORCES.
        present: (nx, ny, groups, phases), whether a group has a voxel of the phase.
        has_solid: (nx, ny), whether a row has any.
        arrays: rows of each array's address, and of its bytes from one group to the next.
        stages: the addresses of those before the laws, of each phase's law, and of those after.
    """
    (u, du, out), (rows, forces), (before, laws, after) = fields, buffers, stages
    nx, ny, groups, phases = present.shape
    nz, sides = len(out) // (3 * nx * ny), len(forces) // 12
    table, starts = arrays[0].copy(), np.empty(6 * sides, np.int64)
    for i in range(*planes):
        for j in range(ny):
            if not has_solid[i, j]:
                continue
            for c in range(3):
                for a, x in enumerate((i, i + 1 if i + 1 < nx else 0)):
                    for b in range(sides):
                        y = j + b if j + b < ny else 0
                        starts[(2 * c + a) * sides + b] = ((c * nx + x) * ny + y) * nz
            if len(u):
                _gather(rows, 0, u, starts, nz)
            if len(du):
                _gather(rows, len(starts), du, starts, nz)
            for g in range(groups):
                for k in range(PHASE):
                    table[k] = arrays[0, k] + g * arrays[1, k]
                for k in range(PHASE, MODULI + 1):
                    table[k] = arrays[0, k] + ((i * ny + j) * groups + g) * arrays[1, k]
                solid = False
                for phase in range(phases):
                    if present[i, j, g, phase]:
                        for k in range(0 if solid else len(before)):
                            _call(before[k], table)
                        _call(laws[phase], table)
                        solid = True
                for k in range(len(after) if solid else 1):  # the first clears the forces of voids
                    _call(after[k], table)
            _scatter(out, forces, starts, nz)
