"""The group `fields` of a basis or model file, from which the local fields are computed.

A mode is a combination of snapshots, and a snapshot's stress follows from its ũ. So the group holds
only the nodal ũ of the snapshots, and the coefficients of the modes. A basis file may name the
solved file of its snapshots instead of holding their ũ.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from rve_contracts.cell import Cell, is_large
from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.solved import Solved, read_solved
from rve_mechanics.tensors import Integers
from rve_reduced.columns import Columns
from rve_reduced.files import snapshots

if TYPE_CHECKING:  # Numba loads slowly
    from rve_reduced.snapshot_fields import SnapshotFields

SMALL = 4e6
"""The size in bytes below which fields are stored in double precision."""


def _distinct_nodes(cell: Cell) -> tuple[Integers, Integers]:
    """Return one node of each set of periodic copies, and each node's index among those."""
    if is_large(cell.layout):  # few nodes are tied, and a piece of the image stays one run of rows
        return (np.arange(cell.layout.node_count),) * 2
    ties = cell.ties
    own = ties.shape[1] + np.arange(ties.shape[0])
    labels = np.where(np.diff(ties.indptr) == 1, ties.indices[ties.indptr[:-1]], own)
    _, nodes, row = np.unique(labels, return_index=True, return_inverse=True)
    return nodes, row


def store_snapshots(group: h5py.Group, solved: Solved) -> None:
    """Add the nodal ũ of the snapshots to a group that already lists them as `Columns`.

    Large fields are stored as 32-bit whole multiples of a unit. Gradients need a uniform absolute
    precision, which is then fifty times better than with 32-bit floats. A very stiff or a mixed
    phase magnifies the rounding, so such a cell keeps double precision.
    """
    columns = hdf5.restore(Columns, group)
    nodes, row = _distinct_nodes(solved.composite.cell)
    shape = len(columns.state), len(nodes), 3
    rounded = solved.composite.bears_rounding and 8 * np.prod(shape) > SMALL
    stored = hdf5.create_series(group, "nodal", shape, "i4" if rounded else "f8")
    unit = np.ones(len(stored))
    for k, u in enumerate(snapshots.nodal_fields(solved, columns, nodes)):
        if rounded:
            unit[k] = np.abs(u).max() / (2**31 - 1) or 1.0
            u = np.rint(u / unit[k]).astype(np.int32)
        stored[k] = u
    hdf5.store(group, {"unit": unit, "row": row})


def refer_to_snapshots(group: h5py.Group, solved: Solved, output: Path) -> None:
    """Record the name of the solved file in a group, instead of storing its fields.

    The name is recorded both relative to the file `output`, and as an absolute path.
    """
    source = solved.file.resolve()
    group.attrs["solved"] = [os.path.relpath(source, output.resolve().parent), str(source)]
    group.attrs["solved_identity"] = solved.identity


def referred_snapshots(group: h5py.Group, file: Path) -> Solved:
    """Open the solved file that a group of this `file` names. Raises InputError if it is gone."""
    for name in group.attrs["solved"]:
        source = file.resolve().parent / name
        with suppress(InputError):
            if hdf5.stamp(source, "solved", "identity") == group.attrs["solved_identity"]:
                return read_solved(source)
    raise InputError(
        f"{file}: takes its local fields from {group.attrs['solved'][0]}, which is gone or has "
        "changed. Put it back, or run `equino-core basis` again."
    )


def restore_snapshots(
    group: h5py.Group, composite: Composite, file: Path, points: Integers | None
) -> "SnapshotFields":
    """Read the snapshots of the group `fields` of a `file`. Raises InputError.

    Only the nodes around the `points` are read, or all nodes if `points` is None.
    """
    columns = hdf5.restore(Columns, group)
    if "nodal" not in group:
        points = np.arange(len(composite.point_phase)) if points is None else points
        return snapshots.snapshot_fields(referred_snapshots(group, file), columns, points)
    stored, row = group["nodal"], group["row"][()]
    fields, count = iter(stored), stored.shape[1]
    if points is not None:
        nodes, row_near = snapshots.nodes_near(composite.quadrature, points)
        rows = row[nodes]
        run = slice(rows.min(), rows.max() + 1)
        fields = (stored[k, run].take(rows - run.start, axis=0) for k in range(len(stored)))
        row, count = row_near, len(nodes)
    nodal = snapshots.by_node(fields, (count, 3, len(stored)), stored.dtype)
    return snapshots.fields_on(composite, columns, nodal, group["unit"][()], row)
