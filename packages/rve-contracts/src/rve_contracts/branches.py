"""Branch nets as plain arrays: maps from the six components of a strain to coefficients."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import h5py
import numpy as np

from rve_contracts import hdf5
from rve_contracts.tensors import Floats, Integers


@dataclass(frozen=True, eq=False)
class Monomials:
    """All monomials of six variables up to a degree, by rising degree, the constant first.

    Term t is the term `parent[t]` times the variable `factor[t]`, and has the exponents
    `powers[t]`. Those of degree d are `starts[d]` up to `starts[d + 1]`.
    """

    powers: Integers
    parent: Integers
    factor: Integers
    starts: Integers

    def __call__(self, x: Floats) -> Floats:
        """(n, 6) -> (n, terms)."""
        values = np.ones((len(self.powers), len(x)))
        for first, last in zip(self.starts[1:-1], self.starts[2:], strict=True):
            values[first:last] = values[self.parent[first:last]] * x.T[self.factor[first:last]]
        return values.T


@cache
def monomials(degree: int) -> Monomials:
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
    """(6, terms below `degree`): the place of each such term times each variable."""
    place = {tuple(powers): k for k, powers in enumerate(monomials(degree).powers.tolist())}
    higher = monomials(degree - 1).powers + np.eye(6, dtype=int)[:, None, :]
    return np.array([[place[tuple(powers)] for powers in row] for row in higher.tolist()])


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A net that is linear in its last layer: `coefficients` (terms, outputs) on monomials."""

    degree: int
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        """(n, 6) -> (n, outputs)."""
        return monomials(self.degree)(x) @ self.coefficients

    def followed_by(self, matrix: Floats) -> "Polynomial":
        return Polynomial(self.degree, self.coefficients @ matrix)

    def derivative(self) -> "Polynomial":
        """Its output 6 o + k is the derivative of the output o by the variable k."""
        exponents = monomials(self.degree - 1).powers.T + 1
        slopes = self.coefficients[raised(self.degree)] * exponents[:, :, None]
        return Polynomial(self.degree - 1, slopes.transpose(1, 2, 0).reshape(slopes.shape[1], -1))

    def store(self, group: h5py.Group) -> None:
        group.attrs.update(type="polynomial", degree=self.degree)
        hdf5.put(group, "powers", monomials(self.degree).powers)
        hdf5.put(group, "coefficients", self.coefficients)


@dataclass(frozen=True, eq=False)
class Perceptron:
    """x ← swish(x W + b) for each layer but the last, which is linear."""

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def __call__(self, x: Floats) -> Floats:
        """(n, 6) -> (n, outputs)."""
        for W, b in zip(self.weights[:-1], self.biases, strict=False):
            z = x @ W + b
            x = z * (0.5 + 0.5 * np.tanh(z / 2))
        return x @ self.weights[-1] + self.biases[-1]

    def with_slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """The outputs (n, outputs) and their derivatives (n, outputs, 6)."""
        slopes = np.tile(np.eye(6)[:, None, :], (1, len(x), 1))
        for W, b in zip(self.weights[:-1], self.biases, strict=False):
            z = x @ W + b
            sigmoid = 0.5 + 0.5 * np.tanh(z / 2)
            x = z * sigmoid
            slopes = slopes @ W * (sigmoid + x * (1 - sigmoid))
        return x @ self.weights[-1] + self.biases[-1], (slopes @ self.weights[-1]).transpose(
            1, 2, 0
        )

    def followed_by(self, matrix: Floats) -> "Perceptron":
        weights, biases = self.weights, self.biases
        return Perceptron(
            (*weights[:-1], weights[-1] @ matrix), (*biases[:-1], biases[-1] @ matrix)
        )

    def store(self, group: h5py.Group) -> None:
        group.attrs.update(type="perceptron", layers=len(self.weights))
        for k, (W, b) in enumerate(zip(self.weights, self.biases, strict=True)):
            hdf5.put(group, f"weights_{k}", W)
            hdf5.put(group, f"biases_{k}", b)


Branch = Polynomial | Perceptron


def restore_polynomial(group: h5py.Group) -> Polynomial:
    polynomial = Polynomial(int(group.attrs["degree"]), group["coefficients"][()])
    if not np.array_equal(group["powers"][()], monomials(polynomial.degree).powers):
        raise ValueError("its polynomial has unknown terms")
    return polynomial


def restore_branch(group: h5py.Group) -> Branch:
    if group.attrs["type"] == "polynomial":
        return restore_polynomial(group)
    layers = range(group.attrs["layers"])
    return Perceptron(
        *(tuple(group[f"{n}_{k}"][()] for k in layers) for n in ("weights", "biases"))
    )
