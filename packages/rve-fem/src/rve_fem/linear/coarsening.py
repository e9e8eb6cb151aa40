"""The coarse spaces of multigrid: linear elements below quadratic ones, and then aggregates."""

from typing import Any

import numpy as np
from pyamg.aggregation import fit_candidates, standard_aggregation
from pyamg.aggregation.smooth import energy_prolongation_smoother
from pyamg.strength import symmetric_strength_of_connection
from scipy import sparse

from rve_contracts.limits import factor_entries
from rve_fem.assembly.system import System
from rve_fem.linear import pardiso
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.tensors import Floats, Integers

_STRENGTH = 0.03
"""Weaker couplings, such as from a stiff phase to a soft one, do not join an aggregate."""


def blocked(A: Any) -> sparse.bsr_array:
    """Return A in sorted 3 × 3 blocks, with the 32-bit indices that the sweeps and PyAMG need."""
    A = sparse.bsr_array(A).tobsr((3, 3))
    A.sort_indices()
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A


def galerkin(P: sparse.bsr_array, K: sparse.bsr_array) -> sparse.bsr_array:
    """Return the coarse matrix Pᵀ K P.

    An unknown that P does not use, such as a rotation of a single node, gets a unit diagonal.
    """
    coarse = P.T @ (K @ P)
    if (unused := coarse.diagonal() == 0).any():
        coarse = coarse + sparse.diags_array(unused * 1.0).tobsr(coarse.blocksize)
    return blocked(coarse)


def _from_corners(system: System) -> tuple[sparse.bsr_array, Integers]:
    """Return the linear interpolation from the elements' corners, and the corners' numbers."""
    cell, mesh = system.composite.cell, system.composite.cell.mesh
    width = max(element.corners for element in mesh.counts)
    parents, weights = np.zeros((len(mesh.nodes), width), int), np.zeros((len(mesh.nodes), width))
    for block in mesh.blocks:
        element, nodes = block.element, block.connectivity
        linear = ELEMENTS[element.other_degrees.get(1, element.name)]
        weights[nodes] = 0
        weights[nodes, : element.corners] = linear.values(element.nodes).round(12)
        parents[nodes, : element.corners] = nodes[:, None, : element.corners]
    parents, weights = parents[system.nodes], weights[system.nodes]
    corners = np.flatnonzero(weights.max(axis=1) == 1)
    rows, places = weights.nonzero()
    entries = weights[rows, places], (rows, parents[rows, places])
    from_nodes = sparse.csr_array(entries, (len(weights), len(mesh.nodes)))
    interpolation = (from_nodes @ system.ties)[:, corners] / cell.length
    return blocked(sparse.kron(interpolation, np.eye(3), format="bsr")), corners


def _rigid_motions(X: Floats) -> Floats:
    """Return the three translations and three rotations of the points X (n, 3), as (3 n, 6)."""
    centred = (X - X.mean(axis=0)) / np.ptp(X, axis=0).max()
    shifts = np.broadcast_to(np.eye(3)[:, None], (3, *X.shape))
    return np.concatenate([shifts, np.cross(np.eye(3)[:, None], centred)]).reshape(6, -1).T.copy()


def interpolations(system: System, K: sparse.bsr_array) -> list[sparse.bsr_array]:
    """Return the interpolation to each level from the level below it, the finest first.

    Quadratic elements first drop to linear ones. Levels of smoothed aggregation follow, until
    factorizing the lowest level costs less than a pass over the tangent K.
    """
    cell, found = system.composite.cell, []
    affordable = max(K.data.size * (0.5 if pardiso.library() else 0.1), 1e6)
    X = cell.mesh.nodes[system.nodes]
    if any(element.degree > 1 for element in cell.mesh.counts):
        P, corners = _from_corners(system)
        found.append(P)
        K, X = galerkin(P, K), X[corners]
    motions, block, strength = _rigid_motions(X), 3, _STRENGTH
    while not found or factor_entries(K.shape[0], cell.edges) > affordable:
        by_node = K.tobsr((block, block))
        strong = symmetric_strength_of_connection(by_node, theta=strength)
        tentative, motions = fit_candidates(standard_aggregation(strong)[0], motions)
        P = energy_prolongation_smoother(
            by_node, tentative, strong, motions, None, (False, {}), maxiter=4, weighting="local"
        )
        found.append(blocked(P))
        K, block, strength = galerkin(found[-1], K), 6, strength / 2
    return found
