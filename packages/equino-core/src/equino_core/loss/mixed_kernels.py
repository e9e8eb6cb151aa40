"""Compiled kernels for the terms that assumed strains add to the residual.

`mixed_points` has the equations. A 3 × 3 matrix is a tuple of nine numbers here, and a symmetric
one is a tuple of its six Mandel components. Numba keeps such tuples in registers, and vectorizes
the loops over the states s of each point p.
"""

from typing import Any, NamedTuple

from rve_mechanics import tensors
from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats

_compiled = compiler({"contract", "arcp", "nsz"}, "the loss of mixed elements")
_cofactor, _cofactor_increment = _compiled(tensors.cofactor), _compiled(tensors.cofactor_increment)
_HALF_ROOT = 0.5**0.5


class PhaseFields(NamedTuple):
    """The inputs of the kernels for one phase with m points, at n states.

    Attributes:
        first: the index of the phase's first point among all the q points.
        H: ∇ũ at all the points, (9, q, n).
        load: the mean stretches, (9, n).
        assumed: the assumed strains θ̂ − 1 and Ĵ − 1, and in a stiff phase Ê: (2 or 8, m, n).
        pressure: U′(θ̂), (m, n).
        bulk: the bulk modulus κ₀ of Ψ₀ at rest.
        stiffness: the remaining stiffness ℂ₀ in Mandel components, (6, 6).
        weights: the weights w of the stress residual, (m,).
        penalty: the weights of three strain residuals, (m, 3). They belong to J − Ĵ, to E − Ê, and
            to the difference tr(E − Ê) − (J − Ĵ).
    """

    first: int
    H: Any
    load: Floats
    assumed: Any
    pressure: Floats
    bulk: float
    stiffness: Floats
    weights: Floats
    penalty: Floats


@_compiled
def _at(X: Any, p: int, s: int) -> Any:
    """Return the nine components of a field at point p and state s, in double precision."""
    return (
        1.0 * X[0, p, s], 1.0 * X[1, p, s], 1.0 * X[2, p, s],
        1.0 * X[3, p, s], 1.0 * X[4, p, s], 1.0 * X[5, p, s],
        1.0 * X[6, p, s], 1.0 * X[7, p, s], 1.0 * X[8, p, s],
    )  # fmt: skip


@_compiled
def _deformation(H: Any, load: Floats, p: int, s: int) -> Any:
    """Return F = U + H at point p and state s."""
    return (
        load[0, s] + H[0, p, s], load[1, s] + H[1, p, s], load[2, s] + H[2, p, s],
        load[3, s] + H[3, p, s], load[4, s] + H[4, p, s], load[5, s] + H[5, p, s],
        load[6, s] + H[6, p, s], load[7, s] + H[7, p, s], load[8, s] + H[8, p, s],
    )  # fmt: skip


@_compiled
def _column_product(X: Any, Y: Any, I: int, J: int) -> float:
    """Return the entry (I, J) of XᵀY."""
    return X[I] * Y[J] + X[3 + I] * Y[3 + J] + X[6 + I] * Y[6 + J]


@_compiled
def _symmetric_product(X: Any, Y: Any) -> Any:
    """Return the symmetric part of XᵀY in Mandel components."""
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
    """Return the matrix X S, where S is given by its Mandel components."""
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
    """Return ℂ : E in Mandel components."""
    return (
        _row_product(C, 0, E), _row_product(C, 1, E), _row_product(C, 2, E),
        _row_product(C, 3, E), _row_product(C, 4, E), _row_product(C, 5, E),
    )  # fmt: skip


@_compiled
def _strain_gap(F: Any, assumed: Any, p: int, s: int) -> Any:
    """Return E(F) − Ê in Mandel components."""
    C = _symmetric_product(F, F)
    return (
        (C[0] - 1) / 2 - assumed[2, p, s],
        (C[1] - 1) / 2 - assumed[3, p, s],
        (C[2] - 1) / 2 - assumed[4, p, s],
        C[3] / 2 - assumed[5, p, s],
        C[4] / 2 - assumed[6, p, s],
        C[5] / 2 - assumed[7, p, s],
    )


