"""Turn a law's energy into straight-line code for its stress and tangent.

With invariants Iₐ(F), the chain rule gives

    P = Σ Ψₐ ∂Iₐ/∂F,    A = Σ Ψₐᵦ ∂Iₐ/∂F ⊗ ∂Iᵦ/∂F + Σ Ψₐ ∂²Iₐ/∂F²,

so SymPy differentiates only a scalar of a few scalars, whatever the law.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy import Expr

Formula = Callable[..., tuple[Any, ...]]
"""Generated code, from components to components. They are all numbers or all arrays."""

_F = sympy.Matrix(3, 3, sympy.symbols("F:9", real=True))
_DF = sympy.symbols("dF:9", real=True)
UPPER = tuple((a, b) for a in range(9) for b in range(a, 9))
"""The order of the 45 distinct entries of a tangent, as a symmetric 9×9 matrix."""


class Invariants:
    """The symbols that an energy is written in: I1, I2 and J of C = FᵀF, and `along`."""

    log = staticmethod(sympy.log)
    exp = staticmethod(sympy.exp)
    sqrt = staticmethod(sympy.sqrt)
    cbrt = staticmethod(sympy.cbrt)

    def __init__(self) -> None:
        self.I1, self.I2, self.J = sympy.symbols("I1 I2 J", positive=True)
        self.I3 = self.J**2
        cofactor = _F.adjugate().T
        self.definitions = {
            self.I1: sum(entry**2 for entry in _F),
            self.I2: sum(entry**2 for entry in cofactor),
            self.J: _F.row(0).dot(cofactor.row(0)),
        }

    def along(self, a: Sequence[float], b: Sequence[float] | None = None) -> Expr:
        """a·Cb. With one unit vector this is I₄, the squared stretch of a fibre along it."""
        symbol = sympy.Symbol(f"I{len(self.definitions) + 1}", real=True)
        other = a if b is None else b
        self.definitions[symbol] = (_F * sympy.Matrix(a)).dot(_F * sympy.Matrix(other))
        return symbol


def with_symbolic_constants(energy: Expr) -> tuple[Expr, dict[Expr, float]]:
    """The energy with a symbol in place of each real coefficient, and the symbols' values.

    Materials that differ only in their constants then share one derivation and one compilation.
    Exponents stay numbers.
    """
    values: dict[Expr, float] = {}

    def outline(term: Expr) -> str:
        return str(term.xreplace(dict.fromkeys(term.atoms(sympy.Float), sympy.Symbol("c"))))

    def lift(term: Expr) -> Expr:
        if term.is_Float:
            symbol = sympy.Symbol(f"c{len(values)}", real=True)
            values[symbol] = float(term)
            return symbol
        if not term.has(sympy.Float):
            return term
        if term.is_Pow and term.exp.is_Number:
            return lift(term.base) ** term.exp
        # SymPy's own order of the terms depends on the values.
        parts = sorted(term.args, key=outline) if term.is_Add or term.is_Mul else term.args
        return term.func(*map(lift, parts))

    return lift(energy), values


class _Program:
    """Assignments in order, each naming an intermediate value once."""

    def __init__(self) -> None:
        self.steps: list[tuple[Expr, Expr]] = []
        self._names = sympy.numbered_symbols("x")

    def name(self, expressions: Sequence[Expr]) -> list[Expr]:
        shared, reduced = sympy.cse(list(expressions), self._names)
        self.steps += shared
        named = [e if e.is_Atom else next(self._names) for e in reduced]
        self.steps += [(n, e) for n, e in zip(named, reduced, strict=True) if n is not e]
        return named

    def function(self, arguments: Sequence[Expr], results: list[Expr], module: str) -> Formula:
        return sympy.lambdify(arguments, tuple(results), module, cse=lambda r: (self.steps, r))


def _dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))


def derive(
    strain: Invariants, energy: Expr, what: str, module: str, constants: Sequence[Expr] = ()
) -> Formula:
    """Code on the functions of `module`, numpy or math.

    It takes the values of the symbols `constants`, and then the nine components of F, row by row.
    `what` is `energy` (one value), `stress` (nine), `tangent` (those of UPPER), or
    `stress_increment`, which takes nine more arguments dF and gives the components of A : dF.
    """
    program, F = _Program(), list(_F)
    used = [symbol for symbol in strain.definitions if energy.has(symbol)]
    definitions = [strain.definitions[symbol] for symbol in used]
    gradients = [] if what == "energy" else [d.diff(f) for d in definitions for f in F]
    named = program.name(definitions + gradients)
    program.steps += zip(used, named, strict=False)
    if what == "energy":
        return program.function([*constants, *F], program.name([energy]), module)

    n = len(used)
    G = [named[n + c :: 9] for c in range(9)]
    first = [energy.diff(a) for a in used]
    if what == "stress":
        # A logarithm's derivative is finite where the energy is not; it must not pass for a stress.
        for argument in sorted((f.args[0] for f in energy.atoms(sympy.log)), key=str):
            if not argument.is_positive:
                first[0] += sympy.Piecewise((0.0, argument > 0), (sympy.nan, True))
        first = program.name(first)
        return program.function([*constants, *F], [_dot(first, G[c]) for c in range(9)], module)

    scalars = program.name(first + [derivative.diff(b) for derivative in first for b in used])
    first, second = scalars[:n], [scalars[n * (a + 1) : n * (a + 2)] for a in range(n)]

    def curvature(c: int, d: int) -> Expr:
        return _dot(first, [entry.diff(F[d]) for entry in gradients[c::9]])

    if what == "tangent":
        rows = [program.name([_dot(row, G[d]) for row in second]) for d in range(9)]
        entries = [_dot(G[c], rows[d]) + curvature(c, d) for c, d in UPPER]
        return program.function([*constants, *F], entries, module)

    increments = program.name([_dot([G[d][a] for d in range(9)], _DF) for a in range(n)])
    stress_increments = program.name([_dot(row, increments) for row in second])
    curvatures = [[_dot([s.diff(f) for f in F], _DF) for s in gradients[c::9]] for c in range(9)]
    entries = [_dot(G[c], stress_increments) + _dot(first, curvatures[c]) for c in range(9)]
    return program.function([*constants, *F, *_DF], entries, module)
