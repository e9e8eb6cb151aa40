"""Measures of stress that follow from F and P."""

import numpy as np

from rve_mechanics.tensors import Floats


def cauchy(F: Floats, P: Floats) -> Floats:
    """Return σ = P Fᵀ / J, (..., 3, 3). It is symmetrized, because a model's fields are inexact."""
    sigma = P @ F.mT / np.linalg.det(F)[..., None, None]
    return (sigma + sigma.mT) / 2


def _deviator(S: Floats) -> Floats:
    return S - np.trace(S, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3


def von_mises(sigma: Floats) -> Floats:
    """Return the von Mises stress √(3/2) ‖dev σ‖: (..., 3, 3) -> (...)."""
    return np.sqrt(1.5 * np.sum(_deviator(sigma) ** 2, axis=(-2, -1)))


def kirchhoff_deviator(F: Floats, P: Floats) -> Floats:
    """Return the deviator of the Kirchhoff stress, dev(P Fᵀ), of the shape (..., 3, 3)."""
    return _deviator(P @ F.mT)
