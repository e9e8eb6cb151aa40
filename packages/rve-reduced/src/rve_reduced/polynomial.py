"""Polynomials of the six components of log U: the default branch nets, and the energy."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from rve_mechanics.tensors import Floats, Integers, log_strain
from rve_mechanics.tracing.monomial_table import monomial_table


@dataclass(frozen=True, eq=False)
class Monomials:
    """All monomials of six variables up to a degree, by rising degree, the constant first.

    Term t is the term `parent[t]` times the variable `factor[t]`, and has the exponents
    `powers[t]`. The terms of degree d are `starts[d]` up to `starts[d + 1]`.
    """

    powers: Integers
    parent: Integers
    factor: Integers
    starts: Integers

    def __call__(self, x: Floats) -> Floats:
        """Return the values (n, terms) of the monomials at the points x (n, 6)."""
        values = np.ones((len(self.powers), len(x)))
        for first, last in zip(self.starts[1:-1], self.starts[2:], strict=True):
            values[first:last] = values[self.parent[first:last]] * x.T[self.factor[first:last]]
        return values.T


@cache
def monomials(degree: int) -> Monomials:
    """Return the monomials of six variables up to this degree."""
    terms = [t for d in range(degree + 1) for t in combinations_with_replacement(range(6), d)]
    place = {term: k for k, term in enumerate(terms)}
    return Monomials(
        np.array([[term.count(k) for k in range(6)] for term in terms]),
        np.array([place[term[:-1]] for term in terms]),
        np.array([term[-1] if term else 0 for term in terms]),
        np.searchsorted([len(term) for term in terms], np.arange(degree + 2)),
    )


@cache
def raised(degree: int) -> Integers:
    """Return the place (6, terms) of each variable times each monomial below this degree."""
    place = {tuple(powers): k for k, powers in enumerate(monomials(degree).powers.tolist())}
    higher = monomials(degree - 1).powers + np.eye(6, dtype=int)[:, None, :]
    return np.array([[place[tuple(powers)] for powers in row] for row in higher.tolist()])


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A net that is linear in its last layer: `coefficients` (terms, outputs) on monomials."""

    degree: int
    coefficients: Floats

    strain = staticmethod(log_strain)
    """The function that gives the net's input from F."""

    def __call__(self, x: Floats) -> Floats:
        """Return the outputs (n, outputs) at the strains x (n, 6)."""
        return monomials(self.degree)(x) @ self.coefficients

    def followed_by(self, matrix: Floats) -> "Polynomial":
        """Return the net whose outputs are this net's times `matrix` (outputs, new outputs)."""
        return Polynomial(self.degree, self.coefficients @ matrix)

    def derivative(self) -> "Polynomial":
        """Return the polynomial whose output 6 o + k is the derivative of output o by xₖ."""
        exponents = monomials(self.degree - 1).powers.T + 1
        derivatives = self.coefficients[raised(self.degree)] * exponents[:, :, None]
        by_term = derivatives.transpose(1, 2, 0)
        return Polynomial(self.degree - 1, by_term.reshape(len(by_term), -1))

    def table(self) -> Floats:
        """Return the polynomial as the table that a program loops over."""
        terms = monomials(self.degree)
        return monomial_table(self.coefficients, terms.parent, terms.factor, terms.starts)
