"""A law as Ψ = Ψ₀(F) + U(J), where U holds nearly all of its resistance to a change of volume.

A mixed element takes U at its mean J, and only Ψ₀ at each point, and so does not lock.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from rve_mechanics.laws.derivation import Invariants
from rve_mechanics.laws.traced import traced
from rve_mechanics.tensors import Floats, Reals


class Volumetric:
    """U(θ), with U = U′ = 0 at θ = 1. `bulk` is U″ there."""

    def __init__(self, J: Expr, energy: Expr) -> None:
        self._symbol, self._expression = J, energy
        self._formulas: list[Callable[[Any], Any]] = [
            sympy.lambdify(
                J, energy.diff(J, order).xreplace(_exact(energy.diff(J, order))), "numpy"
            )
            for order in range(3)
        ]
        self.bulk = float(self.stiffness(np.ones(())))

    def traced(self, order: int, dilatation: Any) -> Any:
        """U or a derivative of it, at a traced θ."""
        return traced(self._expression.diff(self._symbol, order), {self._symbol: dilatation})

    def _at(self, order: int, dilatation: Reals) -> Floats:
        with np.errstate(all="ignore"):
            return self._formulas[order](dilatation) + np.zeros(dilatation.shape)

    def energy(self, dilatation: Reals) -> Floats:
        return self._at(0, dilatation)

    def pressure(self, dilatation: Reals) -> Floats:
        """p = U′(θ), which is positive in tension."""
        return self._at(1, dilatation)

    def stiffness(self, dilatation: Reals) -> Floats:
        """U″(θ)"""
        return self._at(2, dilatation)


def _exact(energy: Expr) -> dict[Expr, Expr]:
    """SymPy prints fifteen digits of a constant, and terms as large as κ must cancel to sixteen."""
    return {value: sympy.Float(value, 17) for value in energy.atoms(sympy.Float)}


def separate(strain: Invariants, energy: Expr, kept_bulk: float) -> tuple[Expr, Expr]:
    """Ψ₀ and U. U comes from the terms in J alone, and is zero if those are not convex.

    Of their bulk modulus, `kept_bulk` stays in Ψ₀: without it J is free within an element.
    """
    J, terms = strain.J, sympy.Add.make_args(energy)
    of_volume = sympy.Add(*(term for term in terms if term.free_symbols == {J}))
    others = sympy.Add(*(term for term in terms if term.free_symbols != {J}))
    # A term such as −μ ln J balances the stress of the others at the identity, and stays with them.
    balance = of_volume.subs(J, 1) + of_volume.diff(J).subs(J, 1) * sympy.log(J)
    U = of_volume - balance
    bulk = float(U.diff(J, 2).subs(J, 1))
    if not bulk > 1e-6 * kept_bulk:
        return energy, sympy.S.Zero
    kept = min(kept_bulk / bulk, 0.5)
    return others + balance + kept * U, (1 - kept) * U
