"""The floating-point types in which the solver for images works, which depend on the materials."""

from collections.abc import Collection
from typing import Any

import numpy as np

from rve_contracts.composite import Composite
from rve_mechanics.laws.elastic import ElasticLaw

_SINGLE_PRECISION_OPERATOR = 2000  # a contrast; above it Newton's method would gain too little
_SINGLE_PRECISION_MODULI = 100  # a contrast; the rounding of stored moduli stays in the tangent


def _flow_contrast(laws: Collection[ElasticLaw]) -> float:
    """Return the largest stiffness divided by the least shear modulus, elastic or in flow."""
    stiffest = max(np.linalg.eigvalsh(law.sudden_stiffness)[-1] for law in laws)
    return float(stiffest / min(law.flow_modulus or law.shear_modulus for law in laws))


def operator_type(composite: Composite) -> Any:
    """Return the floating-point type of conjugate gradients. Residuals are always in double."""
    moderate = _flow_contrast(composite.materials.values()) < _SINGLE_PRECISION_OPERATOR
    return np.float32 if moderate else np.float64


def moduli_type(composite: Composite) -> Any:
    """Return the floating-point type in which the tangent A is stored at each point.

    It is None if computing A : dF anew is cheaper than storing A. That is not so for a law with
    history, or one in the principal stretches. A law with a kink also stores A, because single
    precision cannot tell the two sides of the kink apart.
    """
    laws = composite.materials.values()
    if not any(law.state_size or law.in_stretches or law.has_kink for law in laws):
        return None
    moderate = _flow_contrast([law.pointwise for law in composite.laws]) < _SINGLE_PRECISION_MODULI
    return np.float32 if moderate else np.float64
