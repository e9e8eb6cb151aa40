"""A rubber's energy as the two parts that a host's mixed elements need.

    W = K/2 (J − 1 + β (λ₃ − 1))² + the rest.

Such elements keep the volume only on average, so the rest is evaluated far outside the thin
trained range of J. It is therefore made linear in the change of volume, but for a small bulk
modulus that keeps the elements stable. Inside that range the terms left out only shift the volume.
Nor do such elements keep λ₃ at each point, so in the rest shortened fibres stay stiff.
"""

import numpy as np

from rve_reduced.polynomial import Polynomial, raised
from rve_reduced.stiff_energy import StiffEnergy

_POINTWISE_BULK = 10.0
"""The bulk modulus that stays in the rest, in shear moduli of the cell."""


def linear_in_volume(energy: Polynomial, axial: bool) -> Polynomial:
    """Return the terms of W(e) that are at most linear in t = tr e, at fixed e₃₃ if `axial`.

    By Taylor's formula that is Σ (1 − n) (−t)ⁿ/n! DⁿW, with the derivative D along t.
    """
    direction = np.array([1, 1, 0, 0, 0, 0]) / 2 if axial else np.array([1, 1, 1, 0, 0, 0]) / 3
    derivatives = [energy]
    while derivatives[-1].degree:
        derivatives.append(derivatives[-1].derivative().followed_by(direction[:, None]))
    total = (1 - energy.degree) * derivatives[-1].coefficients
    for n in reversed(range(energy.degree)):  # Horner's scheme
        higher = (1.0 - n) * derivatives[n].coefficients
        for places in raised(derivatives[n].degree)[:3]:
            higher[places] -= total / (n + 1)
        total = higher
    return Polynomial(energy.degree, total)


def split_stiff(
    stiff: StiffEnergy, shear: float, coupled: bool
) -> tuple[StiffEnergy, float, float]:
    """Return the rest of S, K and β, for the cell's `shear` modulus. β is 0 unless `coupled`."""
    rest = stiff.coefficients.copy()
    whole = 2 * rest[2, 0] if coupled else stiff.bulk
    modulus = float(whole - min(_POINTWISE_BULK * shear, whole / 2))
    beta = float(rest[1, 1] / modulus) if coupled else 0.0
    rest[[2, 1, 0], [0, 1, 2]] -= modulus * np.array([0.5, beta, beta**2 / 2])
    rest[2, 1:] = rest[3:] = 0
    return StiffEnergy(rest, 0.0, buckles=False), modulus, beta
