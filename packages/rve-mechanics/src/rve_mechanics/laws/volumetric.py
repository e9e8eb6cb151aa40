"""Split a law as Ψ = Ψ₀(F) + U(J), where U holds nearly all of its bulk modulus.

A mixed element evaluates U at its mean J, and only Ψ₀ at each point. So it does not lock.
"""

import numpy as np
import sympy
from sympy import Expr

from rve_mechanics.laws.derivation import Invariants
from rve_mechanics.laws.expressions import traced
from rve_mechanics.tensors import Floats, Reals
from rve_mechanics.tracing.listing import Listing, trace
from rve_mechanics.tracing.values import Number, Value, derivatives


class Volumetric:
    """An energy U(θ) of the dilatation θ, the mean of J over an element.

    Args:
        J: the symbol that stands for θ.
        energy: U, as an expression in that symbol.

    Attributes:
        bulk: the bulk modulus U″(1).
    """

    def __init__(self, J: Expr, energy: Expr) -> None:
        self._symbol, self._expression = J, energy
        self._listings = [self._listing(order) for order in range(3)]
        self.bulk = float(self.stiffness(np.ones(())))

    def traced(self, order: int, dilatation: Value) -> Number:
        """Return the derivative of U of this order, at a traced θ. The order 0 gives U."""
        if order == 0:
            return traced(self._expression, {self._symbol: dilatation})
        return derivatives([self.traced(order - 1, dilatation)], dilatation)[0]

    def _listing(self, order: int) -> Listing:
        return trace(lambda inputs: [self.traced(order, *inputs)], 1)

    def _at(self, order: int, dilatation: Reals) -> Floats:
        return self._listings[order].on_arrays(dilatation)[0] + np.zeros(dilatation.shape)

    def energy(self, dilatation: Reals) -> Floats:
        """Return U(θ), for an array of any shape."""
        return self._at(0, dilatation)

    def pressure(self, dilatation: Reals) -> Floats:
        """Return p = U′(θ), which is positive in tension."""
        return self._at(1, dilatation)

    def stiffness(self, dilatation: Reals) -> Floats:
        """Return U″(θ), the tangent bulk modulus."""
        return self._at(2, dilatation)


def separate(strain: Invariants, energy: Expr, kept_bulk: float) -> tuple[Expr, Expr]:
    """Return Ψ₀ and U, with U = U′ = 0 at J = 1.

    U comes from the terms that hold J alone. It is zero if those terms are not convex. The part
    `kept_bulk` of their bulk modulus stays in Ψ₀, so that J is not free within an element.
    """
    J, terms = strain.J, sympy.Add.make_args(energy)
    of_volume = sympy.Add(*(term for term in terms if term.free_symbols == {J}))
    others = sympy.Add(*(term for term in terms if term.free_symbols != {J}))
    # A term such as −μ ln J balances the stress of the others at the identity, and stays with them.
    whole, one = Volumetric(J, of_volume), np.ones(())
    balance = float(whole.energy(one)) + float(whole.pressure(one)) * sympy.log(J)
    U, bulk = of_volume - balance, whole.bulk + float(whole.pressure(one))
    if not bulk > 1e-6 * kept_bulk:
        return energy, sympy.S.Zero
    kept = min(kept_bulk / bulk, 0.5)
    return others + balance + kept * U, (1 - kept) * U
