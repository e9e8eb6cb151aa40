"""The compiled loop over an image: row by row, and along each row group by group.

A group is WIDTH neighbouring voxels of a row. The loop copies the nodal values around a row into a
buffer, runs the stages on each group, and adds the forces that they leave to the nodes.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rve_mechanics.compiling import compiler
from rve_mechanics.tracing.llvm import WIDTH

ROWS, FORCES, WORK, PHASE, PRESSURE, BULK, DILATATION, STATE, NEW_STATE, MODULI = range(10)
"""The numbers of the arrays that stages use.

The first three are buffers of one thread: the nodal values around the current row, the forces on
its corners, and the values at the points of one group. The others have entries for every group of
the image: the phase, U′, U″ and the mean J of each voxel, and the old internal variables, the new
ones, and the moduli of each point.
"""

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
    """Return a pointer to the vector of the WIDTH entries of an array that begin at `place`."""
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [place])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(start, vector.as_pointer())


@intrinsic
def _copy(context: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    """Copy one group from source.flat[start:] to target.flat[to:], as a vector.

    Numba vectorizes its own loops only for longer rows.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_group_at(context, builder, source, *arguments[2:]), align=1)
        builder.store(value, _group_at(context, builder, target, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64), generate


@intrinsic
def _add(context: Any, target: Any, to: Any, source: Any, one: Any, other: Any) -> Any:
    """Add one group each of source.flat[one:] and source.flat[other:] to target.flat[to:]."""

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
    """Copy the rows of nodes that begin at `starts`, and end each with its first node again."""
    whole = nz - nz % WIDTH
    for n in range(len(starts)):
        for k in range(0, whole, WIDTH):
            _copy(rows, (first + n) * rows.shape[1] + k, u, starts[n] + k)
        for k in range(whole, nz):
            rows[first + n, k] = u[starts[n] + k]
        rows[first + n, nz] = u[starts[n]]


@_compiled
def _scatter(out: Any, forces: Any, starts: Any, nz: int) -> None:
    """Add to each node the forces from the voxel ahead of it and from the voxel behind it.

    A row of `forces` begins with one spare group, into which the last voxel's force is copied so
    that it stands before the first voxel.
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
    planes: tuple[int, int], fields: Any, buffers: Any, present: Any, arrays: Any, stages: Any
) -> None:
    """Add the forces from some planes of voxels to a field.

    Args:
        planes: the first plane, and the plane after the last.
        fields: u, du and the forces, each (3 nx ny nz,). A field that no stage reads is empty.
        buffers: the arrays ROWS and FORCES.
        present: whether each group has a voxel of each phase, (nx, ny, groups, phases).
        arrays: the address of each array, and its bytes from one group to the next, (2, arrays).
        stages: the addresses of the stages before the laws, of each phase's law, and of the stages
            after the laws.
    """
    u, du, out = fields
    rows, forces = buffers
    before, laws, after = stages
    nx, ny, groups, phases = present.shape
    nz, sides = len(out) // (3 * nx * ny), len(forces) // 12  # a pixel has one side along y
    table, starts = arrays[0].copy(), np.empty(6 * sides, np.int64)
    for i in range(*planes):
        for j in range(ny):
            if not present[i, j].any():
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
                for k in range(MODULI + 1):
                    group = g if k < PHASE else (i * ny + j) * groups + g
                    table[k] = arrays[0, k] + group * arrays[1, k]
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
