"""The stress P = R T and its tangent by NumPy, for callers that supply T themselves."""

import numpy as np

from rve_mechanics.tensors import Floats, green_strain
from rve_reduced.law import chain_rule
from rve_reduced.perceptron import Perceptron


def modal(F: Floats, net: Perceptron, tangent: bool) -> tuple[Floats, Floats]:
    """Return P (n, 9), and A (n, 9, 9) or an empty array, for F (n, 3, 3) and a net of T(Ē)."""
    T, dT = net.with_jacobian(green_strain(F))
    N, FN, x, _ = chain_rule.principal_strains(F)
    R, P = chain_rule.rotated_stress(T, N, FN, x)
    if not tangent:
        return P, np.empty((0, 9, 9))
    of_strain = chain_rule.mandel_rotation(N) @ chain_rule.green_rates(N, FN)
    return P, chain_rule.rotated_tangent(T, dT, of_strain, R, N, x)
