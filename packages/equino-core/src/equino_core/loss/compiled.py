"""A material's stress and its increment A : dF, compiled for fields (9, points, states).

Fused in one loop they take a tenth of the time of a few hundred array operations.
"""

from typing import Any

import numpy as np
from numba import njit

from rve_contracts.material import Material
from rve_mechanics.tensors import determinant

_compile = njit(nogil=True, error_model="numpy", fastmath={"contract", "arcp", "nsz"})
_determinant = _compile(determinant)
_kernels: dict[str, dict[str, Any]] = {}


@_compile
def _entries(X: Any, p: int, s: int) -> Any:
    return (
        X[0, p, s], X[1, p, s], X[2, p, s], X[3, p, s], X[4, p, s], X[5, p, s],
        X[6, p, s], X[7, p, s], X[8, p, s],
    )  # fmt: skip


def _build(material: Material) -> dict[str, Any]:
    stress_at, increment_at = (
        _compile(material.formula(w, "math")) for w in ("stress", "stress_increment")
    )

    @_compile
    def stress(first: int, last: int, out: Any, F: Any) -> None:
        for p in range(first, last):
            for s in range(F.shape[2]):
                state = _entries(F, p, s)
                validity = 1.0 if _determinant(state) > 0 else np.nan
                values = stress_at(*state)
                for k in range(9):
                    out[k, p, s] = validity * values[k]

    @_compile
    def stress_increment(first: int, last: int, out: Any, F: Any, dF: Any) -> None:
        for p in range(first, last):
            for s in range(F.shape[2]):
                values = increment_at(*_entries(F, p, s), *_entries(dF, p, s))
                for k in range(9):
                    out[k, p, s] = values[k]

    return {"stress": stress, "stress_increment": stress_increment}


def kernel(material: Material, what: str) -> Any:
    """`stress(first, last, out, F)` or `stress_increment(first, last, out, F, dF)`.

    They fill `out` at the points from `first` to `last`. The stress of an inverted point is NaN.
    """
    if material.signature not in _kernels:
        _kernels[material.signature] = _build(material)
    return _kernels[material.signature][what]
