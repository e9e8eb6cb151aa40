"""Numbers that record how they were computed, and their exact derivatives."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

Number = Any
"""A `Value` or a plain number. Tensors are NumPy arrays of such numbers."""

_serials = itertools.count()


class Value:
    """The result of an `operation` on `operands`. It takes Python's and NumPy's arithmetic.

    A comparison gives 1 or 0, and `&` multiplies two such results. A value's `serial` number is
    higher than those of its operands.

    >>> x = Value("input")
    >>> derivatives([3 * x + 1], x)
    [3.0]
    """

    __slots__ = ("operands", "operation", "serial")

    def __init__(self, operation: str, *operands: Number) -> None:
        self.operation, self.operands, self.serial = operation, operands, next(_serials)

    def __bool__(self) -> bool:
        raise TypeError("a law cannot branch with `if`, `min` or `max`; use `where` or `maximum`")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            return NotImplemented
        return _elementwise(_UFUNCS[ufunc.__name__], *inputs)

    def __add__(self, other: Number) -> Number:
        return _elementwise(_add, self, other)

    def __sub__(self, other: Number) -> Number:
        return _elementwise(_subtract, self, other)

    def __mul__(self, other: Number) -> Number:
        return _elementwise(_multiply, self, other)

    def __truediv__(self, other: Number) -> Number:
        return _elementwise(_divide, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Number) -> Number:
        return _subtract(other, self)

    def __rtruediv__(self, other: Number) -> Number:
        return _divide(other, self)

    def __neg__(self) -> Number:
        return _multiply(-1.0, self)

    def __pow__(self, exponent: Number) -> Number:
        return power(self, exponent)

    def __rpow__(self, base: Number) -> Number:
        return power(base, self)

    def __abs__(self) -> Number:
        return where(self, self, -self)

    def __gt__(self, other: Number) -> Number:
        return where(self - other, 1.0, 0.0)

    def __lt__(self, other: Number) -> Number:
        return where(other - self, 1.0, 0.0)

    def __ge__(self, other: Number) -> Number:
        return where(other - self, 0.0, 1.0)

    def __le__(self, other: Number) -> Number:
        return where(self - other, 0.0, 1.0)

    __and__ = __mul__


_SCALARS = {Value, float, int}


def _elementwise(function: Callable[..., Number], *operands: Any) -> Any:
    """Apply a function of scalars to scalars, or to each entry of arrays."""
    if type(operands[0]) in _SCALARS and type(operands[-1]) in _SCALARS:  # nearly always
        return function(*operands)
    if not any(isinstance(operand, np.ndarray) for operand in operands):
        return function(*(x.item() if isinstance(x, np.generic) else x for x in operands))
    each = np.frompyfunc(function, len(operands), 1)
    return each(*(np.array(operand, dtype=object) for operand in operands))


def _plain(*numbers: Number) -> bool:
    return Value not in map(type, numbers)


def _is(number: Number, constant: float) -> bool:
    return not isinstance(number, Value) and number == constant


def _add(a: Number, b: Number) -> Number:
    if _plain(a, b):
        return a + b
    return b if _is(a, 0) else a if _is(b, 0) else Value("add", a, b)


def _subtract(a: Number, b: Number) -> Number:
    if _plain(a, b):
        return a - b
    return a if _is(b, 0) else Value("subtract", a, b)


def _multiply(a: Number, b: Number) -> Number:
    if _plain(a, b):
        return a * b
    if _is(a, 0) or _is(b, 0):
        return 0.0
    return b if _is(a, 1) else a if _is(b, 1) else Value("multiply", a, b)


def _divide(a: Number, b: Number) -> Number:
    # Through the reciprocal, so that all quotients by one number share one division.
    return _multiply(a, 1 / b if _plain(b) else Value("divide", 1.0, b))


def _function(name: str) -> Callable[[Number], Number]:
    return lambda x: getattr(math, name)(x) if _plain(x) else Value(name, x)


sqrt, log, exp, erf, sin, cos = map(_function, ("sqrt", "log", "exp", "erf", "sin", "cos"))
atan = _function("atan")


def power(base: Number, exponent: Number) -> Number:
    """Return base^exponent. The base must not be negative unless the exponent is whole."""
    if _plain(base, exponent):
        return base**exponent
    if not _plain(exponent):
        return exp(exponent * log(base))
    return Value("power", base, exponent) if exponent else 1.0


def where(condition: Number, above: Number, otherwise: Number) -> Number:
    """Return `above` if the condition is positive or true, else `otherwise`. Both are computed."""
    if _plain(condition):
        return above if condition > 0 else otherwise
    if _plain(above, otherwise) and above == otherwise:
        return above
    return Value("where", condition, above, otherwise)


def maximum(a: Number, b: Number) -> Number:
    """Return the larger number. Where the two are equal, it has the derivative of b."""
    return where(a - b, a, b)


def minimum(a: Number, b: Number) -> Number:
    """Return the smaller number. Where the two are equal, it has the derivative of b."""
    return where(b - a, a, b)


def frozen(x: Number) -> Number:
    """Return a number that has the value of x, but the derivative zero."""
    return x if _plain(x) else Value("frozen", x)


def variation(x: Number) -> Number:
    """Return a number that has the value zero, but the derivative of x."""
    return 0.0 if _plain(x) else Value("variation", x)


_UFUNCS: dict[str, Callable[..., Number]] = {
    "add": _add, "subtract": _subtract, "multiply": _multiply, "divide": _divide, "power": power,
    "negative": operator.neg, "absolute": abs, "sqrt": sqrt, "log": log, "exp": exp, "erf": erf,
    "sin": sin, "cos": cos, "maximum": maximum, "minimum": minimum,
    "copysign": lambda a, b: where(-b, -abs(a), abs(a)),
}  # fmt: skip


def _expanded_power(base: Number, exponent: float) -> Number:
    """Return a power as a product. All the halves, or thirds, of one base share one root."""
    if exponent % 1 == 0:
        return math.prod([base if exponent > 0 else 1 / base] * int(abs(exponent)))
    if exponent % 0.5 == 0:
        return _expanded_power(sqrt(base), 2 * exponent)
    if math.isclose(3 * exponent, round(3 * exponent), rel_tol=1e-14):
        return _expanded_power(exp(log(base) / -3), round(-3 * exponent))
    return exp(exponent * log(base))


def _expanded_atan(x: Number) -> Number:
    """Return atan x by Newton's method, which converges cubically from an error below 0.072."""
    angle = math.pi / 2 * x / (1 + abs(x))
    for _ in range(3):
        angle = angle + (x * cos(angle) - sin(angle)) / (cos(angle) + x * sin(angle))
    return angle


