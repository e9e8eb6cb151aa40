"""The symbols in which strain energies are written, and symbolic changes to an energy.

SymPy is only the language of the energies. The tracer differentiates them: see `traced`.
"""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from rve_mechanics.tensors import Floats, cofactor

LOG_STRETCHES = sympy.symbols("e:3", real=True)
"""The logarithms of the three principal stretches."""


class Invariants:
    """The symbols that an energy is written in: I1, I2, I3 and J of C = FᵀF, and `along`.

    Attributes:
        stretches: the three principal stretches. They have no order, so the energy must be
            symmetric in them.
        directions: the two vectors a and b of each symbol that `along` has made.
    """

    log = staticmethod(sympy.log)
    exp = staticmethod(sympy.exp)
    sqrt = staticmethod(sympy.sqrt)
    cbrt = staticmethod(sympy.cbrt)

    def __init__(self) -> None:
        self.I1, self.I2, self.J = sympy.symbols("I1 I2 J", positive=True)
        self.I3 = self.J**2
        self.stretches = tuple(map(sympy.exp, LOG_STRETCHES))
        self.directions: dict[Expr, tuple[Floats, Floats]] = {}

    def along(self, a: Sequence[float], b: Sequence[float] | None = None) -> Expr:
        """Return a symbol for a·Cb, where a and b are given in the material axes.

        With one unit vector a, this is I₄, the squared stretch of a fibre along a.
        """
        symbol = sympy.Symbol(f"I{len(self.directions) + 4}", real=True)
        self.directions[symbol] = np.array(a, float), np.array(a if b is None else b, float)
        return symbol

    @staticmethod
    def positive_square(x: Expr) -> Expr:
        """Return ⟨x⟩², which is x² for x > 0 and otherwise zero.

        Within round-off of x = 0, its second derivative is the mean of those on the two sides.
        """
        near = sympy.Rational(1, 10**13)
        return x**2 * sympy.Piecewise((1, x > near), (sympy.S.Half, x > -near), (0, True))

    def definitions(self) -> dict[Expr, Expr]:
        """Return each invariant as a polynomial in the entries of F, for a law's `signature`."""
        F = sympy.Matrix(3, 3, sympy.symbols("F:9", real=True))
        cof = sympy.Matrix(3, 3, cofactor(F))
        isotropic = {self.I1: F.vec().dot(F.vec()), self.I2: cof.vec().dot(cof.vec())}
        along = {symbol: (F @ a).dot(F @ b) for symbol, (a, b) in self.directions.items()}
        return isotropic | {self.J: F.row(0).dot(cof.row(0))} | along


def treats_stretches_alike(energy: Expr) -> bool:
    """Return whether the energy is symmetric in the principal stretches, at one trial state."""
    trial = {
        s: 1.0 if s.name == "J" else 3.01 if s.is_positive else 1.02 for s in energy.free_symbols
    }
    orders = (0.03, -0.01, -0.02), (-0.01, 0.03, -0.02), (-0.01, -0.02, 0.03)
    states = (trial | dict(zip(LOG_STRETCHES, e, strict=True)) for e in orders)
    first, *others = (
        complex(energy.xreplace({s: sympy.Float(x) for s, x in state.items()})) for state in states
    )
    return not any(abs(other - first) > 1e-6 * abs(first) for other in others)


def with_symbolic_constants(energy: Expr) -> tuple[Expr, dict[Expr, float]]:
    """Return the energy with a symbol in place of each real coefficient, and the symbols' values.

    Materials that differ only in their constants then share one listing and one compilation.
    Exponents stay numbers, except for real exponents of an invariant, which a foam has.
    """
    values: dict[Expr, float] = {}
    exponents: dict[Expr, Expr] = {}

    def outline(term: Expr) -> tuple[str, list[float]]:
        shape = term.xreplace(dict.fromkeys(term.atoms(sympy.Float), sympy.Symbol("c")))
        return str(shape), sorted(float(p.exp) for p in term.atoms(sympy.Pow) if p.exp.is_Float)

    def lift(term: Expr) -> Expr:
        if term.is_Float:
            symbol = sympy.Symbol(f"c{len(values)}", real=True)
            values[symbol] = float(term)
            return symbol
        if not term.has(sympy.Float):
            return term
        if term.is_Pow and term.exp.is_Float and term.base.is_Symbol and term.base.is_positive:
            if term.exp not in exponents:  # equal powers are then computed once
                exponents[term.exp] = lift(term.exp)
            return term.base ** exponents[term.exp]
        if term.is_Pow and term.exp.is_Number:
            return lift(term.base) ** term.exp
        # SymPy's own order of the terms depends on the values.
        parts = sorted(term.args, key=outline) if term.is_Add or term.is_Mul else term.args
        return term.func(*map(lift, parts))

    return lift(energy), values


def distortional(strain: Invariants, energy: Expr) -> Expr:
    """Return W(F) = Ψ(F) − Ψ(J^(1/3) I), the part of an energy that gives the deviatoric stress.

    If the energy is the sum of an isochoric and a volumetric part, W is the isochoric part.
    """
    J, square = strain.J, strain.J ** sympy.Rational(2, 3)
    terms = sympy.Add(*(t for t in sympy.Add.make_args(energy) if t.free_symbols != {J}))
    dilated = {strain.I1: 3 * square, strain.I2: 3 * square**2}
    dilated |= {symbol: float(a @ b) * square for symbol, (a, b) in strain.directions.items()}
    return terms - terms.xreplace(dilated | dict.fromkeys(LOG_STRETCHES, sympy.log(J) / 3))
