"""The coarse spaces of the multigrid: linear elements below quadratic ones, then aggregates."""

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
"""Weaker couplings, such as those from a stiff phase to a soft one, do not join an aggregate."""


def blocked(A: Any) -> sparse.bsr_array:
    """In sorted blocks of 3×3, with the indices that the compiled sweeps and pyamg take."""
    A = sparse.bsr_array(A).tobsr((3, 3))
    A.sort_indices()
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    return A


def galerkin(P: sparse.bsr_array, K: sparse.bsr_array) -> sparse.bsr_array:
    """Pᵀ K P. An unknown that P does not use, as a turn of a lone node, gets a unit diagonal."""
    coarse = P.T @ (K @ P)
    if (unused := coarse.diagonal() == 0).any():
        coarse = coarse + sparse.diags_array(unused * 1.0).tobsr(coarse.blocksize)
    return blocked(coarse)


def _from_corners(system: System) -> tuple[sparse.bsr_array, Integers]:
    """The interpolation from the unknowns at the elements' corners, and which those are."""
    mesh = system.composite.cell.mesh
    width = max(element.corners for element in mesh.counts)
    parents, weights = np.zeros((len(mesh.nodes), width), int), np.zeros((len(mesh.nodes), width))
    for block in mesh.blocks:
        element, nodes = block.element, block.connectivity
        linear = ELEMENTS[element.other_degrees.get(1, element.name)]
        weights[nodes] = 0
        weights[nodes, : element.corners] = linear.values(element.nodes).round(12)
        parents[nodes, : element.corners] = nodes[:, None, : element.corners]
    parents, weights = parents[system.nodes], weights[system.nodes]
    corners, starts = (
        np.flatnonzero(weights.max(axis=1) == 1),
        np.arange(0, weights.size + 1, width),
    )
    shape = len(weights), len(mesh.nodes)
    from_nodes = sparse.csr_array((weights.ravel(), parents.ravel(), starts), shape)
    from_nodes.eliminate_zeros()
    interpolation = (from_nodes @ system.ties)[:, corners] / system.length
    return blocked(sparse.kron(interpolation, np.eye(3), format="bsr")), corners


def _rigid_motions(places: Floats) -> Floats:
    """(3 nodes, 6)"""
    centred = (places - places.mean(axis=0)) / np.ptp(places, axis=0).max()
    shifts = np.broadcast_to(np.eye(3)[:, None], (3, *places.shape))
    return np.concatenate([shifts, np.cross(np.eye(3)[:, None], centred)]).reshape(6, -1).T.copy()


def _aggregated(
    K: sparse.bsr_array, motions: Floats, strength: float
) -> tuple[sparse.bsr_array, Floats]:
    """One level of smoothed aggregation: the interpolation, and the motions on the level below."""
    strong = symmetric_strength_of_connection(K, theta=strength)
    tentative, coarse = fit_candidates(standard_aggregation(strong)[0], motions)
    P = energy_prolongation_smoother(
        K, tentative, strong, coarse, None, (False, {}), maxiter=4, weighting="local"
    )
    return P, coarse


class Coarsening:
    """The interpolation to each level from the one below. The first tangent fixes them for all."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._interpolations: list[sparse.bsr_array] = []

    def interpolations(self, K: sparse.bsr_array) -> list[sparse.bsr_array]:
        if self._interpolations:
            return self._interpolations
        system, found = self._system, self._interpolations
        cell = system.composite.cell
        # The lowest level is factorized, which should cost less than a pass over the finest.
        affordable = K.data.size * (0.5 if pardiso.library() else 0.1)
        places = cell.mesh.nodes[system.nodes]
        if any(element.degree > 1 for element in cell.mesh.counts):
            P, corners = _from_corners(system)
            found.append(P)
            K, places = galerkin(P, K), places[corners]
        motions, block, strength = _rigid_motions(places), 3, _STRENGTH
        while not found or factor_entries(K.shape[0], cell.edges) > max(affordable, 1e6):
            P, motions = _aggregated(K.tobsr((block, block)), motions, strength)
            found.append(blocked(P))
            K, block, strength = galerkin(found[-1], K), 6, strength / 2
        return found
