"""Translate a SymPy expression into traced arithmetic.

Every elementary function is written in the few operations that a listing has, so that it runs on
every back end.
"""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce

import sympy
from sympy import Expr

from rve_mechanics.tracing import values
from rve_mechanics.tracing.values import Number, exp, frozen, log, sqrt, where


def log1p(x: Number) -> Number:
    """Return ln(1 + x), with all its digits for a small x. The second term undoes the rounding."""
    return log(1 + x) + frozen((x - (1 + x - 1)) / (1 + x))


def _expm1(x: Number) -> Number:
    """Return eˣ − 1, with all its digits for a small x."""
    return exp(x) - 1 + frozen(where(1 - abs(x), (x - log(exp(x))) * exp(x), 0.0))


def _odd(function: Callable[[Number], Number]) -> Callable[[Number], Number]:
    """Return an odd function, given a formula that is accurate for x ≥ 0."""
    return lambda x: where(x, 1.0, -1.0) * function(abs(x))


_FUNCTIONS: dict[str, Callable[..., Number]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": values.power,
    "Abs": abs,
    "Max": lambda *numbers: reduce(values.maximum, numbers),
    "Min": lambda *numbers: reduce(values.minimum, numbers),
    "log1p": log1p,
    "expm1": _expm1,
    "sinh": lambda x: (_expm1(x) - _expm1(-x)) / 2,
    "tanh": _odd(lambda x: -_expm1(-2 * x) / (2 + _expm1(-2 * x))),
    "asinh": _odd(lambda x: log1p(x + x**2 / (1 + sqrt(1 + x**2)))),
    "atanh": lambda x: (log1p(x) - log1p(-x)) / 2,
    "tan": lambda x: values.sin(x) / values.cos(x),
    "cot": lambda x: values.cos(x) / values.sin(x),
    "sinc": lambda x: values.sin(x) / x,
    "logaddexp": lambda a, b: values.maximum(a, b) + log1p(exp(-abs(a - b))),
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "Equality": lambda a, b: where(abs(a - b), 0.0, 1.0),
    "Unequality": lambda a, b: where(abs(a - b), 1.0, 0.0),
    "ITE": where,
    "Xor": lambda *conditions: reduce(lambda a, b: abs(a - b), conditions),
    "Implies": lambda premise, conclusion: where(premise, conclusion, 1.0),
    "Equivalent": lambda *conditions: math.prod(conditions) + math.prod(1 - c for c in conditions),
    "Not": lambda condition: 1 - condition,
    "And": lambda *conditions: math.prod(conditions),
    "Or": lambda *conditions: where(sum(conditions), 1.0, 0.0),
    **{name: getattr(values, name) for name in ("log", "exp", "erf", "sin", "cos", "atan")},
}
"""The traced form of each SymPy function, by its name."""

_REWRITES = {
    **dict.fromkeys(("acosh", "acoth", "asech", "acsch", "logaddexp2"), sympy.log),
    **dict.fromkeys(("cosh", "coth", "sech", "csch"), sympy.exp),
    **dict.fromkeys(("asin", "acot", "atan2"), sympy.atan),
    **dict.fromkeys(("acos", "asec", "acsc"), sympy.asin),
    **dict.fromkeys(("sign", "Heaviside", "SingularityFunction"), sympy.Piecewise),
    "sec": sympy.cos,
    "csc": sympy.sin,
    "erfc": sympy.erf,
}
"""Further functions, each with the function in terms of which SymPy can write it."""


def traced(expression: Expr, symbols: Mapping[Expr, Number]) -> Number:
    """Return the value of an expression, given the values of its symbols.

    A condition gives 1 or 0. Raises ValueError if the expression has a function that is not
    elementary.
    """
    if expression in symbols:
        return symbols[expression]
    if expression is sympy.true or expression.is_number:
        return 1.0 if expression is sympy.true else float(expression)
    if isinstance(expression, sympy.Piecewise):
        result, covered = 0.0, -1.0
        for piece, condition in reversed(expression.args):
            result = where(traced(condition, symbols), traced(piece, symbols), result)
            covered = where(traced(condition, symbols), 1.0, covered)
        return result * frozen(sqrt(covered))  # NaN where no condition holds
    name = type(expression).__name__
    if name in _FUNCTIONS:
        return _FUNCTIONS[name](*(traced(part, symbols) for part in expression.args))
    if name in _REWRITES:
        return traced(expression.rewrite(_REWRITES[name], deep=False), symbols)
    expanded = sympy.expand_func(expression.doit())  # such as a Sum, or log10
    if expanded == expression or expanded.has(sympy.I):
        raise ValueError(f"an energy takes only elementary functions, and {name} is not one")
    return traced(expanded, symbols)
