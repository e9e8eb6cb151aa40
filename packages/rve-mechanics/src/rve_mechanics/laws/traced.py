"""A strain energy in SymPy's symbols as traced arithmetic on C."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy
from sympy import Expr

from rve_mechanics.laws.derivation import Invariants
from rve_mechanics.laws.stretches import LOG_STRETCHES
from rve_mechanics.tracing import algebra, values
from rve_mechanics.tracing.algebra import IDENTITY, Tensor
from rve_mechanics.tracing.values import Number, exp, where

_FUNCTIONS: dict[str, Callable[..., Number]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": values.power,
    "Abs": abs,
    "sign": lambda x: where(x, 1.0, where(-x, -1.0, 0.0)),
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
    "tan": lambda x: values.sin(x) / values.cos(x),
    "StrictGreaterThan": lambda a, b: a > b,
    "GreaterThan": lambda a, b: a >= b,
    "StrictLessThan": lambda a, b: a < b,
    "LessThan": lambda a, b: a <= b,
    **{name: getattr(values, name) for name in ("log", "exp", "erf", "sin", "cos")},
}


class Untraceable(ValueError):
    """An energy holds a `function` that listings do not have."""

    def __init__(self, function: str) -> None:
        super().__init__(f"in a cell with history an energy cannot hold the function {function}")
        self.function = function


def traced(expression: Expr, symbols: Mapping[Expr, Number]) -> Number:
    """An expression at these values of its symbols. Raises Untraceable."""
    if expression in symbols:
        return symbols[expression]
    if expression is sympy.true or expression.is_number:
        return 1.0 if expression is sympy.true else float(expression)
    if isinstance(expression, sympy.Piecewise):
        result = 0.0
        for piece, condition in reversed(expression.args):
            result = where(traced(condition, symbols), traced(piece, symbols), result)
        return result
    if (name := type(expression).__name__) not in _FUNCTIONS:
        raise Untraceable(name)
    return _FUNCTIONS[name](*(traced(part, symbols) for part in expression.args))


def energy_and_stress(strain: Invariants, energy: Expr, C: Tensor) -> tuple[Number, Tensor]:
    """Ψ and S = 2 ∂Ψ/∂C. Outside the domain of a logarithm in Ψ, both are NaN."""
    J, cofactor = values.sqrt(algebra.determinant(C)), algebra.cofactor(C)
    at = {strain.I1: np.trace(C), strain.I2: np.trace(cofactor), strain.J: J}
    gradients = {
        strain.I1: 2 * IDENTITY,
        strain.I2: 2 * (np.trace(C) * IDENTITY - C),
        strain.J: cofactor / J,
    }
    for symbol, (a, b) in strain.directions.items():
        at[symbol], gradients[symbol] = a @ C @ b, (np.outer(a, b) + np.outer(b, a)).astype(object)
    S = 0 * IDENTITY
    if energy.has(*LOG_STRETCHES):
        principal = algebra.Principal(C)
        pairs = list(zip(LOG_STRETCHES, principal.values, strict=True))
        at |= {e: values.log(c) / 2 for e, c in pairs}
        own = principal.coaxial([traced(energy.diff(e), at) / c for e, c in pairs])
        S = algebra.congruent(principal.axes, own)
    for symbol, gradient in gradients.items():
        S = S + traced(energy.diff(symbol), at) * gradient
    S[0, 0] += _outside(energy, at)
    return traced(energy, at), algebra.symmetric(algebra.upper(S))


def energy_and_first_piola(
    strain: Invariants, energy: Expr, F: Tensor, pressure: Number
) -> tuple[Number, list[Number]]:
    """Ψ and P = ∂Ψ/∂F + p cof F (9), of an energy in the invariants alone.

    Without C on the way it takes half the arithmetic.
    """
    cofactor, first = algebra.cofactor(F), np.sum(F * F)
    at = {strain.I1: first, strain.I2: np.sum(cofactor * cofactor), strain.J: F[0] @ cofactor[0]}
    halves = {strain.I1: F, strain.I2: first * F - F @ algebra.symmetric(algebra.upper(F.T @ F))}
    for symbol, (a, b) in strain.directions.items():
        at[symbol], halves[symbol] = (
            (F @ a) @ (F @ b),
            (np.outer(F @ a, b) + np.outer(F @ b, a)) / 2,
        )
    P = (traced(energy.diff(strain.J), at) + pressure) * cofactor
    for symbol, half in halves.items():
        P = P + traced(2 * energy.diff(symbol), at) * half
    P[0, 0] += _outside(energy, at)
    return traced(energy, at), list(P.ravel())


def _outside(energy: Expr, at: Mapping[Expr, Number]) -> Number:
    """NaN outside the domain of a logarithm in the energy, and else zero. It has no derivative."""
    total: Number = 0.0
    for argument in sorted((f.args[0] for f in energy.atoms(sympy.log)), key=str):
        if not argument.is_positive:
            total += where(inside := traced(argument, at), 0.0, values.frozen(values.log(inside)))
    return total


def distortional(strain: Invariants, energy: Expr) -> Expr:
    """W(F) = Ψ(F) − Ψ(J^(1/3) I), which holds all the deviatoric stress.

    For a law that is a sum of an isochoric and a volumetric part, it is the first.
    """
    J, square = strain.J, strain.J ** sympy.Rational(2, 3)
    terms = sympy.Add(*(t for t in sympy.Add.make_args(energy) if t.free_symbols != {J}))
    dilated = {strain.I1: 3 * square, strain.I2: 3 * square**2}
    dilated |= {symbol: float(a @ b) * square for symbol, (a, b) in strain.directions.items()}
    return terms - terms.xreplace(dilated | dict.fromkeys(LOG_STRETCHES, sympy.log(J) / 3))
