"""The two loops of the reduced cell that the exports print in place of those that Numba runs.

A C or Fortran compiler may not reorder a sum, and so cannot use vectors for it. These loops keep
eight partial sums, which it can. They are only translated, and their docstrings become comments.
"""

import numpy as np

from rve_mechanics.tensors import Floats


def dot(x: Floats, y: Floats, count: int) -> float:
    """Return the dot product of x and y."""
    partial = np.empty(8)
    partial[:] = 0.0
    whole, total = count // 8 * 8, 0.0
    for start in range(0, whole, 8):
        for s in range(8):
            partial[s] += x[start + s] * y[start + s]
    for s in range(whole, count):
        total += x[s] * y[s]
    for s in range(4):
        total += partial[s] + partial[4 + s]
    return total


def _three_products(x: Floats, y: Floats) -> float:
    """Return the sum of the products of the entries 0, 8 and 16 of x and y."""
    return x[0] * y[0] + x[8] * y[8] + x[16] * y[16]


def add_products(left: Floats, right: Floats, K: Floats, rows: int, columns: int) -> None:
    """Add the products of the rows of left and right to K, in tiles on and below its diagonal.

    The rows of both come in fours, and their length is a multiple of 24.
    """
    tile = np.empty((4, 4, 8))
    for i in range(0, rows, 4):
        for j in range(0, min(i + 4, columns), 4):
            tile[:] = 0.0
            x, y = left[i:], right[j:]
            for start in range(0, left.shape[1], 24):
                # With a shorter body, GCC would unroll this loop and then fail to vectorize it.
                for s in range(8):
                    m = start + s
                    for row in (0, 1, 2, 3):  # the translation unrolls these two loops
                        for column in (0, 1, 2, 3):
                            tile[row, column, s] += _three_products(x[row, m:], y[column, m:])
            for a in range(4):
                for b in range(4):
                    for s in range(8):
                        K[i + a, j + b] += tile[a, b, s]
