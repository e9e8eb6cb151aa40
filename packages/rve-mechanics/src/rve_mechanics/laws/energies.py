"""The built-in strain energies, as SymPy expressions of the invariants of C = FᵀF.

Ī₁ = J^(−2/3) I₁ and Ī₂ = J^(−4/3) I₂ are the isochoric invariants, and κ is the bulk modulus.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants

_LANGEVIN = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)


def _isochoric(strain: Invariants, invariant: Expr, order: int = 1) -> Expr:
    return invariant / strain.cbrt(strain.J) ** (2 * order)


def _quadratic_volumetric(strain: Invariants, bulk: float) -> Expr:
    return bulk / 2 * (strain.J - 1) ** 2


def _logarithmic_volumetric(strain: Invariants, bulk: float) -> Expr:
    return bulk / 2 * ((strain.J**2 - 1) / 2 - strain.log(strain.J))


def neo_hooke(strain: Invariants, *, mu: float, lame: float) -> Expr:
    """Ciarlet's form: Ψ = μ/2 (I₁ − 2 ln J − 3) + λ/4 (J² − 2 ln J − 1)."""
    log_I3 = 2 * strain.log(strain.J)
    return mu / 2 * (strain.I1 - log_I3 - 3) + lame / 4 * (strain.J**2 - log_I3 - 1)


def mooney_rivlin(strain: Invariants, *, C10: float, C01: float, bulk: float) -> Expr:
    """Ψ = C₁₀ (Ī₁ − 3) + C₀₁ (Ī₂ − 3) + κ/2 (J − 1)²"""
    first, second = _isochoric(strain, strain.I1) - 3, _isochoric(strain, strain.I2, 2) - 3
    return C10 * first + C01 * second + _quadratic_volumetric(strain, bulk)


def yeoh(strain: Invariants, *, C: Sequence[float], bulk: float, D2: float, D3: float) -> Expr:
    """Ψ = Σ Cᵢ₀ (Ī₁ − 3)ⁱ + κ/2 (J − 1)² + (J − 1)⁴/D₂ + (J − 1)⁶/D₃. A Dᵢ of zero has no term."""
    x = _isochoric(strain, strain.I1) - 3
    return C[0] * x + C[1] * x**2 + C[2] * x**3 + _power_volumetric(strain, bulk, (D2, D3))


def gent(strain: Invariants, *, mu: float, Jm: float, bulk: float) -> Expr:
    """Ψ = −μ Jₘ/2 ln(1 − (Ī₁ − 3)/Jₘ) + κ/2 ((J² − 1)/2 − ln J)"""
    x = (_isochoric(strain, strain.I1) - 3) / Jm
    return -mu * Jm / 2 * strain.log(1 - x) + _logarithmic_volumetric(strain, bulk)


def arruda_boyce_series(lambda_m: float) -> list[float]:
    """cᵢ / λₘ^(2i − 2) for i from 1 to 5, from the series of the inverse Langevin function."""
    return [c / lambda_m ** (2 * k) for k, c in enumerate(_LANGEVIN)]


def arruda_boyce(strain: Invariants, *, mu: float, lambda_m: float, bulk: float) -> Expr:
    """Ψ = μ Σ cᵢ (Ī₁ⁱ − 3ⁱ) / λₘ^(2i − 2) + κ/2 ((J² − 1)/2 − ln J)"""
    I1 = _isochoric(strain, strain.I1)
    chains = sum(c * (I1**i - 3**i) for i, c in enumerate(arruda_boyce_series(lambda_m), start=1))
    return mu * chains + _logarithmic_volumetric(strain, bulk)


def st_venant_kirchhoff(strain: Invariants, *, mu: float, lame: float) -> Expr:
    """Ψ = λ/2 (tr E)² + μ tr E², with E = (C − I)/2."""
    trace, square = (strain.I1 - 3) / 2, (strain.I1**2 - 2 * strain.I2 - 2 * strain.I1 + 3) / 4
    return lame / 2 * trace**2 + mu * square


def transversely_isotropic(
    strain: Invariants, *, C10: float, k1: float, k2: float, a: Sequence[float], bulk: float
) -> Expr:
    """Ψ = C₁₀ (Ī₁ − 3) + k₁/(2k₂) (exp(k₂ (Ī₄ − 1)²) − 1) + κ/2 ((J² − 1)/2 − ln J).

    Ī₄ = J^(−2/3) a·Ca. The fibres bear compression too: a switch would leave no tangent at the
    identity.
    """
    square = (_isochoric(strain, strain.along(a)) - 1) ** 2
    fibres = k1 / 2 * ((strain.exp(k2 * square) - 1) / k2 if k2 else square)
    matrix = C10 * (_isochoric(strain, strain.I1) - 3)
    return matrix + fibres + _logarithmic_volumetric(strain, bulk)


