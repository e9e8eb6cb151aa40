"""Where a fitted law stops being stable, in the sense of Drucker and Hill."""

import numpy as np

from rve_contracts.material import Material, checked_constants
from rve_contracts.plugins import Law
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tensors import Floats

_FARTHEST = 10.0  # stretch, and its inverse
_ROUND_OFF = 1e-11
_MODES = {"uniaxial": (1, -0.5, -0.5), "biaxial": (1, 1, -2), "planar": (1, 0, -1)}
_ISOCHORIC = np.array([[1, -1, 0], [1, 1, -2]]).T / np.sqrt([2, 6])


def _least_stiffness(law: ElasticLaw, logs: Floats) -> Floats:
    """Return the least eigenvalue of ∂τ/∂(ln λ) at a fixed volume, for the ln λ `logs` (n, 3).

    With τₐ = λₐ Pₐ, that matrix is λₐ λᵦ Aₐₐᵦᵦ + δₐᵦ τₐ. It is NaN where the law has locked, and
    where it is lost in the round-off of a far larger stiffness, as with exponents of ±20.
    """
    stretches = np.exp(logs)
    F = stretches[:, :, None] * np.eye(3)
    H = np.einsum("naabb,na,nb->nab", law.tangent(F), stretches, stretches) + law.stress(F) * F
    H[~np.isfinite(H).all(axis=(1, 2))] = 0.0
    least = np.linalg.eigvalsh(_ISOCHORIC.T @ H @ _ISOCHORIC)[:, 0]
    return np.where(np.abs(least) > _ROUND_OFF * np.abs(H).max(axis=(1, 2)), least, np.nan)


def instabilities(material: Material) -> list[str]:
    """Return a warning if an elastic law is unstable in a standard test at stretches 0.1 to 10."""
    definition: Law = Law.named(material.law, "law")
    if definition.history:  # the energy alone does not describe such a law
        return []
    constants, _ = checked_constants(material.law, material.constants, "law")
    law, found = ElasticLaw(lambda strain: definition.energy(strain, constants)), []
    for name, mode in _MODES.items():
        for sign, sense in ((1, "tension"), (-1, "compression")):
            logs = sign * np.linspace(0, np.log(_FARTHEST), 461)
            least = _least_stiffness(law, np.outer(logs, mode))
            if len(lost := np.flatnonzero(least < -1e-6 * np.abs(np.nan_to_num(least[0])))):
                found.append(f"in {name} {sense} from a stretch of {np.exp(logs[lost[0]]):.3g}")
    if not found:
        return []
    return [
        f"The fitted law is unstable {', '.join(found)}: there the stress falls as the strain "
        "grows. Keep short of that, or add tests of other kinds, or take a law with fewer terms."
    ]
