"""The built-in laws: their strain energies, as SymPy expressions of the invariants of C = FᵀF.

Ī₁ = J^(−2/3) I₁ and Ī₂ = J^(−4/3) I₂ are the isochoric invariants, μ is the shear modulus, and κ is
the bulk modulus. Each function takes the invariants and the law's checked constants.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from rve_contracts import law_keys
from rve_contracts.history_keys import VonMises
from rve_contracts.moduli import INCOMPRESSIBLE, Moduli
from rve_contracts.offers import Law
from rve_contracts.registry import hookimpl
from rve_mechanics.laws import mechanisms

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants


def _isochoric(strain: Invariants, invariant: Expr, order: int = 1) -> Expr:
    """Return the invariant of J^(−2/3) C that matches an invariant of C of this order."""
    return invariant / strain.cbrt(strain.J) ** (2 * order)


def _power_volumetric(strain: Invariants, bulk: float, higher: Sequence[float] = ()) -> Expr:
    """Return κ/2 (J − 1)² + Σ (J − 1)²ⁱ/Dᵢ. `higher` lists Dᵢ from D₂ on; a zero has no term."""
    terms = ((strain.J - 1) ** (2 * i) / D for i, D in enumerate(higher, start=2) if D)
    return bulk / 2 * (strain.J - 1) ** 2 + sum(terms)


def _logarithmic_volumetric(strain: Invariants, bulk: float) -> Expr:
    """Return κ/2 ((J² − 1)/2 − ln J)."""
    return bulk / 2 * ((strain.J**2 - 1) / 2 - strain.log(strain.J))


def _fibres(strain: Invariants, constants: law_keys.WithFibres, square: Expr) -> Expr:
    """Return k₁/(2k₂) (exp(k₂ x) − 1) for the squared fibre strain x, or its limit for k₂ = 0."""
    k1, k2 = constants.k1, constants.k2
    return k1 / 2 * ((strain.exp(k2 * square) - 1) / k2 if k2 else square)


def _power_sum(strain: Invariants, exponent: float, log_scale: Expr = 0) -> Expr:
    """Return Σ (λₐ/scale)^exponent, as exponentials, so that all exponents share one listing."""
    return sum(strain.exp(exponent * (strain.log(s) - log_scale)) for s in strain.stretches)


def neo_hooke(strain: Invariants, constants: Moduli) -> Expr:
    """Return Ciarlet's form, Ψ = μ/2 (I₁ − 2 ln J − 3) + λ/4 (J² − 2 ln J − 1)."""
    mu, bulk = constants.shear_and_bulk()
    lame, log_I3 = bulk - 2 * mu / 3, 2 * strain.log(strain.J)
    return mu / 2 * (strain.I1 - log_I3 - 3) + lame / 4 * (strain.J**2 - log_I3 - 1)


def polynomial(strain: Invariants, constants: law_keys.WithC10) -> Expr:
    """Return Ψ = Σ Cᵢⱼ (Ī₁ − 3)ⁱ (Ī₂ − 3)ʲ + κ/2 (J − 1)² + Σ (J − 1)²ⁱ/Dᵢ.

    The laws of Mooney and Rivlin and of Yeoh are special cases, with fewer keys.
    """
    _, bulk = constants.shear_and_bulk()
    first, second = _isochoric(strain, strain.I1) - 3, _isochoric(strain, strain.I2, 2) - 3
    terms = (C * first**i * second**j for (i, j), C in constants.coefficients().items() if C)
    return sum(terms) + _power_volumetric(strain, bulk, constants.higher_compliances())


def gent(strain: Invariants, constants: law_keys.Gent) -> Expr:
    """Return Ψ = −μ Jₘ/2 ln(1 − (Ī₁ − 3)/Jₘ) + κ/2 ((J² − 1)/2 − ln J)."""
    mu, bulk = constants.shear_and_bulk()
    x = (_isochoric(strain, strain.I1) - 3) / constants.Jm
    return -mu * constants.Jm / 2 * strain.log(1 - x) + _logarithmic_volumetric(strain, bulk)


def arruda_boyce(strain: Invariants, constants: law_keys.ArrudaBoyce) -> Expr:
    """Return Ψ = mu Σ cᵢ (Ī₁ⁱ − 3ⁱ) / λₘ^(2i − 2) + κ/2 ((J² − 1)/2 − ln J)."""
    shear, bulk = constants.shear_and_bulk()
    I1 = _isochoric(strain, strain.I1)
    chains = sum(c * (I1**i - 3**i) for i, c in enumerate(constants.series(), start=1))
    return shear / constants.stiffening() * chains + _logarithmic_volumetric(strain, bulk)


def st_venant_kirchhoff(strain: Invariants, constants: Moduli) -> Expr:
    """Return Ψ = λ/2 (tr E)² + μ tr E², with E = (C − I)/2.

    The first term does not preserve the volume, so an incompressible phase has λ/2 (J − 1)² for it.
    """
    mu, bulk = constants.shear_and_bulk()
    dilatation = strain.J - 1 if constants.is_incompressible() else (strain.I1 - 3) / 2
    square = (strain.I1**2 - 2 * strain.I2 - 2 * strain.I1 + 3) / 4
    return (bulk - 2 * mu / 3) / 2 * dilatation**2 + mu * square


