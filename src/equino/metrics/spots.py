"""The states at which finite elements look for buckling in waves of a few cells."""

import numpy as np

from equino.metrics.standard_tests import StandardTest
from homogenize import Hyperelastic
from rve_contracts.solved import Solved
from rve_fem import Spot
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.tensors import Floats, log_strain

_PROBES = 6  # states that are solved with all Bloch waves in one round


def _compression(F: Floats, P: Floats) -> Floats:
    """Return the largest compressive principal value of the second Piola–Kirchhoff stress, or 0."""
    S = np.linalg.solve(F, P)
    return np.maximum(-np.linalg.eigvalsh(S + S.mT)[:, 0] / 2, 0)


def ends_in_compression(curves: Solved, tests: list[StandardTest]) -> list[Spot]:
    """Return the last solved state of each compression test. `curves` has a path for each test."""
    pairs = zip(tests, curves.reached(), strict=True)
    return [
        Spot(curves, int(rows[-1])) for test, rows in pairs if len(rows) and test.is_compression
    ]


def most_compressed_snapshot(snapshots: Solved, law: Hyperelastic) -> list[Spot]:
    """Return the most compressed snapshot that is elliptic and in the law's range, if any is."""
    rows = np.flatnonzero(snapshots.converged)
    rows = rows[law.reach(snapshots.load[rows]) <= 1]
    rows = rows[least_acoustic_eigenvalue(snapshots.mean_tangent[rows]) > 0]
    compression = _compression(snapshots.load[rows], snapshots.mean_stress[rows])
    return [Spot(snapshots, int(rows[compression.argmax()]))] if len(rows) else []


def most_compressed_states(law: Hyperelastic, states: Floats, tried: Floats) -> Floats:
    """Choose a few highly compressed `states`, in directions unlike each other and the `tried`."""
    weight, chosen = _compression(states, law.stress(states)), list[int]()
    ways, known = (e / np.linalg.norm(e, axis=1)[:, None] for e in map(log_strain, (states, tried)))
    apart = 1 - (ways @ known.T).max(axis=1, initial=0)
    while len(chosen) < _PROBES and (weight * apart).max() > 1e-9 * weight.max():
        chosen.append(int((weight * apart).argmax()))
        apart = np.minimum(apart, 1 - ways @ ways[chosen[-1]])
    return states[chosen]
