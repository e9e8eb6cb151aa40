"""What the carried strains add to the residual, and the transpose of its derivative, compiled.

Fields are (components, points, states). The arguments that both take are:

    H, load     ∇ũ at all the points, of which the phase's begin at `first`, and F̄ (9, states)
    carried     the phase's strains, 2 or 8
    pressure    U′(θ), (points, states)
    bulk        κ₀
    stiffness   ℂ₀ in Mandel components, (6, 6)
    weights     (points,), of the stress
    ties        (points, 3), the weights of the misses of J, of E, and of tr E less J
"""

from typing import Any

from rve_mechanics import tensors
from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats

_compiled = compiler({"contract", "arcp", "nsz"}, "the loss of mixed elements")
_cofactor, _cofactor_increment = _compiled(tensors.cofactor), _compiled(tensors.cofactor_increment)
_HALF_ROOT = 0.5**0.5


@_compiled
def _at(X: Any, p: int, s: int) -> Any:
    return (
        1.0 * X[0, p, s], 1.0 * X[1, p, s], 1.0 * X[2, p, s],
        1.0 * X[3, p, s], 1.0 * X[4, p, s], 1.0 * X[5, p, s],
        1.0 * X[6, p, s], 1.0 * X[7, p, s], 1.0 * X[8, p, s],
    )  # fmt: skip


@_compiled
def _deformation(H: Any, load: Floats, p: int, s: int) -> Any:
    return (
        load[0, s] + H[0, p, s], load[1, s] + H[1, p, s], load[2, s] + H[2, p, s],
        load[3, s] + H[3, p, s], load[4, s] + H[4, p, s], load[5, s] + H[5, p, s],
        load[6, s] + H[6, p, s], load[7, s] + H[7, p, s], load[8, s] + H[8, p, s],
    )  # fmt: skip


@_compiled
def _column_product(X: Any, Y: Any, I: int, J: int) -> float:
    return X[I] * Y[J] + X[3 + I] * Y[3 + J] + X[6 + I] * Y[6 + J]


@_compiled
def _symmetric_product(X: Any, Y: Any) -> Any:
    """sym(XᵀY) in Mandel components."""
    return (
        _column_product(X, Y, 0, 0),
        _column_product(X, Y, 1, 1),
        _column_product(X, Y, 2, 2),
        _HALF_ROOT * (_column_product(X, Y, 0, 1) + _column_product(X, Y, 1, 0)),
        _HALF_ROOT * (_column_product(X, Y, 0, 2) + _column_product(X, Y, 2, 0)),
        _HALF_ROOT * (_column_product(X, Y, 1, 2) + _column_product(X, Y, 2, 1)),
    )


@_compiled
def _times_symmetric(X: Any, S: Any) -> Any:
    """X S, for the Mandel components of S."""
    xy, xz, yz = _HALF_ROOT * S[3], _HALF_ROOT * S[4], _HALF_ROOT * S[5]
    a, b, c, d, e, f, g, h, i = X
    return (
        a * S[0] + b * xy + c * xz, a * xy + b * S[1] + c * yz, a * xz + b * yz + c * S[2],
        d * S[0] + e * xy + f * xz, d * xy + e * S[1] + f * yz, d * xz + e * yz + f * S[2],
        g * S[0] + h * xy + i * xz, g * xy + h * S[1] + i * yz, g * xz + h * yz + i * S[2],
    )  # fmt: skip


@_compiled
def _row_product(C: Floats, k: int, E: Any) -> float:
    normal = C[k, 0] * E[0] + C[k, 1] * E[1] + C[k, 2] * E[2]
    return normal + C[k, 3] * E[3] + C[k, 4] * E[4] + C[k, 5] * E[5]


@_compiled
def _linear_stress(C: Floats, E: Any) -> Any:
    return (
        _row_product(C, 0, E), _row_product(C, 1, E), _row_product(C, 2, E),
        _row_product(C, 3, E), _row_product(C, 4, E), _row_product(C, 5, E),
    )  # fmt: skip


