"""Read the states of a solved file as snapshots.

A snapshot is a state F̄ = R U, or a sensitivity at one, with the rotation R taken out.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.solved import Solved
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import MANDEL, Floats, Integers, polar
from rve_reduced.columns import AT_REST, Columns

if TYPE_CHECKING:
    from rve_reduced.snapshot_fields import SnapshotFields


def columns_of(solved: Solved, states: Integers, sensitivities: bool = False) -> Columns:
    """Describe the snapshots of some `states` of a solved file.

    With `sensitivities`, the states are preceded by the sensitivities at the identity, and by those
    at any of the states that has them.
    """
    places = {state: k for k, state in enumerate(states.tolist())} | {AT_REST: AT_REST}
    sensitive = [s for s in (AT_REST, *solved.sensitive.tolist()) if sensitivities and s in places]
    state, values = np.append(np.repeat(sensitive, 6), states).astype(np.int64), None
    if solved.values is not None and (family := solved.composite.family):
        values = np.vstack([solved.values, family.centre])[state]
    loads = np.vstack([np.tile(MANDEL, (len(sensitive), 1, 1)), polar(solved.load[states])[1]])
    about = np.repeat([places[s] for s in sensitive], 6).astype(np.int64)
    return Columns(loads, state, about, values)


def _rotations(solved: Solved) -> Floats:
    """Return the rotation R of each state, followed by the identity for the index `AT_REST`."""
    return np.vstack([polar(solved.load)[0], np.eye(3)[None]])


def mean_stresses(solved: Solved, columns: Columns) -> Floats:
    """Return the exact mean stress of each snapshot, (3, 3, k): P̄, or else Ā : ∂F̄."""
    R, j = _rotations(solved)[columns.state], len(columns.about)
    A = np.vstack([solved.mean_tangent, solved.tangent_at_rest()[None]])[columns.state[:j]]
    increments = np.einsum("niJkL,nkL->niJ", A, R[:j] @ columns.loads[:j])
    P = np.vstack([increments, solved.mean_stress[columns.state[j:]]])
    return (R.mT @ P).transpose(1, 2, 0)


def nodal_fields(solved: Solved, columns: Columns, nodes: Integers) -> Iterator[Floats]:
    """Yield ũ (nodes, 3) at the given `nodes`, for one snapshot after another."""
    R, j = _rotations(solved), len(columns.about)
    for state in columns.state[:j:6].tolist():
        sensitivities = solved.sensitivities(None if state == AT_REST else state)
        yield from sensitivities.take(nodes, axis=1) @ R[state]
    states = columns.state[j:].tolist()
    for state, u in zip(states, solved.fluctuations(states), strict=True):
        yield u.take(nodes, axis=0) @ R[state]


def by_node(fields: Iterator[Floats], shape: tuple[int, ...], dtype: Any) -> Floats:
    """Gather k nodal fields (nodes, 3) into one array of this `shape`, (nodes, 3, k)."""
    result = np.empty(shape, dtype)
    group = np.empty((16, *shape[:2]), dtype)  # a single field would touch the whole result
    for start in range(0, shape[2], len(group)):
        count = min(len(group), shape[2] - start)
        for k in range(count):
            group[k] = next(fields)
        result[..., start : start + count] = group[:count].transpose(1, 2, 0)
    return result


def nodes_near(quadrature: Quadrature, points: Integers) -> tuple[Integers, Integers]:
    """Return the nodes of the elements that hold these points, and each node's index among them."""
    needed = np.zeros(quadrature.node_count, dtype=bool)
    needed[quadrature.nodes_round(points)] = True
    return np.flatnonzero(needed), np.cumsum(needed) - 1


def snapshot_fields(solved: Solved, columns: Columns, points: Integers) -> "SnapshotFields":
    """Read the snapshots in one pass over the file, so that they can be evaluated at the points."""
    composite, count = solved.composite, len(columns.state)
    nodes, row = nodes_near(composite.quadrature, points)
    nodal = by_node(nodal_fields(solved, columns, nodes), (len(nodes), 3, count), np.float64)
    return fields_on(composite, columns, nodal, np.ones(count), row)


def fields_on(
    composite: Composite, columns: Columns, nodal: Any, unit: Floats, row: Integers
) -> "SnapshotFields":
    """Return the `SnapshotFields` of a composite. That class describes the other arguments."""
    from rve_reduced.snapshot_fields import SnapshotFields  # Numba loads slowly

    members = []
    if columns.values is not None:
        distinct, member = np.unique(columns.values, axis=0, return_inverse=True)
        for k, values in enumerate(distinct):
            members.append((composite.at(values).laws, np.flatnonzero(member == k)))
    quadrature, phase = composite.quadrature, composite.point_phase
    return SnapshotFields(quadrature, phase, composite.laws, columns, nodal, unit, row, members)
