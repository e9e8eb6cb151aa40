"""What a basis or model file holds for the local fields, which is all that grows with the mesh.

A mode is a combination of snapshots, and a snapshot's stress follows from its ũ. So the group
`fields` holds the nodal ũ of the snapshots and the coefficients of the modes. Modes that are stored
whole, as `modes/fluctuation` and `modes/stress`, are read too.
"""

import os
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rve_contracts.cell import Cell
from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.images import is_large
from rve_contracts.solved import Solved, read_solved
from rve_mechanics.tensors import Floats, Integers
from rve_reduced.columns import Columns
from rve_reduced.files.snapshots import (
    by_node,
    fields_on,
    nodal_fields,
    nodes_near,
    snapshot_fields,
)
from rve_reduced.local_modes import SnapshotModes

SMALL = 4e6
"""Fields of fewer bytes are not worth rounding."""


def store_coefficients(group: h5py.Group, columns: Columns, of_u: Floats, of_P: Floats) -> None:
    """Write what the snapshots are, and the coefficients (k, r) and (k, p) of the modes."""
    for name, values in vars(columns).items():
        if values is not None:
            hdf5.put(group, name, values)
    hdf5.put(group, "fluctuation_coefficients", of_u)
    hdf5.put(group, "stress_coefficients", of_P)


def _columns(group: h5py.Group) -> Columns:
    return Columns(*(group[field.name][()] for field in fields(Columns) if field.name in group))


def _distinct_nodes(cell: Cell) -> tuple[Integers, Integers]:
    """One of each set of nodes that are tied one to one, and each node's place among these."""
    if is_large(cell.layout):  # few are tied, and a piece of the image is then a run of rows
        return (np.arange(cell.layout.node_count),) * 2
    ties = cell.ties
    own = ties.shape[1] + np.arange(ties.shape[0])
    labels = np.where(np.diff(ties.indptr) == 1, ties.indices[ties.indptr[:-1]], own)
    _, nodes, row = np.unique(labels, return_index=True, return_inverse=True)
    return nodes, row


def store_snapshots(group: h5py.Group, solved: Solved) -> None:
    """Add the nodal fields to a group with the coefficients, one at a time.

    They are whole multiples of a unit, in 32 bits: gradients need an even absolute precision, and
    this is fifty times that of a float of the same size. A very stiff or a mixed phase magnifies
    the rounding, and so keeps double precision.
    """
    columns, (nodes, row) = _columns(group), _distinct_nodes(solved.composite.cell)
    shape = len(columns.state), len(nodes), 3
    rounded = solved.composite.bears_rounding and 8 * np.prod(shape) > SMALL
    dtype = "i4" if rounded else "f8"
    chunks = hdf5.chunks_of((1, *shape[1:]), dtype)
    stored = group.create_dataset("nodal", shape, dtype, chunks=chunks, fletcher32=True)
    unit = np.ones(len(stored))
    for k, u in enumerate(nodal_fields(solved, columns, nodes)):
        if rounded:
            unit[k] = np.abs(u).max() / (2**31 - 1) or 1.0
            u = np.rint(u / unit[k]).astype(np.int32)
        stored[k] = u
    hdf5.put(group, "unit", unit)
    hdf5.put(group, "row", row)


def refer_to_snapshots(group: h5py.Group, solved: Solved, output: Path) -> None:
    """Name the solved file, from the folder of the `output` and from the root, in their place."""
    source = solved.file.resolve()
    group.attrs["solved"] = [os.path.relpath(source, output.resolve().parent), str(source)]
    group.attrs["solved_identity"] = solved.identity


def referred_snapshots(group: h5py.Group, file: Path) -> Solved:
    """The solved file that a group of this `file` refers to. Raises InputError if it is gone."""
    for name in group.attrs["solved"]:
        source = file.resolve().parent / name
        with suppress(InputError):
            if hdf5.stamp(source, "solved", "identity") == group.attrs["solved_identity"]:
                return read_solved(source)
    raise InputError(
        f"{file}: takes its local fields from {group.attrs['solved'][0]}, which is gone or has "
        "changed. Put it back, or run `equino-core basis` again."
    )


def _stored_near(group: h5py.Group, composite: Composite, points: Integers) -> tuple[Any, Integers]:
    """The `nodal` fields round these points, and each node's `row` in them."""
    stored, (nodes, row) = group["nodal"], nodes_near(composite.quadrature, points)
    rows = group["row"][()][nodes]
    run = slice(rows.min(), rows.max() + 1)
    fields = (stored[k, run].take(rows - run.start, axis=0) for k in range(len(stored)))
    return by_node(fields, (len(nodes), 3, len(stored)), stored.dtype), row


def restore_coefficients(group: h5py.Group) -> tuple[Floats, Floats]:
    """Those of the modes of ũ, and of P."""
    return group["fluctuation_coefficients"][()], group["stress_coefficients"][()]


def restore_modes(
    group: h5py.Group, composite: Composite, file: Path, points: Integers | None = None
) -> SnapshotModes:
    """The modes of the group `fields` of this `file`, at least at the `points`.

    Raises InputError.
    """
    if "nodal" in group:
        stored = group["nodal"]
        if points is None:
            nodal = by_node(iter(stored), (*stored.shape[1:], len(stored)), stored.dtype)
            row = group["row"][()]
        else:
            nodal, row = _stored_near(group, composite, points)
        snapshots = fields_on(composite, _columns(group), nodal, group["unit"][()], row)
    else:
        points = np.arange(len(composite.point_phase)) if points is None else points
        snapshots = snapshot_fields(referred_snapshots(group, file), _columns(group), points)
    return SnapshotModes(snapshots, *restore_coefficients(group))
