"""Find out whether a model locks a host's linear displacement elements."""

from homogenize.hosts.part import PartLaw
from rve_mechanics.cell_moduli import CellModuli


class LockingWarning(UserWarning):
    """The host's elements are too stiff for a nearly incompressible model."""


def locking(part: PartLaw) -> str | None:
    """Return a sentence that says why linear elements lock on this law, or None if they do not.

    The relaxed moduli of a viscous model decide, because its shear modulus is then the lowest.
    """
    moduli = CellModuli(part.law.small_strain_stiffness(1e9 * max(part.times, default=0.0)))
    if not moduli.keeps_volume:
        return None
    ratio = moduli.bulk / moduli.shear
    return (
        f"This model is nearly incompressible: its bulk modulus is {ratio:.0f} times its shear "
        "modulus. Linear displacement elements lock on it, so the part will be too stiff."
    )
