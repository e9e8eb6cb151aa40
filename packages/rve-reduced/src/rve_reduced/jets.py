"""Symmetric matrices as their upper triangles, and a function of the strain with its derivatives.

A *jet* (n, 28) holds a function of the six components of a strain: its value, its gradient, and the
upper triangle of its Hessian. All of this module runs on floats and on traced numbers.
"""

from functools import cache

import numpy as np

from rve_mechanics.tensors import triangle_places
from rve_mechanics.tracing.arrays import Array

JET = 28
_upper = cache(np.triu_indices)


def triangle(matrices: Array) -> Array:
    """Return the upper triangles, row by row, of square matrices (n, size, size)."""
    return matrices[:, *_upper(matrices.shape[1])]


def outer(a: Array, b: Array) -> Array:
    """Return the dyads (n, i, j) of the vectors a (n, i) and b (n, j)."""
    return a[:, :, None] * b[:, None]


def times(matrices: Array, vectors: Array) -> Array:
    """Return the products (n, i) of matrices (n, i, j) and vectors (n, j)."""
    return (matrices @ vectors[..., None])[..., 0]


def dot(a: Array, b: Array) -> Array:
    """Return the dot products (n, 1) of the vectors a and b, each (n, i)."""
    return (a * b).sum(axis=1, keepdims=True)


def join(value: Array, gradient: Array, hessian: Array) -> Array:
    """Return the jet of a value (n, 1), a gradient (n, 6) and a Hessian (n, 6, 6)."""
    return np.concatenate([value, gradient, triangle(hessian)], axis=1)


def split(jet: Array) -> tuple[Array, Array, Array]:
    """Return the value (n, 1), the gradient (n, 6) and the Hessian (n, 6, 6) of a jet."""
    return jet[:, :1], jet[:, 1:7], jet[:, 7:][:, triangle_places(6)]


def ridge_sum(normals: Array, value: Array, first: Array, second: Array) -> Array:
    """Return the jet of Σ gₖ(nₖ·e), from the `normals` (k, 6) and g, g′ and g″, each (n, k)."""
    hessian = (second[:, None] * normals.T) @ normals
    return join(value.sum(axis=1, keepdims=True), first @ normals, hessian)