@_compiled
def _strain_miss(F: Any, carried: Any, p: int, s: int) -> Any:
    """E(F) less the carried E."""
    C = _symmetric_product(F, F)
    return (
        (C[0] - 1) / 2 - carried[2, p, s],
        (C[1] - 1) / 2 - carried[3, p, s],
        (C[2] - 1) / 2 - carried[4, p, s],
        C[3] / 2 - carried[5, p, s],
        C[4] / 2 - carried[6, p, s],
        C[5] / 2 - carried[7, p, s],
    )


@_compiled
def add_residual(
    first: int, H: Any, load: Floats, carried: Any, pressure: Floats, bulk: float,
    stiffness: Floats, weights: Floats, ties: Floats, stress: Any, misses: Any,
) -> None:  # fmt: skip
    """Add w (P − ∂Ψ₀/∂F) to `stress`, and fill the `misses`, which are shaped as `carried`."""
    for p in range(carried.shape[1]):
        for s in range(H.shape[2]):
            F = _deformation(H, load, first + p, s)
            cof = _cofactor(F)
            of_J = F[0] * cof[0] + F[1] * cof[1] + F[2] * cof[2] - 1 - carried[1, p, s]
            for c in range(9):
                stress[c, first + p, s] += weights[p] * (pressure[p, s] - bulk * of_J) * cof[c]
            misses[0, p, s], misses[1, p, s] = -ties[p, 2] * of_J, ties[p, 0] * of_J
        for s in range(H.shape[2] if len(carried) > 2 else 0):
            F = _deformation(H, load, first + p, s)
            miss = _strain_miss(F, carried, p, s)
            excess = _times_symmetric(F, _linear_stress(stiffness, miss))
            for c in range(9):
                stress[c, first + p, s] -= weights[p] * excess[c]
            for k in range(6):
                misses[2 + k, p, s] = ties[p, 1] * miss[k]
            misses[0, p, s] += ties[p, 2] * (miss[0] + miss[1] + miss[2])


@_compiled
def add_transpose(
    first: int, H: Any, load: Floats, carried: Any, pressure: Floats, bulk: float,
    stiffness: Floats, weights: Floats, ties: Floats, stress: Any, misses: Any, by_H: Any,
    by_carried: Any,
) -> None:  # fmt: skip
    """For multipliers `stress` and `misses` of those two, add to `by_H` and fill `by_carried`.

    The first of `by_carried` is the derivative by the pressure, and not yet by θ.
    """
    for p in range(carried.shape[1]):
        for s in range(H.shape[2]):
            F, R = _deformation(H, load, first + p, s), _at(stress, first + p, s)
            cof, turn = _cofactor(F), _cofactor_increment(F, R)
            of_J = F[0] * cof[0] + F[1] * cof[1] + F[2] * cof[2] - 1 - carried[1, p, s]
            along = 0.0
            for c in range(9):
                along += weights[p] * cof[c] * R[c]
            whole = weights[p] * (pressure[p, s] - bulk * of_J)
            pull = ties[p, 0] * misses[1, p, s] - ties[p, 2] * misses[0, p, s] - bulk * along
            for c in range(9):
                by_H[c, first + p, s] += whole * turn[c] + pull * cof[c]
            by_carried[0, p, s], by_carried[1, p, s] = along, -pull
        for s in range(H.shape[2] if len(carried) > 2 else 0):
            F, R = _deformation(H, load, first + p, s), _at(stress, first + p, s)
            S, w, tie = _linear_stress(stiffness, _symmetric_product(F, R)), weights[p], ties[p, 1]
            of_trace = ties[p, 2] * misses[0, p, s]
            by_E = (
                w * S[0] - tie * misses[2, p, s] - of_trace,
                w * S[1] - tie * misses[3, p, s] - of_trace,
                w * S[2] - tie * misses[4, p, s] - of_trace,
                w * S[3] - tie * misses[5, p, s],
                w * S[4] - tie * misses[6, p, s],
                w * S[5] - tie * misses[7, p, s],
            )
            material = _times_symmetric(F, by_E)
            geometric = _times_symmetric(
                R, _linear_stress(stiffness, _strain_miss(F, carried, p, s))
            )
            for c in range(9):
                by_H[c, first + p, s] -= material[c] + w * geometric[c]
            for k in range(6):
                by_carried[2 + k, p, s] = by_E[k]