def _power_volumetric(strain: Invariants, bulk: float, higher: Sequence[float]) -> Expr:
    """κ/2 (J − 1)² + Σ (J − 1)²ⁱ/Dᵢ, for the `higher` Dᵢ from D₂ on. A zero has no term."""
    terms = ((strain.J - 1) ** (2 * i) / D for i, D in enumerate(higher, start=2) if D)
    return _quadratic_volumetric(strain, bulk) + sum(terms)


def polynomial(
    strain: Invariants, *, C: Mapping[tuple[int, int], float], bulk: float, D: Sequence[float]
) -> Expr:
    """Ψ = Σ Cᵢⱼ (Ī₁ − 3)ⁱ (Ī₂ − 3)ʲ + κ/2 (J − 1)² + Σ (J − 1)²ⁱ/Dᵢ, with `D` from D₂ on."""
    first, second = _isochoric(strain, strain.I1) - 3, _isochoric(strain, strain.I2, 2) - 3
    terms = (value * first**i * second**j for (i, j), value in C.items() if value)
    return sum(terms) + _power_volumetric(strain, bulk, D)


def _power_sum(strain: Invariants, exponent: float, log_scale: Expr = 0) -> Expr:
    """Σ (λₐ/scale)^exponent. As exponentials, laws with other exponents share their code."""
    return sum(strain.exp(exponent * (strain.log(s) - log_scale)) for s in strain.stretches)


def ogden(
    strain: Invariants,
    *,
    mu: Sequence[float],
    alpha: Sequence[float],
    bulk: float,
    D: Sequence[float],
) -> Expr:
    """Ψ = Σ 2μᵢ/αᵢ² (λ̄₁^αᵢ + λ̄₂^αᵢ + λ̄₃^αᵢ − 3) + κ/2 (J − 1)² + Σ (J − 1)²ⁱ/Dᵢ.

    λ̄ = J^(−1/3) λ, and `D` counts from D₂. The shear modulus is Σ μᵢ.
    """
    log_scale = strain.log(strain.J) / 3
    terms = (
        2 * m / a**2 * (_power_sum(strain, a, log_scale) - 3)
        for m, a in zip(mu, alpha, strict=True)
    )
    return sum(terms) + _power_volumetric(strain, bulk, D)


def hyperfoam(
    strain: Invariants,
    *,
    mu: Sequence[float],
    alpha: Sequence[float],
    beta: Sequence[float],
    lame: float = 0.0,
) -> Expr:
    """Ψ = Σ 2μᵢ/αᵢ² (λ₁^αᵢ + λ₂^αᵢ + λ₃^αᵢ − 3 + (J^(−αᵢβᵢ) − 1)/βᵢ) + `lame`/2 (J − 1)².

    βᵢ = νᵢ/(1 − 2νᵢ). For βᵢ = 0 the quotient is its limit, −αᵢ ln J.
    """
    log_J, total = strain.log(strain.J), _quadratic_volumetric(strain, lame)
    for m, a, b in zip(mu, alpha, beta, strict=True):
        volume = (strain.J ** (-a * b) - 1) / b if abs(b) > 1e-6 else -a * log_J
        total += 2 * m / a**2 * (_power_sum(strain, a) - 3 + volume)
    return total


def holzapfel(
    strain: Invariants,
    *,
    C10: float,
    k1: float,
    k2: float,
    dispersion: float,
    directions: Sequence[Sequence[float]],
    bulk: float,
) -> Expr:
    """Ψ = C₁₀ (Ī₁ − 3) + k₁/(2k₂) Σ (exp(k₂ ⟨Ē⟩²) − 1) + κ/2 ((J² − 1)/2 − ln J).

    This is the law of Gasser, Ogden and Holzapfel (2006). A family along a, with the dispersion d,
    has the strain Ē = d (Ī₁ − 3) + (1 − 3d) (Ī₄ − 1), and bears nothing where that is negative.
    """
    first = _isochoric(strain, strain.I1) - 3
    total = C10 * first + _logarithmic_volumetric(strain, bulk)
    for a in directions:
        along = _isochoric(strain, strain.along(a)) - 1
        square = strain.positive_square(dispersion * first + (1 - 3 * dispersion) * along)
        total += k1 / 2 * ((strain.exp(k2 * square) - 1) / k2 if k2 else square)
    return total


def incompressible_st_venant_kirchhoff(strain: Invariants, *, mu: float, lame: float) -> Expr:
    """Ψ = μ tr E² + λ/2 (J − 1)². The usual λ/2 (tr E)² does not keep the volume."""
    return st_venant_kirchhoff(strain, mu=mu, lame=0) + _quadratic_volumetric(strain, lame)
