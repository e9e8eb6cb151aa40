"""The principal stretches and axes of a traced deformation gradient."""

from typing import Any

from rve_mechanics.tracing.algebra import IDENTITY, matrix
from rve_mechanics.tracing.principal import eigensystem


def principal_frame(F: Any) -> list[Any]:
    """Return the three eigenvalues of FᵀF − I and then their three axes, from F's nine entries."""
    H = matrix(F) - IDENTITY  # so that small strains keep all their digits
    values, axes = eigensystem(H + H.T + H.T @ H)
    return [*values, *axes.T.flat]
