"""The operations of a listing, on LLVM's vectors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

_FUSED = ("contract",)  # the only liberty taken: a product and a sum may be rounded once
_LOG_TWO = 0.693359375, -2.1219444005469058e-4  # whole multiples of the first part are exact


def scalar_type(dtype: Any) -> Any:
    """LLVM's name for a type of NumPy."""
    size = np.dtype(dtype).itemsize
    if np.dtype(dtype).kind == "i":
        return ir.IntType(8 * size)
    return ir.DoubleType() if size == 8 else ir.FloatType()


class Arithmetic:
    """A method for each of `OPERATIONS`, which adds it to the `builder`'s function."""

    def __init__(self, builder: Any, precision: Any, lanes: int) -> None:
        self.builder, self._numbers = builder, np.finfo(precision)
        self._double = self._numbers.bits == 64
        self.vector = ir.VectorType(scalar_type(precision), lanes)
        self._bits = ir.VectorType(ir.IntType(self._numbers.bits), lanes)

    def constant(self, value: float) -> Any:
        return self.vector([float(value)] * self.vector.count)

    def _integer(self, value: int) -> Any:
        return self._bits([value] * self.vector.count)

    def _bits_of(self, value: float) -> Any:
        number = np.array(value, self._numbers.dtype)
        return self._integer(int(number.view(f"i{number.itemsize}")))

    def _function(self, name: str, argument: Any) -> Any:
        module, signature = self.builder.module, ir.FunctionType(argument.type, [argument.type])
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.builder.call(function, [argument])

    def multiply(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=_FUSED)

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=_FUSED)

    def subtract(self, a: Any, b: Any) -> Any:
        return self.builder.fsub(a, b, flags=_FUSED)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.add(self.multiply(a, b), c)

    def divide(self, a: Any, b: Any) -> Any:
        return self.builder.fdiv(a, b)

    def _if_above(self, a: Any, level: float, above: Any, otherwise: Any) -> Any:
        return self.builder.select(
            self.builder.fcmp_ordered(">", a, self.constant(level)), above, otherwise
        )

    def where(self, condition: Any, above: Any, otherwise: Any) -> Any:
        return self._if_above(condition, 0.0, above, otherwise)

    def sqrt(self, x: Any) -> Any:
        return self._function(f"llvm.sqrt.v{self.vector.count}f{self._numbers.bits}", x)

    def _polynomial(self, x: Any, coefficients: Sequence[float]) -> Any:
        total = self.constant(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = self.multiply_add(total, x, self.constant(coefficient))
        return total

    def log(self, x: Any) -> Any:
        """With x = 2ᵉ m and ½ ≤ m² < 2, ln x = e ln 2 + 2 artanh((m − 1)/(m + 1))."""
        builder, shift, one = self.builder, self._integer(self._numbers.nmant), self.constant(1)
        bits = builder.bitcast(x, self._bits)
        e = builder.ashr(builder.sub(bits, self._bits_of(0.5**0.5)), shift)
        m = builder.bitcast(builder.sub(bits, builder.shl(e, shift)), self.vector)
        s = self.divide(self.subtract(m, one), self.add(m, one))
        terms = [2 / (2 * k + 1) for k in range(11 if self._double else 5)]
        series = self.multiply(s, self._polynomial(self.multiply(s, s), terms))
        whole = builder.sitofp(e, self.vector)
        result = self.multiply_add(whole, self.constant(math.log(2)), series)
        return self.where(x, result, self.constant(math.nan))

    def exp(self, x: Any) -> Any:
        """With x = k ln 2 + r, eˣ = 2ᵏ eʳ, and eʳ is a Taylor series."""
        builder, digits = self.builder, self._numbers.nmant
        limit = (self._numbers.maxexp - 2) * math.log(2)
        rounder = self.constant(1.5 * 2**digits)  # adding it leaves k in the last bits
        shifted = self.multiply_add(x, self.constant(1 / math.log(2)), rounder)
        k, r = self.subtract(shifted, rounder), x
        for part in _LOG_TWO:
            r = self.multiply_add(k, self.constant(-part), r)
        terms = [1 / math.factorial(n) for n in range(14 if self._double else 8)]
        exponent = builder.shl(builder.bitcast(shifted, self._bits), self._integer(digits))
        power = builder.bitcast(builder.add(exponent, self._bits_of(1.0)), self.vector)
        result = self.multiply(self._polynomial(r, terms), power)
        result = self._if_above(builder.fneg(x), limit, self.constant(0), result)
        return self._if_above(x, limit, self.constant(math.inf), result)

    def _lane_by_lane(self, name: str, x: Any) -> Any:
        """A function of the C library. Few laws have one."""
        result, name = self.constant(0), name if self._double else f"{name}f"
        for lane in map(ir.IntType(32), range(self.vector.count)):
            value = self._function(name, self.builder.extract_element(x, lane))
            result = self.builder.insert_element(result, value, lane)
        return result

    def erf(self, x: Any) -> Any:
        return self._lane_by_lane("erf", x)

    def sin(self, x: Any) -> Any:
        return self._lane_by_lane("sin", x)

    def cos(self, x: Any) -> Any:
        return self._lane_by_lane("cos", x)
