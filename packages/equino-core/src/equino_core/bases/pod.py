"""Proper orthogonal decomposition of the snapshots, in the two ways of the built-in recipes."""

from typing import Any

import numpy as np

import romkit
from equino_core.bases.snapshots import PINNED
from equino_core.bases.streaming import Streamed
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import Floats
from rve_reduced.files.basis import Modes

PAPER_TOLERANCE = 1e-4
NOISE = 1e-7  # of a unit snapshot: what the solver's tolerance leaves, with a margin


def plain_modes(X: Streamed, settings: ModelSettings, noise: float = 0.0) -> Modes:
    """The unweighted POD of X, without the singular values that are at most `noise`."""
    tolerance = settings.pod_tolerance or (0.0 if settings.modes else PAPER_TOLERANCE)
    found = romkit.spectrum(X, settings.modes, tolerance=tolerance, criterion="sum")
    values = found.singular_values
    values = values[values > max(noise, 1e-9 * values.max(initial=0))]
    return Modes(found.right_vectors[:, : len(values)] / values, values / np.sqrt(X.shape[1]))


def mode_coefficients(X: Any, volumes: Floats, most: int, tolerance: float | None = None) -> Modes:
    """The POD of enriched snapshots X (c m, k), in the norm of the points' `volumes` (m,).

    `tolerance` applies to the modes beyond the pinned ones.
    """
    found = romkit.spectrum(X, weights=volumes.repeat(len(X) // len(volumes)))
    values = found.singular_values[found.singular_values > NOISE]
    if tolerance:
        tails = np.cumsum(values[: PINNED - 1 : -1])
        most = min(most, PINNED + int(np.sum(tails >= tolerance * tails.max(initial=0))))
    values = values[: max(most, PINNED)]
    return Modes(found.right_vectors[:, : len(values)] / values, values / np.sqrt(X.shape[1]))


mixture = mode_coefficients  # its released name
