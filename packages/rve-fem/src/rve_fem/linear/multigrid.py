"""Algebraic multigrid as the approximate inverse, for cells too large to factorize well."""

from typing import Any

import numpy as np
from scipy import sparse

from rve_fem.linear import sweeps
from rve_fem.linear.coarsening import Coarsening, blocked, galerkin
from rve_fem.linear.factors import factorization
from rve_mechanics.tensors import Floats, Reals


class _Level:
    """A matrix, with the interpolation P from the level below it."""

    def __init__(self, K: sparse.bsr_array, P: sparse.bsr_array, dtype: type) -> None:
        rows = np.repeat(np.arange(len(K.indptr) - 1), np.diff(K.indptr))
        middles = np.flatnonzero(K.indices == rows).astype(np.int32)
        diagonal = K.data[middles]
        self.positive = bool((np.linalg.eigvalsh(diagonal)[:, 0] > 0).all())
        if not self.positive:
            return
        self._inverses: Any = np.linalg.inv(diagonal).astype(dtype)
        matrix: tuple[Any, Any] = K.data.astype(dtype).ravel(), K.indices
        self._lower = *matrix, K.indptr[:-1], middles
        self._upper = *matrix, middles + 1, K.indptr[1:]
        self._whole = *matrix, K.indptr[:-1], K.indptr[1:]
        self._up, self._down = P.astype(dtype), blocked(P.T.astype(dtype))

    def descend(self, B: Reals) -> tuple[Reals, Reals]:
        """A forward sweep from zero, and its residual on the level below.

        The sweep needs only the lower triangle, and its residual only the upper one.
        """
        X = np.zeros_like(B)
        sweeps.relax(*self._lower, self._inverses, B, X, True)
        return X, -sweeps.product(self._down, sweeps.multiply(*self._upper, X))

    def ascend(self, B: Reals, X: Reals, correction: Reals) -> Reals:
        X += sweeps.product(self._up, correction)
        sweeps.relax(*self._whole, self._inverses, B, X, False)
        return X


class Multigrid:
    """One symmetric V-cycle. It works in single precision unless `precise`.

    `update` notices a matrix that is not positive definite only if the lowest level is not.
    """

    def __init__(self, coarsening: Coarsening, precise: bool) -> None:
        self._coarsening, self._precise = coarsening, precise
        self._dtype = np.float64 if precise else np.float32

    def update(self, K: sparse.bsr_array) -> bool:
        self._levels: list[_Level] = []
        for P in self._coarsening.interpolations(K):
            self._levels.append(_Level(K, P, self._dtype))
            K = galerkin(P, K)
        self._lowest = factorization(K.shape[0], self._precise)
        return all(level.positive for level in self._levels) and self._lowest.update(K)

    def solve(self, B: Floats) -> Floats:
        scale = np.abs(B).max(axis=1, keepdims=True) + 1e-300
        right, way = sweeps.by_node(B / scale, self._dtype), []
        for level in self._levels:
            X, below = level.descend(right)
            way.append((level, right, X))
            right = below
        found = sweeps.by_node(self._lowest.solve(sweeps.by_vector(right)), self._dtype)
        for level, right, X in reversed(way):
            found = level.ascend(right, X, found)
        return sweeps.by_vector(found) * scale
