"""The built-in material laws. Each is an energy and nothing else."""

from typing import TYPE_CHECKING, Any

from rve_contracts.moduli import Moduli
from rve_contracts.plugins import Law, hookimpl

if TYPE_CHECKING:
    from rve_contracts.derivation import Invariants


def neo_hooke(strain: "Invariants", constants: Moduli) -> Any:
    """Ciarlet's form: Ψ = μ/2 (I₁ − ln I₃ − 3) + λ/4 (I₃ − ln I₃ − 1), with I₃ = J²."""
    mu, bulk = constants.shear_and_bulk()
    lame = bulk - 2 * mu / 3
    log_I3 = 2 * strain.log(strain.J)
    return mu / 2 * (strain.I1 - log_I3 - 3) + lame / 4 * (strain.J**2 - log_I3 - 1)


@hookimpl
def register_laws() -> list[Law]:
    return [Law("neo-hooke", Moduli, neo_hooke)]
