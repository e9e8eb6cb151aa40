"""Rebuild a field from its values at a few points."""

from typing import Any

import numpy as np

from romkit._arrays import Floats, InnerProduct
from romkit._selection import as_points


class Interpolant:
    """Rebuilds a field as the combination of `modes` that best fits its values at `points`.

    If S picks the rows of the points, the interpolant of a field f is Φ (SΦ)⁺ S f. The shapes are
    those of `qdeim`, and `weights` holds one positive number for each row or point. Raises
    ValueError if the points do not determine the modes.

    Attributes:
        error_constant: in the norm of the weights, the error for any field is at most this factor
            times the error of the best combination of the modes.

    >>> X = np.vander(np.linspace(0, 1, 50), 4)  # four polynomials at 50 places
    >>> cubic, points = X @ [1, -2, 0, 3], [0, 10, 30, 49]
    >>> np.allclose(Interpolant(X, points)(cubic[points]), cubic)
    True
    """

    def __init__(self, modes: Any, points: Any, weights: Any = None) -> None:
        blocks = as_points(modes)
        count, components, rank = blocks.shape
        self.modes, self.points = np.asarray(modes), np.asarray(points)
        valid = self.points.dtype.kind in "iu" and self.points.ndim == 1
        if not valid or len(np.intersect1d(self.points, np.arange(count))) != len(self.points):
            raise ValueError(f"points must be distinct indices from 0 to {count - 1}")
        w = np.ones(count) if weights is None else np.asarray(weights, dtype=np.float64)
        if w.shape != (count,) or not (w > 0).all():
            raise ValueError(f"weights must be {count} positive numbers")
        gram = InnerProduct(w.repeat(components), count * components).gram(blocks.reshape(-1, rank))
        if not np.isfinite(gram).all():
            raise ValueError("the modes hold NaN or an infinity")
        roots = np.sqrt(w[self.points]).repeat(components)
        sampled = roots[:, None] * blocks[self.points].reshape(-1, rank)
        if not rank or not len(sampled) or np.linalg.matrix_rank(sampled) < rank:
            raise ValueError(f"{len(self.points)} points do not determine these {rank} modes")
        inverse = np.linalg.pinv(sampled, rtol=0)
        self._fit = inverse * roots
        self.error_constant = float(np.linalg.norm(np.linalg.cholesky(gram).T @ inverse, 2))

    def coefficients(self, values: Any) -> Floats:
        """Return the coefficients (rank, ...) for the values `field[points]`.

        The values may have further axes at the end, which the result keeps.
        """
        values, shape = np.asarray(values), (len(self.points), *self.modes.shape[1:-1])
        if values.shape[: len(shape)] != shape:
            raise ValueError(f"values has the shape {values.shape}; it must begin with {shape}")
        return np.tensordot(self._fit.reshape(-1, *shape), values, axes=len(shape))

    def __call__(self, values: Any) -> Floats:
        """Return the whole field, from the values `field[points]`."""
        return np.tensordot(self.modes, self.coefficients(values), axes=1)
