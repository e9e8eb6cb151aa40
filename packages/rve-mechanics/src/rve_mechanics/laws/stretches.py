"""Derivatives of the principal stretches by F, which stay exact where stretches repeat."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import sympy
from sympy import Expr
from sympy.codegen.cfunctions import log1p

from rve_mechanics.laws.program import GRADIENT, INCREMENT, Program, dot

FRAME = sympy.symbols("frame:12", real=True)  # what `principal_frame` gives
LOG_STRETCHES = sympy.symbols("e:3", real=True)

_REPEATED = sympy.Rational(1, 10**5)
"""Squared stretches count as equal within this ratio. On both sides of it the error is 1e-10."""


def treats_stretches_alike(energy: Expr) -> bool:
    """Whether exchanging two principal stretches leaves the energy as it is, at a trial state."""
    trial = {
        s: 1.0 if s.name == "J" else 3.01 if s.is_positive else 1.02 for s in energy.free_symbols
    }
    orders = (0.03, -0.01, -0.02), (-0.01, 0.03, -0.02), (-0.01, -0.02, 0.03)
    states = (trial | dict(zip(LOG_STRETCHES, e, strict=True)) for e in orders)
    first, *others = (
        complex(energy.xreplace({s: sympy.Float(x) for s, x in state.items()})) for state in states
    )
    return not any(abs(other - first) > 1e-6 * abs(first) for other in others)


class Stretches:
    """The derivatives of eₐ = ln λₐ by F, from cₐ = λₐ², the axes Nₐ and their images nₐ = F Nₐ."""

    def __init__(self, program: Program) -> None:
        self._program, self._excess = program, FRAME[:3]
        self._N = [FRAME[3 * a + 3 : 3 * a + 6] for a in range(3)]
        self._n = [program.name([dot(GRADIENT.row(i), N) for i in range(3)]) for N in self._N]
        self._inverse = program.name([1 / (1 + x) for x in self._excess])
        program.steps += zip(LOG_STRETCHES, (log1p(x) / 2 for x in self._excess), strict=True)

    def _dyad(self, a: int, b: int) -> list[Expr]:
        return [n * N for n in self._n[a] for N in self._N[b]]

    def gradients(self) -> list[Expr]:
        """∂eₐ/∂F = nₐ ⊗ Nₐ / cₐ, one after another."""
        return [self._inverse[a] * entry for a in range(3) for entry in self._dyad(a, a)]

    def curvature(self, first: list[Expr], second: list[list[Expr]]) -> "Curvature":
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
        stress = [dot(S, [N[J] * N[L] for N in self._N]) for J in range(3) for L in range(3)]
        return Curvature(name(stress), shears)


@dataclass(frozen=True)
class Curvature:
    """The tangent δᵢₖ S_JL + Σ k G ⊗ G, for a `stress` S (9,) and the pairs (k, G) of `shears`."""

    stress: Sequence[Expr] = (0,) * 9
    shears: Sequence[tuple[Expr, list[Expr]]] = ()

    def entry(self, c: int, d: int) -> Expr:
        geometric = self.stress[3 * (c % 3) + d % 3] if c // 3 == d // 3 else 0
        return geometric + sum(k * G[c] * G[d] for k, G in self.shears)

    def increment(self, program: Program) -> list[Expr]:
        entries = list(sympy.Matrix(3, 3, INCREMENT) * sympy.Matrix(3, 3, self.stress))
        for k, G in self.shears:
            (factor,) = program.name([k * dot(G, INCREMENT)])
            entries = [entry + factor * g for entry, g in zip(entries, G, strict=True)]
        return entries
