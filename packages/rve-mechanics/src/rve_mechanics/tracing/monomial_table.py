"""A polynomial as a table with one row for each monomial, over which a program can loop.

With p_d the part of the polynomial of degree d, the loop forms the *three sums* Σ p_d,
Σ p_d/(d + 1) and Σ p_d/((d + 1)(d + 2)). If the polynomial is the Hessian of a function, Euler's
theorem on homogeneous functions gives the gradient as sums[1] x, and the function as xᵀ sums[2] x.
"""

from collections.abc import Mapping

import numpy as np

from rve_mechanics.tensors import Floats, Integers

PLACE, PARENT, FACTOR, ONCE, TWICE, COEFFICIENTS = range(6)
"""The columns. The monomial number PLACE is the product of the monomials PARENT and FACTOR.

The first sum runs on through the degrees. At the last row of each degree it is added to the other
two sums with the weights ONCE and TWICE, which are zero in all other rows.
"""


def monomial_table(
    coefficients: Floats, parent: Integers, factor: Integers, starts: Integers
) -> Floats:
    """Return the table (groups, 4, columns). Rows of zeros fill the last group of each degree.

    Args:
        coefficients: (terms, outputs), by rising degree: the constant, each variable, and so on.
        parent: (terms,), the term that gives each term when it is multiplied by one variable.
        factor: (terms,), the number of that variable.
        starts: the first term of each degree, and last the number of terms.
    """
    places, counts = np.arange(len(parent)), np.diff(starts)
    padding = -counts % 4
    ends = np.cumsum(counts + padding)
    rows = places + np.repeat(np.cumsum(padding) - padding, counts)
    table = np.zeros((ends[-1], COEFFICIENTS + coefficients.shape[1]))
    # No monomial is formed from those of the highest degree, so they share one place in memory.
    kept_at = np.where(places < starts[-2], places, len(places))
    table[rows, :ONCE] = np.column_stack([kept_at, parent, np.where(places, factor + 1, 0)])
    table[rows, COEFFICIENTS:] = coefficients
    degrees = np.arange(len(counts))
    table[ends - 1, ONCE] = -np.diff(1 / (degrees + 1), append=0)
    table[ends - 1, TWICE] = -np.diff(1 / ((degrees + 1) * (degrees + 2)), append=0)
    return table.reshape(-1, 4, table.shape[1])


def memory_size(tables: Mapping[str, Floats]) -> int:
    """Return a bound on the number of monomials in the table "polynomial", if there is one."""
    return 4 * len(tables.get("polynomial", ())) + 8


def three_sums(table: Floats, x: Floats) -> Floats:
    """Return the three sums (n, 3, outputs) at the points x (n, variables), by NumPy."""
    table = table.reshape(-1, table.shape[2])
    place, parent, factor = table[:, :ONCE].astype(int).T
    monomials = np.ones((len(table) + x.shape[1], len(x)))
    monomials[1 : 1 + x.shape[1]] = x.T
    ends, parts = np.flatnonzero(table[:, ONCE]) + 1, []
    for rows in map(slice, [0, *ends], ends):
        monomials[place[rows]] = own = monomials[parent[rows]] * monomials[factor[rows]]
        parts.append(own.T @ table[rows, COEFFICIENTS:])
    running = np.cumsum(parts, axis=0).swapaxes(0, 1)
    return np.hstack([running[:, -1:], table[ends - 1, ONCE:COEFFICIENTS].T @ running])
