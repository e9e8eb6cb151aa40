"""The states of a solved file as snapshots: turned back to their stretch, and read by node."""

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
    """These states, after their sensitivities and those at the identity if asked for."""
    places = {state: k for k, state in enumerate(states.tolist())} | {AT_REST: AT_REST}
    sensitive = [s for s in (AT_REST, *solved.sensitive.tolist()) if sensitivities and s in places]
    state, values = np.append(np.repeat(sensitive, 6), states).astype(np.int64), None
    if solved.values is not None and (family := solved.composite.family):
        values = np.vstack([solved.values, family.centre])[state]
    return Columns(
        loads=np.vstack([np.tile(MANDEL, (len(sensitive), 1, 1)), polar(solved.load[states])[1]]),
        state=state,
        about=np.repeat([places[s] for s in sensitive], 6).astype(np.int64),
        values=values,
    )


def _rotations(solved: Solved) -> Floats:
    """R of each state, and last, where AT_REST finds it, the identity."""
    return np.vstack([polar(solved.load)[0], np.eye(3)[None]])


def mean_stresses(solved: Solved, columns: Columns) -> Floats:
    """The exact mean over the box of each snapshot's stress, (3, 3, k): P̄, or Ā : ∂F̄."""
    R, j = _rotations(solved)[columns.state], len(columns.about)
    A = np.vstack([solved.mean_tangent, solved.tangent_at_rest()[None]])[columns.state[:j]]
    increments = np.einsum("niJkL,nkL->niJ", A, R[:j] @ columns.loads[:j])
    return (R.mT @ np.vstack([increments, solved.mean_stress[columns.state[j:]]])).transpose(
        1, 2, 0
    )


def nodal_fields(solved: Solved, columns: Columns, nodes: Integers) -> Iterator[Floats]:
    """ũ (nodes, 3) of one snapshot after another."""
    R, j = _rotations(solved), len(columns.about)
    for state in columns.state[:j:6].tolist():
        sensitivities = solved.sensitivities(None if state == AT_REST else state)
        yield from sensitivities.take(nodes, axis=1) @ R[state]
    states = columns.state[j:].tolist()
    for state, u in zip(states, solved.fluctuations(states), strict=True):
        yield u.take(nodes, axis=0) @ R[state]


def by_node(fields: Iterator[Floats], shape: tuple[int, ...], dtype: Any) -> Floats:
    """k nodal fields as one array of this `shape`, (nodes, 3, k)."""
    result = np.empty(shape, dtype)
    group = np.empty((16, *shape[:2]), dtype)  # one by one, each would touch all the memory
    for start in range(0, shape[2], len(group)):
        count = min(len(group), shape[2] - start)
        for k in range(count):
            group[k] = next(fields)
        result[..., start : start + count] = group[:count].transpose(1, 2, 0)
    return result


def nodes_near(quadrature: Quadrature, points: Integers) -> tuple[Integers, Integers]:
    """The nodes round these points, and each node's place (n,) among those."""
    needed = np.zeros(quadrature.node_count, dtype=bool)
    needed[quadrature.nodes_round(points)] = True
    return np.flatnonzero(needed), np.cumsum(needed) - 1


def snapshot_fields(solved: Solved, columns: Columns, points: Integers) -> "SnapshotFields":
    """The snapshots, with what these points need of them. It is one pass over the file."""
    composite, count = solved.composite, len(columns.state)
    nodes, row = nodes_near(composite.quadrature, points)
    nodal = by_node(nodal_fields(solved, columns, nodes), (len(nodes), 3, count), np.float64)
    return fields_on(composite, columns, nodal, np.ones(count), row)


def fields_on(
    composite: Composite, columns: Columns, nodal: Any, unit: Floats, row: Integers
) -> "SnapshotFields":
    """The `SnapshotFields` of a cell, or those of a family if the columns have values."""
    from rve_reduced.family_fields import FamilyFields  # Numba loads slowly
    from rve_reduced.snapshot_fields import SnapshotFields

    parts = composite.quadrature, composite.point_phase, composite.laws, columns, nodal, unit, row
    if columns.values is None:
        return SnapshotFields(*parts)
    distinct, member = np.unique(columns.values, axis=0, return_inverse=True)
    laws = [composite.at(values).laws for values in distinct]
    return FamilyFields(*parts, [(own, np.flatnonzero(member == k)) for k, own in enumerate(laws)])