def transversely_isotropic(strain: Invariants, constants: law_keys.Fibred) -> Expr:
    """Return Ψ = C₁₀ (Ī₁ − 3) + k₁/(2k₂) (exp(k₂ (Ī₄ − 1)²) − 1) + κ/2 ((J² − 1)/2 − ln J).

    Ī₄ = J^(−2/3) a·Ca. The fibres bear compression too, because a switch would leave the tangent
    undefined at the identity.
    """
    mu, bulk = constants.shear_and_bulk()
    square = (_isochoric(strain, strain.along(constants.direction)) - 1) ** 2
    matrix = mu / 2 * (_isochoric(strain, strain.I1) - 3)
    return matrix + _fibres(strain, constants, square) + _logarithmic_volumetric(strain, bulk)


def holzapfel(strain: Invariants, constants: law_keys.Holzapfel) -> Expr:
    """Return Ψ = C₁₀ (Ī₁ − 3) + k₁/(2k₂) Σ (exp(k₂ ⟨Ē⟩²) − 1) + κ/2 ((J² − 1)/2 − ln J).

    This is the law of Gasser, Ogden and Holzapfel (2006). A family of fibres along a, with the
    dispersion d, has the strain Ē = d (Ī₁ − 3) + (1 − 3d) (Ī₄ − 1). It bears no load where Ē < 0.
    """
    mu, bulk = constants.shear_and_bulk()
    first = _isochoric(strain, strain.I1) - 3
    total = mu / 2 * first + _logarithmic_volumetric(strain, bulk)
    for a in constants.directions:
        along = _isochoric(strain, strain.along(a)) - 1
        square = strain.positive_square(constants.kappa * first + (1 - 3 * constants.kappa) * along)
        total += _fibres(strain, constants, square)
    return total


def ogden(strain: Invariants, constants: law_keys.Ogden) -> Expr:
    """Return Ψ = Σ 2μᵢ/αᵢ² (λ̄₁^αᵢ + λ̄₂^αᵢ + λ̄₃^αᵢ − 3) + κ/2 (J − 1)² + Σ (J − 1)²ⁱ/Dᵢ.

    λ̄ = J^(−1/3) λ are the isochoric stretches. The shear modulus is Σ μᵢ.
    """
    _, bulk = constants.shear_and_bulk()
    log_scale, pairs = strain.log(strain.J) / 3, zip(constants.mu, constants.alpha, strict=True)
    terms = (2 * mu / alpha**2 * (_power_sum(strain, alpha, log_scale) - 3) for mu, alpha in pairs)
    return sum(terms) + _power_volumetric(strain, bulk, constants.higher_compliances())


def hyperfoam(strain: Invariants, constants: law_keys.Hyperfoam, constrained: bool = True) -> Expr:
    """Return Ψ = Σ 2μᵢ/αᵢ² (λ₁^αᵢ + λ₂^αᵢ + λ₃^αᵢ − 3 + (J^(−αᵢβᵢ) − 1)/βᵢ).

    βᵢ = νᵢ/(1 − 2νᵢ). For βᵢ = 0 the quotient is its limit, −αᵢ ln J. A term with ν = 0.5 is given
    β = 0 too. If `constrained`, a further term λ/2 (J − 1)² then preserves the volume.
    """
    ratios = constants.nu if len(constants.nu) > 1 else constants.nu * len(constants.mu)
    lame = (INCOMPRESSIBLE - 2 / 3) * sum(constants.mu) if constrained and 0.5 in ratios else 0.0
    total = _power_volumetric(strain, lame)
    for mu, alpha, nu in zip(constants.mu, constants.alpha, ratios, strict=True):
        beta = nu / (1 - 2 * nu) if nu < 0.5 else 0.0
        limit = -alpha * strain.log(strain.J)
        volume = (strain.J ** (-alpha * beta) - 1) / beta if abs(beta) > 1e-6 else limit
        total += 2 * mu / alpha**2 * (_power_sum(strain, alpha) - 3 + volume)
    return total


def hencky_volume(strain: Invariants, constants: VonMises) -> Expr:
    """Return κ/2 (ln J)². Plastic flow preserves the volume, so this part has no history."""
    return constants.shear_and_bulk()[1] / 2 * strain.log(strain.J) ** 2


def von_mises(constants: VonMises) -> mechanisms.Mechanism:
    """Return the mechanism that gives the deviatoric stress of the law `von-mises`."""
    shear, _ = constants.shear_and_bulk()
    return mechanisms.von_mises(shear, constants.flow_curve(), constants.hardening or 0.0)


@hookimpl
def register_laws() -> list[Law]:
    """Offer the built-in laws to the registry."""
    return [
        Law("neo-hooke", Moduli, neo_hooke),
        Law("mooney-rivlin", law_keys.MooneyRivlin, polynomial),
        Law("yeoh", law_keys.Yeoh, polynomial),
        Law("gent", law_keys.Gent, gent),
        Law("arruda-boyce", law_keys.ArrudaBoyce, arruda_boyce),
        Law("st-venant-kirchhoff", Moduli, st_venant_kirchhoff),
        Law("transversely-isotropic", law_keys.Fibred, transversely_isotropic),
        Law("polynomial", law_keys.Polynomial, polynomial),
        Law("ogden", law_keys.Ogden, ogden),
        Law("hyperfoam", law_keys.Hyperfoam, hyperfoam),
        Law("holzapfel", law_keys.Holzapfel, holzapfel),
        Law("von-mises", VonMises, hencky_volume, von_mises),
    ]
