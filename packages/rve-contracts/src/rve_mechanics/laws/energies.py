"""The built-in strain energies, as SymPy expressions of the invariants of C = FᵀF.

Ī₁ = J^(−2/3) I₁ and Ī₂ = J^(−4/3) I₂ are the isochoric invariants, and κ is the bulk modulus.
"""

from __future__ import annotations

from collections.abc import Sequence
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
    higher = sum((strain.J - 1) ** n / D for n, D in ((4, D2), (6, D3)) if D)
    return C[0] * x + C[1] * x**2 + C[2] * x**3 + _quadratic_volumetric(strain, bulk) + higher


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
