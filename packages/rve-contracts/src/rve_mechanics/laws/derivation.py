"""Turn a law's energy into straight-line code for its stress and tangent.

With invariants Iₐ(F), the chain rule gives

    P = Σ Ψₐ ∂Iₐ/∂F,    A = Σ Ψₐᵦ ∂Iₐ/∂F ⊗ ∂Iᵦ/∂F + Σ Ψₐ ∂²Iₐ/∂F²,

so SymPy differentiates only a scalar of a few scalars, whatever the law. The logarithms of the
principal stretches count among these scalars.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sympy
from sympy import Expr
from sympy.codegen.cfunctions import log1p

Formula = Callable[..., tuple[Any, ...]]
"""Generated code, from components to components. They are all numbers or all arrays."""

_F = sympy.Matrix(3, 3, sympy.symbols("F:9", real=True))
_DF = sympy.symbols("dF:9", real=True)
_FRAME = sympy.symbols("frame:12", real=True)  # what `principal_frame` gives
LOG_STRETCHES = sympy.symbols("e:3", real=True)

_REPEATED = sympy.Rational(1, 10**5)
"""Squared stretches count as equal within this ratio. On both sides of it the error is 1e-10."""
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

    @staticmethod
    def positive_square(x: Expr) -> Expr:
        """⟨x⟩², which is x² for x > 0 and else zero.

        Within round-off of x = 0 its second derivative is the mean of those on the two sides.
        """
        near = sympy.Rational(1, 10**13)
        return x**2 * sympy.Piecewise((1, x > near), (sympy.S.Half, x > -near), (0, True))


def treats_stretches_alike(energy: Expr) -> bool:
    """Whether exchanging two principal stretches leaves the energy as it is, at a trial state."""
    trial = {
        s: 1.0 if s.name == "J" else 3.01 if s.is_positive else 1.02 for s in energy.free_symbols
    }
    orders = (0.03, -0.01, -0.02), (-0.01, 0.03, -0.02), (-0.01, -0.02, 0.03)
    first, *others = (
        complex(energy.subs(trial | dict(zip(LOG_STRETCHES, e, strict=True)))) for e in orders
    )
    return not any(abs(other - first) > 1e-6 * abs(first) for other in others)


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
        self._roots: dict[Expr, Expr] = {}

    def _with_roots(self, expression: Expr) -> Expr:
        """All the thirds of one base as whole powers of one root, for a root is dear."""
        powers = {}
        for power in sorted(expression.atoms(sympy.Pow), key=str):
            if power.base.is_Symbol and power.exp.is_Rational and power.exp.q == 3:
                if power.base not in self._roots:
                    self._roots[power.base] = root = next(self._names)
                    self.steps.append((root, power.base ** sympy.Rational(-1, 3)))
                powers[power] = self._roots[power.base] ** -power.exp.p
        return expression.xreplace(powers)

    def name(self, expressions: Sequence[Expr]) -> list[Expr]:
        shared, reduced = sympy.cse([*map(self._with_roots, expressions)], self._names)
        self.steps += shared
        named = [e if e.is_Atom else next(self._names) for e in reduced]
        self.steps += [(n, e) for n, e in zip(named, reduced, strict=True) if n is not e]
        return named

    def function(self, arguments: Sequence[Expr], results: list[Expr], module: str) -> Formula:
        return sympy.lambdify(arguments, tuple(results), module, cse=lambda r: (self.steps, r))


def _dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))


class _Stretches:
    """The derivatives of eₐ = ln λₐ by F, from cₐ = λₐ², the axes Nₐ and their images nₐ = F Nₐ."""

    def __init__(self, program: _Program) -> None:
        self._program, self._excess = program, _FRAME[:3]
        self._N = [_FRAME[3 * a + 3 : 3 * a + 6] for a in range(3)]
        self._n = [program.name([_dot(_F.row(i), N) for i in range(3)]) for N in self._N]
        self._inverse = program.name([1 / (1 + x) for x in self._excess])
        program.steps += zip(LOG_STRETCHES, (log1p(x) / 2 for x in self._excess), strict=True)

    def _dyad(self, a: int, b: int) -> list[Expr]:
        return [n * N for n in self._n[a] for N in self._N[b]]

    def gradients(self) -> list[Expr]:
        """∂eₐ/∂F = nₐ ⊗ Nₐ / cₐ, one after another."""
        return [self._inverse[a] * entry for a in range(3) for entry in self._dyad(a, a)]

    def curvature(self, first: list[Expr], second: list[list[Expr]]) -> "_Curvature":
        """Σ Ψₐ d²eₐ = dF : dF S + Σ (Sₐ − Sᵦ)/(cₐ − cᵦ) dCₐᵦ² − 2 Σ Ψₐ deₐ², without the last sum.

        Sₐ = Ψₐ/cₐ. Where two stretches repeat, the quotient gives way to its limit.
        """
        name, x, inverse = self._program.name, self._excess, self._inverse
        S = name([first[a] * inverse[a] for a in range(3)])
        own = [(second[a][a] - 2 * first[a]) * inverse[a] ** 2 / 4 for a in range(3)]
        shears = []
        for a, b in combinations(range(3), 2):
            limit = own[a] + own[b] - second[a][b] * inverse[a] * inverse[b] / 2
            apart = sympy.Abs(x[a] - x[b]) * inverse[a] > _REPEATED
            quotient = sympy.Piecewise(((S[a] - S[b]) / (x[a] - x[b]), apart), (limit, True))
            rate = name([p + q for p, q in zip(self._dyad(a, b), self._dyad(b, a), strict=True)])
            shears.append((name([quotient])[0], rate))
        stress = [_dot(S, [N[J] * N[L] for N in self._N]) for J in range(3) for L in range(3)]
        return _Curvature(name(stress), shears)


@dataclass(frozen=True)
class _Curvature:
    """The tangent δᵢₖ S_JL + Σ k G ⊗ G, for a `stress` S (9,) and the pairs (k, G) of `shears`."""

    stress: Sequence[Expr] = (0,) * 9
    shears: Sequence[tuple[Expr, list[Expr]]] = ()

    def entry(self, c: int, d: int) -> Expr:
        geometric = self.stress[3 * (c % 3) + d % 3] if c // 3 == d // 3 else 0
        return geometric + sum(k * G[c] * G[d] for k, G in self.shears)

    def increment(self, program: _Program) -> list[Expr]:
        entries = list(sympy.Matrix(3, 3, _DF) * sympy.Matrix(3, 3, self.stress))
        for k, G in self.shears:
            (factor,) = program.name([k * _dot(G, _DF)])
            entries = [entry + factor * g for entry, g in zip(entries, G, strict=True)]
        return entries


def derive(
    strain: Invariants, energy: Expr, what: str, module: str, constants: Sequence[Expr] = ()
) -> Formula:
    """Code on the functions of `module`, numpy or math.

    It takes the values of the symbols `constants`, and then the nine components of F, row by row.
    `what` is `energy` (one value), `stress` (nine), `tangent` (those of UPPER), or
    `stress_increment`, which takes nine more arguments dF and gives the components of A : dF.
    An energy of the principal stretches takes, last, the twelve values of `principal_frame`.
    """
    program, F = _Program(), list(_F)
    used = [symbol for symbol in strain.definitions if energy.has(symbol)]
    definitions = [strain.definitions[symbol] for symbol in used]
    gradients = [] if what == "energy" else [d.diff(f) for d in definitions for f in F]
    named = program.name(definitions + gradients)
    program.steps += zip(used, named, strict=False)
    arguments = [*constants, *F, *(_DF if what == "stress_increment" else ())]
    invariants, named = len(used), named[len(used) :]
    if stretches := _Stretches(program) if energy.has(*LOG_STRETCHES) else None:
        arguments += _FRAME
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
        return program.function(arguments, [_dot(first, G[c]) for c in range(9)], module)

    scalars = program.name(first + [derivative.diff(b) for derivative in first for b in used])
    first, second = scalars[:n], [scalars[n * (a + 1) : n * (a + 2)] for a in range(n)]
    of_stretches = _Curvature()
    if stretches:
        of_stretches = stretches.curvature(first[-3:], [row[-3:] for row in second[-3:]])
        for a in range(invariants, n):
            second[a][a] -= 2 * first[a]
    first = first[:invariants]

    def curvature(c: int, d: int) -> Expr:
        of_invariants = _dot(first, [entry.diff(F[d]) for entry in gradients[c::9]])
        return of_invariants + of_stretches.entry(c, d)

    if what == "tangent":
        rows = [program.name([_dot(row, G[d]) for row in second]) for d in range(9)]
        entries = [_dot(G[c], rows[d]) + curvature(c, d) for c, d in UPPER]
        return program.function(arguments, entries, module)

    increments = program.name([_dot([G[d][a] for d in range(9)], _DF) for a in range(n)])
    stress_increments = program.name([_dot(row, increments) for row in second])
    curvatures = [[_dot([s.diff(f) for f in F], _DF) for s in gradients[c::9]] for c in range(9)]
    entries = [
        _dot(G[c], stress_increments) + _dot(first, curvatures[c]) + rest
        for c, rest in enumerate(of_stretches.increment(program))
    ]
    return program.function(arguments, entries, module)
