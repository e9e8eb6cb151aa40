"""The operations of a listing as LLVM instructions on vectors, for `llvm` and `vectorized`."""

import math
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import ir

_FUSED = ("contract",)  # the only fast-math flag: a product and a sum may be rounded once
_LOG_TWO = 0.693359375, -2.1219444005469058e-4  # ln 2 as a sum; multiples of the first are exact


def scalar_type(dtype: Any) -> Any:
    """Return the LLVM type for an integer or floating-point type of NumPy."""
    size = np.dtype(dtype).itemsize
    if np.dtype(dtype).kind == "i":
        return ir.IntType(8 * size)
    return ir.DoubleType() if size == 8 else ir.FloatType()


class Arithmetic:
    """A method for each of `OPERATIONS`, which appends its instructions to the `builder`.

    Every method takes LLVM values of the type `vector`, and returns one.

    Attributes:
        vector: the LLVM type of so many `lanes` of numbers in the given `precision`.
    """

    def __init__(self, builder: Any, precision: Any, lanes: int) -> None:
        self.builder, self._numbers = builder, np.finfo(precision)
        self._double = self._numbers.bits == 64
        self.vector = ir.VectorType(scalar_type(precision), lanes)
        self._bits = ir.VectorType(ir.IntType(self._numbers.bits), lanes)

    def constant(self, value: float) -> Any:
        """Return a vector with the value in every lane."""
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
        """Return a b."""
        return self.builder.fmul(a, b, flags=_FUSED)

    def add(self, a: Any, b: Any) -> Any:
        """Return a + b."""
        return self.builder.fadd(a, b, flags=_FUSED)

    def subtract(self, a: Any, b: Any) -> Any:
        """Return a − b."""
        return self.builder.fsub(a, b, flags=_FUSED)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        """Return a b + c, which LLVM fuses into one instruction where the processor has it."""
        return self.add(self.multiply(a, b), c)

    def divide(self, a: Any, b: Any) -> Any:
        """Return a / b."""
        return self.builder.fdiv(a, b)

    def where(self, x: Any, above: Any, otherwise: Any, level: float = 0.0) -> Any:
        """Return `above` in the lanes where x > `level`, and `otherwise` in all other lanes."""
        condition = self.builder.fcmp_ordered(">", x, self.constant(level))
        return self.builder.select(condition, above, otherwise)

    def sqrt(self, x: Any) -> Any:
        """Return √x."""
        return self._function(f"llvm.sqrt.v{self.vector.count}f{self._numbers.bits}", x)

    def _polynomial(self, x: Any, coefficients: list[float]) -> Any:
        total = self.constant(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = self.multiply_add(total, x, self.constant(coefficient))
        return total

    def log(self, x: Any) -> Any:
        """Return ln x = e ln 2 + 2 artanh((m − 1)/(m + 1)), where x = 2ᵉ m and ½ ≤ m² < 2."""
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
        """Return eˣ = 2ᵏ eʳ, where x = k ln 2 + r. A Taylor series gives eʳ."""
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
        result = self.where(builder.fneg(x), self.constant(0), result, limit)
        return self.where(x, self.constant(math.inf), result, limit)

    def _lane_by_lane(self, name: str, x: Any) -> Any:
        """Call a function of the C library for each lane. That is slow, but few laws need it."""
        result, name = self.constant(0), name if self._double else f"{name}f"
        for lane in map(ir.IntType(32), range(self.vector.count)):
            value = self._function(name, self.builder.extract_element(x, lane))
            result = self.builder.insert_element(result, value, lane)
        return result

    erf = partialmethod(_lane_by_lane, "erf")
    sin = partialmethod(_lane_by_lane, "sin")
    cos = partialmethod(_lane_by_lane, "cos")