@_compiled
def add_residual(fields: PhaseFields, stress: Any, strain: Any) -> None:
    """Add w (P − ∂Ψ₀/∂F) to `stress` (9, q, n), and write the phase's residual into `strain`.

    `strain` has the shape of the assumed strains.
    """
    first, H, load, assumed, pressure, bulk, stiffness, weights, penalty = fields
    for p in range(assumed.shape[1]):
        for s in range(H.shape[2]):
            F = _deformation(H, load, first + p, s)
            cof = _cofactor(F)
            J_gap = F[0] * cof[0] + F[1] * cof[1] + F[2] * cof[2] - 1 - assumed[1, p, s]
            for c in range(9):
                stress[c, first + p, s] += weights[p] * (pressure[p, s] - bulk * J_gap) * cof[c]
            strain[0, p, s], strain[1, p, s] = -penalty[p, 2] * J_gap, penalty[p, 0] * J_gap
        for s in range(H.shape[2] if len(assumed) > 2 else 0):
            F = _deformation(H, load, first + p, s)
            gap = _strain_gap(F, assumed, p, s)
            excess = _times_symmetric(F, _linear_stress(stiffness, gap))
            for c in range(9):
                stress[c, first + p, s] -= weights[p] * excess[c]
            for k in range(6):
                strain[2 + k, p, s] = penalty[p, 1] * gap[k]
            strain[0, p, s] += penalty[p, 2] * (gap[0] + gap[1] + gap[2])


@_compiled
def add_transpose(
    fields: PhaseFields, stress: Any, strain: Any, by_H: Any, by_assumed: Any
) -> None:
    """Multiply the transposed Jacobian of `add_residual` by the vector (`stress`, `strain`).

    The derivative by H is added to `by_H`. The derivative by the assumed strains is written into
    `by_assumed`, whose first row is by the pressure and not yet by θ̂.
    """
    first, H, load, assumed, pressure, bulk, stiffness, weights, penalty = fields
    for p in range(assumed.shape[1]):
        for s in range(H.shape[2]):
            F, R = _deformation(H, load, first + p, s), _at(stress, first + p, s)
            cof, d_cof = _cofactor(F), _cofactor_increment(F, R)
            J_gap = F[0] * cof[0] + F[1] * cof[1] + F[2] * cof[2] - 1 - assumed[1, p, s]
            by_pressure = 0.0
            for c in range(9):
                by_pressure += weights[p] * cof[c] * R[c]
            factor = weights[p] * (pressure[p, s] - bulk * J_gap)
            by_J = penalty[p, 0] * strain[1, p, s] - penalty[p, 2] * strain[0, p, s]
            by_J -= bulk * by_pressure
            for c in range(9):
                by_H[c, first + p, s] += factor * d_cof[c] + by_J * cof[c]
            by_assumed[0, p, s], by_assumed[1, p, s] = by_pressure, -by_J
        for s in range(H.shape[2] if len(assumed) > 2 else 0):
            F, R = _deformation(H, load, first + p, s), _at(stress, first + p, s)
            S, w = _linear_stress(stiffness, _symmetric_product(F, R)), weights[p]
            of_E, of_trace = penalty[p, 1], penalty[p, 2] * strain[0, p, s]
            by_E = (
                w * S[0] - of_E * strain[2, p, s] - of_trace,
                w * S[1] - of_E * strain[3, p, s] - of_trace,
                w * S[2] - of_E * strain[4, p, s] - of_trace,
                w * S[3] - of_E * strain[5, p, s],
                w * S[4] - of_E * strain[6, p, s],
                w * S[5] - of_E * strain[7, p, s],
            )
            material = _times_symmetric(F, by_E)
            gap = _strain_gap(F, assumed, p, s)
            geometric = _times_symmetric(R, _linear_stress(stiffness, gap))
            for c in range(9):
                by_H[c, first + p, s] -= material[c] + w * geometric[c]
            for k in range(6):
                by_assumed[2 + k, p, s] = by_E[k]
