"""Numbers that record how they were computed, and their exact derivatives."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

Number = Any
"""A `Value` or a plain number. Tensors are NumPy arrays of those."""

_serials = itertools.count()


class Value:
    """The result of an `operation` on `operands`. It takes Python's and NumPy's arithmetic.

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

    # A comparison gives 1 or 0.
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
    if _plain(b):
        return _multiply(a, 1 / b)
    # Quotients by the same number then share one division.
    return Value("divide", 1.0, b) if _is(a, 1) else _multiply(a, Value("divide", 1.0, b))


def _function(name: str) -> Callable[[Number], Number]:
    return lambda x: getattr(math, name)(x) if _plain(x) else Value(name, x)


sqrt, log, exp, erf, sin, cos = map(_function, ("sqrt", "log", "exp", "erf", "sin", "cos"))


def power(base: Number, exponent: Number) -> Number:
    """base^exponent. The base must be positive unless the exponent is whole."""
    if _plain(base, exponent):
        return base**exponent
    if not _plain(exponent) or exponent % 0.5:
        return exp(exponent * log(base))
    if exponent < 0:
        return 1 / power(base, -exponent)
    return math.prod([base] * int(exponent), start=sqrt(base) if exponent % 1 else 1.0)


def where(condition: Number, above: Number, otherwise: Number) -> Number:
    """`above` where the condition is positive or true, and else `otherwise`. Both are computed."""
    if _plain(condition):
        return above if condition > 0 else otherwise
    if _plain(above, otherwise) and above == otherwise:
        return above
    return Value("where", condition, above, otherwise)


def maximum(a: Number, b: Number) -> Number:
    """The larger. Where they are equal it has the derivative of b."""
    return where(a - b, a, b)


def frozen(x: Number) -> Number:
    """x, with no derivative."""
    return x if _plain(x) else Value("frozen", x)


def variation(x: Number) -> Number:
    """Zero, with the derivative of x."""
    return 0.0 if _plain(x) else Value("variation", x)


_UFUNCS: dict[str, Callable[..., Number]] = {
    "add": _add, "subtract": _subtract, "multiply": _multiply, "divide": _divide, "power": power,
    "negative": operator.neg, "absolute": abs, "sqrt": sqrt, "log": log, "exp": exp, "erf": erf,
    "sin": sin, "cos": cos, "maximum": maximum, "minimum": lambda a, b: where(b - a, a, b),
    "copysign": lambda a, b: where(-b, -abs(a), abs(a)),
}  # fmt: skip


def simplified(operation: str, operands: Sequence[Number]) -> Number:
    """The value of an operation, once no more derivatives are needed."""
    if operation in ("frozen", "variation"):
        return operands[0] if operation == "frozen" else 0.0
    return (where if operation == "where" else _UFUNCS[operation])(*operands)


def ancestors(results: Iterable[Number]) -> list[Value]:
    """All that the results were computed from, and themselves, each after its operands."""
    found: dict[int, Value] = {}
    waiting = list(results)
    while waiting:
        if isinstance(value := waiting.pop(), Value) and value.serial not in found:
            found[value.serial] = value
            waiting += value.operands
    return [found[serial] for serial in sorted(found)]


def _rate(value: Value, rates: Sequence[Number]) -> Number:
    """The derivative of a value from those of its operands."""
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
        case "frozen":
            return 0.0
    slopes = {
        "variation": lambda: 1.0,
        "sqrt": lambda: 0.5 / value,
        "log": lambda: 1 / a,
        "exp": lambda: value,
        "erf": lambda: 2 / math.sqrt(math.pi) * exp(-(a * a)),
        "sin": lambda: cos(a),
        "cos": lambda: -sin(a),
    }
    return slopes[value.operation]() * da


def derivatives(results: Sequence[Number], variable: Value) -> list[Number]:
    """The derivative of each result by a value, by the chain rule in forward mode."""
    known: dict[int, Number] = {variable.serial: 1.0}

    def rate_of(number: Number) -> Number:
        return known.get(number.serial, 0.0) if isinstance(number, Value) else 0.0

    for value in ancestors(results):
        rates = [rate_of(operand) for operand in value.operands]
        if value is not variable and not all(_is(rate, 0) for rate in rates):
            known[value.serial] = _rate(value, rates)
    return [rate_of(result) for result in results]
