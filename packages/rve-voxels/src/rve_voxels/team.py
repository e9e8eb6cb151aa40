"""The threads that share one path, and their work on long vectors.

Work is cut into the same parts whatever their number, so that the digits do not depend on it.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Reals

Part = TypeVar("Part")
Result = TypeVar("Result")
_PART = 2**19  # entries of a vector
_compiled = compiler({"contract", "reassoc"}, "the solver for images")


def aligned(shape: Sequence[int], dtype: Any) -> Any:
    """Zeros that begin on a line of the cache, as whole vectors must to be loaded at once."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@_compiled
def _dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for k in range(len(a)):
        total += np.float64(a[k]) * np.float64(b[k])
    return total


@_compiled
def _add(y: Reals, x: Reals, factor: Any) -> None:
    for k in range(len(y)):
        y[k] += factor * x[k]


@_compiled
def _turn(x: Reals, p: Reals, z: Reals, alpha: Any, beta: Any) -> None:
    for k in range(len(x)):
        x[k] += alpha * p[k]
        p[k] = z[k] + beta * p[k]


class Team:
    """So many threads."""

    def __init__(self, threads: int = 1) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None

    def map(self, function: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
        shared = self._pool and len(parts) > 1
        return list((self._pool.map if self._pool and shared else map)(function, parts))

    def _in_parts(
        self, function: Callable[..., Any], vectors: Sequence[Reals], *numbers: float
    ) -> Any:
        factors = [vectors[0].dtype.type(number) for number in numbers]
        parts = [slice(start, start + _PART) for start in range(0, len(vectors[0]), _PART)]
        return self.map(lambda part: function(*(v[part] for v in vectors), *factors), parts)

    def fill(self, x: Reals, value: float) -> None:
        self._in_parts(np.ndarray.fill, [x], value)

    def dot(self, a: Reals, b: Reals) -> float:
        """a · b, summed in double precision."""
        return float(sum(self._in_parts(_dot, [a, b])))

    def add(self, y: Reals, factor: float, x: Reals) -> None:
        """y += factor x"""
        self._in_parts(_add, [y, x], factor)

    def turn(self, x: Reals, alpha: float, p: Reals, beta: float, z: Reals) -> None:
        """x += α p, and then p = z + β p, in one pass."""
        self._in_parts(_turn, [x, p, z], alpha, beta)
