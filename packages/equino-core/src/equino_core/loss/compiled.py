"""A material's stress and its increment A : dF, compiled for fields (9, points, states).

Fused in one loop they take a tenth of the time of a few hundred array operations.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numba import njit

from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tensors import Reals, determinant

_compile = njit(nogil=True, error_model="numpy", fastmath={"contract", "arcp", "nsz"})
_determinant = _compile(determinant)
_kernels: dict[str, dict[str, Callable[..., None]]] = {}


@_compile
def _entries(X: Reals, p: int, s: int) -> tuple[float, ...]:
    return (
        X[0, p, s], X[1, p, s], X[2, p, s], X[3, p, s], X[4, p, s], X[5, p, s],
        X[6, p, s], X[7, p, s], X[8, p, s],
    )  # fmt: skip


def _build(material: ElasticLaw) -> dict[str, Callable[..., None]]:
    stress_at, increment_at = (
        _compile(material.general_formula(w, "math")) for w in ("stress", "stress_increment")
    )

    @_compile
    def stress(constants: tuple[float, ...], first: int, last: int, out: Reals, F: Reals) -> None:
        for p in range(first, last):
            for s in range(F.shape[2]):
                state = _entries(F, p, s)
                validity = 1.0 if _determinant(state) > 0 else np.nan
                values = stress_at(*constants, *state)
                for k in range(9):
                    out[k, p, s] = validity * values[k]

    @_compile
    def stress_increment(
        constants: tuple[float, ...], first: int, last: int, out: Reals, F: Reals, dF: Reals
    ) -> None:
        for p in range(first, last):
            for s in range(F.shape[2]):
                values = increment_at(*constants, *_entries(F, p, s), *_entries(dF, p, s))
                for k in range(9):
                    out[k, p, s] = values[k]

    return {"stress": stress, "stress_increment": stress_increment}


def kernel(material: ElasticLaw, what: str) -> Callable[..., None]:
    """`stress(first, last, out, F)` or `stress_increment(first, last, out, F, dF)`.

    They fill `out` at the points from `first` to `last`. The stress of an inverted point is NaN.
    """
    if material.form not in _kernels:
        _kernels[material.form] = _build(material)
    return partial(_kernels[material.form][what], material.coefficients)