_FINAL_FORMS: dict[str, Callable[..., Number]] = _UFUNCS | {
    "where": where,
    "frozen": lambda x: x,
    "variation": lambda x: 0.0,
    "power": _expanded_power,
    "atan": _expanded_atan,
}


def simplified(operation: str, operands: Sequence[Number]) -> Number:
    """Return the result of an operation in the few operations that a listing has.

    The result has the right value. It may no longer have the right derivative.
    """
    return _FINAL_FORMS[operation](*operands)


def ancestors(results: Iterable[Number], after: int = -1) -> list[Value]:
    """Return the results and all values that they were computed from, in the order of creation.

    Only values whose serial number is above `after` are included.
    """
    found: set[Value] = set()
    waiting = list(results)
    while waiting:
        value = waiting.pop()
        if isinstance(value, Value) and value.serial > after and value not in found:
            found.add(value)
            waiting += value.operands
    return sorted(found, key=lambda value: value.serial)


def _rate(value: Value, rates: Sequence[Number]) -> Number:
    """Return the derivative of a value, given the derivatives of its operands."""
    (a, *others), (da, *other_rates) = value.operands, rates
    match value.operation:
        case "add" | "subtract":
            return simplified(value.operation, rates)
        case "multiply":
            return da * others[0] + a * other_rates[0]
        case "divide":  # its numerator is one
            return -(value * value) * other_rates[0]
        case "where":
            return where(a, *other_rates)
    slopes = {
        "frozen": lambda: 0.0,
        "variation": lambda: 1.0,
        "power": lambda: others[0] * power(a, others[0] - 1),
        "sqrt": lambda: 0.5 / value,
        "log": lambda: 1 / a,
        "exp": lambda: value,
        "erf": lambda: 2 / math.sqrt(math.pi) * exp(-(a * a)),
        "sin": lambda: cos(a),
        "cos": lambda: -sin(a),
        "atan": lambda: 1 / (1 + a * a),
    }
    return slopes[value.operation]() * da


def derivatives(results: Sequence[Number], variable: Value) -> list[Number]:
    """Return the derivative of each result with respect to a value, in forward mode.

    The variable need not be an input. Values that were not computed from it are held fixed.
    """
    known: dict[Value, Number] = {variable: 1.0}
    for value in ancestors(results, after=variable.serial):
        rates = [known.get(operand, 0.0) for operand in value.operands]
        if not all(_is(rate, 0) for rate in rates):
            known[value] = _rate(value, rates)
    return [known.get(result, 0.0) for result in results]
