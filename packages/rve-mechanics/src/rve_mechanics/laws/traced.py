"""The stress of a strain energy, in traced arithmetic that can be differentiated once more.

With invariants Iₐ(F), the chain rule gives

    P = Σ Ψₐ ∂Iₐ/∂F,    dP = Σ Ψₐᵦ dIᵦ ∂Iₐ/∂F + Σ Ψₐ d(∂Iₐ/∂F).

The tracer finds the derivatives Ψₐ and Ψₐᵦ of a scalar function of a few scalars, whatever the law.
The logarithms of the principal stretches count among these scalars.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from rve_mechanics.laws.derivation import LOG_STRETCHES, Invariants
from rve_mechanics.laws.expressions import log1p, traced
from rve_mechanics.tracing import algebra
from rve_mechanics.tracing.algebra import IDENTITY, Principal, Tensor
from rve_mechanics.tracing.values import Number, derivatives, frozen, log, sqrt, variation, where


class _Invariant(NamedTuple):
    """An invariant's `value`, and its gradient as a `factor` times a `tensor`."""

    value: Number
    factor: Number
    tensor: Tensor


class _Stretches(Principal):
    """The principal stretches, found from C − I so that tiny strains keep all their digits.

    Args:
        excess: C − I.
        F: the deformation gradient, if it is known. It makes the derivatives by F much shorter.

    Attributes:
        values: the squared stretches.
        logs: the logarithm of each stretch, by its symbol.
    """

    repeated = 1e-5  # an elastic stress varies slowly, so round-off is the larger error

    def __init__(self, excess: Tensor, F: Tensor = None) -> None:
        super().__init__(excess)
        if F is not None:
            self._rotated = (F @ self.axes).T @ (F @ self.axes)
        self.logs = {}
        for a, x in enumerate(self._eigenvalues):
            self.values[a] = frozen(1 + x) + variation(self._rotated[a, a])
            self.logs[LOG_STRETCHES[a]] = (frozen(log1p(x)) + variation(log(self.values[a]))) / 2

    def stress(self, slopes: Mapping[Expr, Number]) -> Tensor:
        """Return S in the principal axes, given ∂Ψ/∂(ln λ) by the symbols of the stretches."""
        return self.coaxial([slopes[e] / c for e, c in zip(self.logs, self.values, strict=True)])


@dataclass(frozen=True)
class TracedEnergy:
    """A strain energy that can be evaluated on traced tensors.

    Outside the domain of a logarithm in the energy, both the energy and the stress are NaN.

    Attributes:
        strain: the symbols in which the energy is written.
        expression: the energy Ψ.
        constants: the value of each further symbol in the energy.
    """

    strain: Invariants
    expression: Expr
    constants: Mapping[Expr, Number] = field(default_factory=dict)

    def _slopes(self, at: Mapping[Expr, Number]) -> tuple[Number, dict[Expr, Number]]:
        """Return Ψ and each Ψₐ, given the invariants. Each has its exact first derivative.

        The second derivatives Ψₐᵦ are found once, and serve every direction of differentiation.
        """
        variables = {symbol: frozen(value) for symbol, value in at.items()}
        changes = np.array([variation(value) for value in at.values()])
        symbols = {**self.constants, **variables}
        energy = traced(self.expression, symbols)
        first = np.array([derivatives([energy], x)[0] for x in variables.values()])
        second = np.array([derivatives(list(first), x) for x in variables.values()])
        slopes = dict(zip(at, first + changes @ second, strict=True))
        # A logarithm's derivative is finite outside its domain, and must not pass for a stress.
        for argument in sorted((f.args[0] for f in self.expression.atoms(sympy.log)), key=str):
            if not argument.is_positive:
                inside = traced(argument, symbols)
                slopes[self.strain.J] += where(inside, 0.0, sqrt(inside))
        return energy + changes @ first, slopes

    def of_cauchy_green(self, C: Tensor) -> tuple[Number, Tensor]:
        """Return Ψ and the second Piola–Kirchhoff stress S = 2 ∂Ψ/∂C."""
        strain, J = self.strain, sqrt(algebra.determinant(C))
        invariants = {
            strain.I1: _Invariant(np.trace(C), 2, IDENTITY),
            strain.I2: _Invariant(np.trace(algebra.cofactor(C)), 2, np.trace(C) * IDENTITY - C),
            strain.J: _Invariant(J, 1 / J, algebra.cofactor(C)),
        }
        for symbol, (a, b) in strain.directions.items():
            invariants[symbol] = _Invariant(a @ C @ b, 1, np.outer(a, b) + np.outer(b, a))
        at = {symbol: each.value for symbol, each in invariants.items()}
        if stretches := self.expression.has(*LOG_STRETCHES) and _Stretches(C - IDENTITY):
            at |= stretches.logs
        energy, slopes = self._slopes(at)
        S = sum(each.factor * slopes[symbol] * each.tensor for symbol, each in invariants.items())
        if stretches:
            S = S + algebra.congruent(stretches.axes, stretches.stress(slopes))
        return energy, algebra.symmetric(algebra.upper(S))

    def of_gradient(
        self, F: Tensor, pressure: Number = 0.0, axes: Tensor = IDENTITY
    ) -> tuple[Number, Tensor]:
        """Return Ψ and the first Piola–Kirchhoff stress P = ∂Ψ/∂F + p cof F.

        This takes half the arithmetic of the way through C, and J keeps more digits.
        """
        strain, F = self.strain, F @ axes
        I1, cof = np.sum(F * F), algebra.cofactor(F)
        invariants = {
            strain.I1: _Invariant(I1, 2, F),
            strain.I2: _Invariant(np.sum(cof * cof), 2, I1 * F - F @ (F.T @ F)),
            strain.J: _Invariant(algebra.determinant(F), 1, cof),
        }
        for symbol, (a, b) in strain.directions.items():
            gradient = np.outer(F @ a, b) + np.outer(F @ b, a)
            invariants[symbol] = _Invariant((F @ a) @ (F @ b), 1, gradient)
        # The known gradients give the invariants' derivatives with the least arithmetic.
        dF = algebra.matrix([variation(entry) for entry in F.flat])
        at = {s: frozen(x.value) + x.factor * np.sum(x.tensor * dF) for s, x in invariants.items()}
        H = F - IDENTITY
        if stretches := self.expression.has(*LOG_STRETCHES) and _Stretches(H + H.T + H.T @ H, F):
            at |= stretches.logs
        energy, slopes = self._slopes(at)
        slopes[strain.J] += pressure
        P = sum(each.factor * slopes[symbol] * each.tensor for symbol, each in invariants.items())
        if stretches:
            P = P + F @ stretches.axes @ stretches.stress(slopes) @ stretches.axes.T
        return energy, P @ axes.T
