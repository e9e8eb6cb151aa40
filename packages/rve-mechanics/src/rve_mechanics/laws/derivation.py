"""Turn a law's energy into straight-line code for its stress and tangent.

With invariants Iₐ(F), the chain rule gives

    P = Σ Ψₐ ∂Iₐ/∂F,    A = Σ Ψₐᵦ ∂Iₐ/∂F ⊗ ∂Iᵦ/∂F + Σ Ψₐ ∂²Iₐ/∂F²,

so SymPy differentiates only a scalar of a few scalars, whatever the law. The logarithms of the
principal stretches count among these scalars.
"""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from rve_mechanics.laws.program import GRADIENT, INCREMENT, Formula, Program, dot
from rve_mechanics.laws.stretches import FRAME, LOG_STRETCHES, Curvature, Stretches
from rve_mechanics.tensors import Floats

UPPER = tuple((a, b) for a in range(9) for b in range(a, 9))
"""The order of the 45 distinct entries of a tangent, as a symmetric 9×9 matrix."""


class Invariants:
    """The symbols that an energy is written in: I1, I2 and J of C = FᵀF, and `along`.

    `stretches` are the three principal ones, in no order: the energy must treat them alike.
    """

    log = staticmethod(sympy.log)
    exp = staticmethod(sympy.exp)
    sqrt = staticmethod(sympy.sqrt)
    cbrt = staticmethod(sympy.cbrt)

    def __init__(self) -> None:
        self.I1, self.I2, self.J = sympy.symbols("I1 I2 J", positive=True)
        self.I3 = self.J**2
        self.stretches = tuple(map(sympy.exp, LOG_STRETCHES))
        cofactor = GRADIENT.adjugate().T
        self.definitions = {
            self.I1: sum(entry**2 for entry in GRADIENT),
            self.I2: sum(entry**2 for entry in cofactor),
            self.J: GRADIENT.row(0).dot(cofactor.row(0)),
        }
        self.directions: dict[Expr, tuple[Floats, Floats]] = {}

    def along(self, a: Sequence[float], b: Sequence[float] | None = None) -> Expr:
        """a·Cb. With one unit vector this is I₄, the squared stretch of a fibre along it."""
        symbol = sympy.Symbol(f"I{len(self.definitions) + 1}", real=True)
        other = a if b is None else b
        self.definitions[symbol] = (GRADIENT * sympy.Matrix(a)).dot(GRADIENT * sympy.Matrix(other))
        self.directions[symbol] = np.array(a, dtype=float), np.array(other, dtype=float)
        return symbol

    @staticmethod
    def positive_square(x: Expr) -> Expr:
        """⟨x⟩², which is x² for x > 0 and else zero.

        Within round-off of x = 0 its second derivative is the mean of those on the two sides.
        """
        near = sympy.Rational(1, 10**13)
        return x**2 * sympy.Piecewise((1, x > near), (sympy.S.Half, x > -near), (0, True))


def with_symbolic_constants(energy: Expr) -> tuple[Expr, dict[Expr, float]]:
    """The energy with a symbol in place of each real coefficient, and the symbols' values.

    Materials that differ only in their constants then share one derivation and one compilation.
    Exponents stay numbers, but for real ones of an invariant, which Ogden's law has.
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


def derive(
    strain: Invariants, energy: Expr, what: str, module: str, constants: Sequence[Expr] = ()
) -> Formula:
    """Code on the functions of `module`, numpy or math.

    It takes the values of the symbols `constants`, and then the nine components of F, row by row.
    `what` is `energy` (one value), `stress` (nine), `tangent` (those of UPPER), or
    `stress_increment`, which takes nine more arguments dF and gives the components of A : dF.
    An energy of the principal stretches takes, last, the twelve values of `principal_frame`.
    """
    program, F = Program(), list(GRADIENT)
    used = [symbol for symbol in strain.definitions if energy.has(symbol)]
    definitions = [strain.definitions[symbol] for symbol in used]
    gradients = [] if what == "energy" else [d.diff(f) for d in definitions for f in F]
    named = program.name(definitions + gradients)
    program.steps += zip(used, named, strict=False)
    arguments = [*constants, *F, *(INCREMENT if what == "stress_increment" else ())]
    invariants, named = len(used), named[len(used) :]
    if stretches := Stretches(program) if energy.has(*LOG_STRETCHES) else None:
        arguments += FRAME
        used += LOG_STRETCHES
        named += [] if what == "energy" else program.name(stretches.gradients())
    if what == "energy":
        return program.function(arguments, program.name([energy]), module)

    n = len(used)
    G = [named[c::9] for c in range(9)]
    first = [energy.diff(a) for a in used]
    if what == "stress":
        # A logarithm's derivative is finite where the energy is not; it must not pass for a stress.
        for argument in sorted((f.args[0] for f in energy.atoms(sympy.log)), key=str):
            if not argument.is_positive:
                first[0] += sympy.Piecewise((0.0, argument > 0), (sympy.nan, True))
        first = program.name(first)
        return program.function(arguments, [dot(first, G[c]) for c in range(9)], module)

    scalars = program.name(first + [derivative.diff(b) for derivative in first for b in used])
    first, second = scalars[:n], [scalars[n * (a + 1) : n * (a + 2)] for a in range(n)]
    of_stretches = Curvature()
    if stretches:
        of_stretches = stretches.curvature(first[-3:], [row[-3:] for row in second[-3:]])
        for a in range(invariants, n):
            second[a][a] -= 2 * first[a]
    first = first[:invariants]

    def curvature(c: int, d: int) -> Expr:
        of_invariants = dot(first, [entry.diff(F[d]) for entry in gradients[c::9]])
        return of_invariants + of_stretches.entry(c, d)

    if what == "tangent":
        rows = [program.name([dot(row, G[d]) for row in second]) for d in range(9)]
        entries = [dot(G[c], rows[d]) + curvature(c, d) for c, d in UPPER]
        return program.function(arguments, entries, module)

    increments = program.name([dot([G[d][a] for d in range(9)], INCREMENT) for a in range(n)])
    stress_increments = program.name([dot(row, increments) for row in second])
    curvatures = [
        [dot([s.diff(f) for f in F], INCREMENT) for s in gradients[c::9]] for c in range(9)
    ]
    entries = [
        dot(G[c], stress_increments) + dot(first, curvatures[c]) + rest
        for c, rest in enumerate(of_stretches.increment(program))
    ]
    return program.function(arguments, entries, module)
