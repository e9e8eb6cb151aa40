"""Operations on the long vectors of an image, which threads can share.

A vector is cut into the same parts for any number of threads, so the digits do not depend on it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Reals
from rve_mechanics.threads import ThreadPool

_PART = 2**19  # entries of a vector
compiled = compiler({"contract", "reassoc"}, "the solver for images")


def aligned(shape: Sequence[int], dtype: Any) -> Any:
    """Return zeros that begin on a cache line, so that each vector register loads in one piece."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def in_parts(pool: ThreadPool, kernel: Callable[..., Any], vectors: Any, *numbers: float) -> Any:
    """Run `kernel(*vectors, *numbers)` on each part of the vectors, and return its results.

    The numbers are rounded to the precision of the first vector.
    """
    factors = [vectors[0].dtype.type(number) for number in numbers]
    parts = [slice(start, start + _PART) for start in range(0, len(vectors[0]), _PART)]
    return pool.map(lambda part: kernel(*(v[part] for v in vectors), *factors), parts)


@compiled
def _dot(a: Reals, b: Reals) -> float:
    total = 0.0
    for k in range(len(a)):
        total += np.float64(a[k]) * np.float64(b[k])
    return total


def dot(pool: ThreadPool, a: Reals, b: Reals) -> float:
    """Return a · b, summed in double precision."""
    return float(sum(in_parts(pool, _dot, [a, b])))


@compiled
def add(y: Reals, x: Reals, factor: Any) -> None:
    """Add `factor` times x to y. This is a kernel for `in_parts`."""
    for k in range(len(y)):
        y[k] += factor * x[k]


@compiled
def step_and_turn(x: Reals, p: Reals, z: Reals, alpha: Any, beta: Any) -> None:
    """Add α p to x, and then set p to z + β p, in one pass. This is a kernel for `in_parts`."""
    for k in range(len(x)):
        x[k] += alpha * p[k]
        p[k] = z[k] + beta * p[k]
