"""The snapshot matrices of each recipe."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rve_contracts.errors import ConvergenceError
from rve_contracts.solved import Solved
from rve_contracts.tensors import Floats, polar


@dataclass(frozen=True)
class Snapshots:
    """`fluctuation` (3 n, k) and `stress` (9 m, k), of which the first `pinned` are kept whole."""

    fluctuation: Floats
    stress: Floats
    pinned: int


def _states(solved: Solved) -> Iterator[tuple[Floats, Floats, float]]:
    """ũ and P turned back to the stretch U, and the size of the strain."""
    for state in np.flatnonzero(solved.converged).tolist():
        R, U = polar(solved.load[state])
        u = solved.fluctuation(state) @ R
        P = solved.composite.evaluate("stress", solved.composite.deformation(U, u))
        yield u, P, float(np.linalg.norm(U - np.eye(3)))


def _enriched(solved: Solved) -> Iterator[tuple[Floats, Floats, float]]:
    for du, dP in solved.sensitivities(None):
        yield du, dP, 1.0
    yield from _states(solved)
    for state in solved.sensitive.tolist():
        R = polar(solved.load[state])[0]
        for du, dP in solved.sensitivities(state):
            yield du @ R, np.einsum("ai,maJ->miJ", R, dP, optimize=True), 1.0


def gather(solved: Solved, recipe: str) -> Snapshots:
    """The paper takes the states as they are. The default recipe adds the sensitivities.

    It also scales each stress to unit norm, and each ũ by its strain: by its own norm, the
    round-off of a uniform cell would become a mode.
    """
    if not solved.converged.any():
        raise ConvergenceError(f"{solved.file}: no state was reached. Use milder loads.")
    composite, plain = solved.composite, recipe == "paper"
    count = solved.converged.sum() + (0 if plain else 6 + 6 * len(solved.sensitive))
    fluctuation = np.zeros((count, composite.cell.mesh.nodes.size))
    stress = np.zeros((count, 9 * len(composite.shares)))
    for k, (u, P, strain) in enumerate(_states(solved) if plain else _enriched(solved)):
        if plain:
            fluctuation[k], stress[k] = u.ravel(), P.ravel()
        elif strain > 1e-9:
            fluctuation[k] = u.ravel() / strain
            stress[k] = P.ravel() / np.sqrt(composite.mean(np.einsum("mij,mij->m", P, P)))
    return Snapshots(fluctuation.T, stress.T, 0 if plain else 6)
