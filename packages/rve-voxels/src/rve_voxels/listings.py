"""The arithmetic of one voxel, as listings.

All voxels have one shape, so the element is a product of rules along each axis. Corners and Gauss
points are arrays (2, 2, 2) in C order; a pixel has (2, 1, 2), with X₂ last.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rve_fem.problem import UNIFORM_INPUTS
from rve_mechanics.laws.elastic import TANGENT_ENTRIES, ElasticLaw, PhaseLaw
from rve_mechanics.laws.history import traced_step
from rve_mechanics.laws.inputs import input_shapes, step_inputs
from rve_mechanics.tracing.algebra import Tensor, cofactor, determinant
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import Listing, trace_named
from rve_mechanics.tracing.values import Number, Value, derivatives, variation, where

_NEAR = 0.5 - 0.5 / 3**0.5  # a Gauss point's distance from its corner, in edge lengths
SUMS = 11
"""The number of outputs that are summed over the points: P (9), `energy` and `inverted`."""
_STEP_INPUTS = ("F", *UNIFORM_INPUTS, "pressure")
_INCREMENT_INPUTS = input_shapes(["F", "dF", "pressure"]) | {"bulk": (), "dJ": ()}
"""`bulk` is U″ of a mixed element, and `dJ` is the increment of its mean J."""


def corner_shape(dimension: int) -> tuple[int, int, int]:
    """Return the shape of the array of a voxel's corners, or of its Gauss points."""
    return 2, dimension - 1, 2


def _axes(dimension: int) -> tuple[int, ...]:
    """Return the axis of the array of corners along which each coordinate runs."""
    return (0, 2) if dimension == 2 else (0, 1, 2)


def _blended(values: Any, across: int) -> Any:
    """Interpolate from corners to Gauss points along all axes but one. The map is symmetric."""
    for axis in (axis for axis in range(3) if axis != across and values.shape[axis] == 2):
        low, high = np.split(values, 2, axis)
        gap = high - low
        values = np.concatenate([low + _NEAR * gap, high + -_NEAR * gap], axis)
    return values


def gradient_listing(spacing: Sequence[float]) -> Listing:
    """Return the listing from F̄ (3, 3) and the corners' u (3, points) to F̄ + ∇u (9, points)."""
    shape, axes = corner_shape(len(spacing)), _axes(len(spacing))

    def function(load: Tensor, u: Tensor) -> dict[str, Any]:
        F = np.tile(load[..., None, None, None], shape)
        for i, J in np.ndindex(3, len(axes)):
            along_edges = np.diff(u[i], axis=axes[J]) * (1 / spacing[J]) + load[i, J]
            F[i, J] = _blended(along_edges, axes[J])
        return {"F": F}

    return trace_named(function, Layout(load=(3, 3), u=(3, *shape)))


def force_listing(spacing: Sequence[float], weight: float) -> Listing:
    """Return the listing from the phase and P (9, points) to the corners' forces (3, points).

    The forces are `weight` Σ P ∇N. They are zero in a void, which has the phase −1.
    """
    shape, axes = corner_shape(len(spacing)), _axes(len(spacing))

    def function(phase: Value, P: Tensor) -> dict[str, Any]:
        forces = []
        for i in range(3):
            total: Any = 0.0
            for J, axis in enumerate(axes):
                edges = _blended(P[i, J].sum(axis, keepdims=True), axis)
                factor = weight / spacing[J]
                total = total + np.concatenate([edges * -factor, edges * factor], axis)
            forces += [where(phase + 1, force, 0.0) for force in total.ravel()]
        return {"forces": forces}

    return trace_named(function, Layout(phase=(), P=(3, 3, *shape)))


def sum_listing(count: int) -> Listing:
    """Return the listing that adds `count` values to their running sums, except in a void."""

    def function(phase: Value, values: Tensor, sums: Tensor) -> dict[str, Any]:
        return {"sums": sums + np.array([where(phase + 1, value, 0.0) for value in values])}

    return trace_named(function, Layout(phase=(), values=count, sums=count))


def dilatation_listing(points: int, rate: bool) -> Listing:
    """Return the listing from F and dF at each point to the mean of J, or to its `rate`."""

    def function(pairs: Tensor) -> dict[str, Any]:
        each = (np.sum(cofactor(F) * dF) if rate else determinant(F) for F, dF in pairs)
        return {"mean": sum(each) / points}

    return trace_named(function, Layout(pairs=(points, 2, 3, 3)))


def stress_listing(law: PhaseLaw, with_moduli: bool) -> Listing:
    """Return the listing from the `_STEP_INPUTS` and the state to the SUMS and the new state.

    If `with_moduli`, the upper triangle (45) of A at a fixed pressure follows.
    """
    pointwise = law.pointwise

    def function(F: Tensor, pressure: Number, **others: Any) -> dict[str, Any]:
        pressure = pressure if law.volumetric else 0.0
        if with_moduli or pointwise.state_size:
            P, A, (_, state, energy) = traced_step(pointwise, F, pressure=pressure, **others)
        else:
            (energy, P), A, state = pointwise.energy_and_first_piola(F, pressure), [], []
        sums = {"P": P, "energy": energy, "inverted": where(determinant(F), 0.0, 1.0)}
        return sums | {"state": state, "A": A if with_moduli else []}

    return trace_named(function, step_inputs(pointwise.state_size, _STEP_INPUTS))


def increment_listing(law: ElasticLaw, mixed: bool) -> Listing:
    """Return the listing from the `_INCREMENT_INPUTS` to dP (9), for an elastic law."""

    def function(F: Tensor, dF: Tensor, pressure: Value, bulk: Value, dJ: Value) -> dict[str, Any]:
        distance = Value("input")  # along the increment
        step = variation(distance)
        p = pressure + step * (bulk * dJ) if mixed else 0.0
        _, P = law.energy_and_first_piola(F + step * dF, p)
        return {"dP": derivatives(P, distance)}

    return trace_named(function, Layout(**_INCREMENT_INPUTS))


def moduli_listing(mixed: bool) -> Listing:
    """Return the listing from the `_INCREMENT_INPUTS` and the stored A (45) to dP (9)."""

    def function(F: Tensor, dF: Tensor, bulk: Value, dJ: Value, A: Any, **_: Any) -> dict[str, Any]:
        dp = bulk * dJ if mixed else 0.0
        return {"dP": A[TANGENT_ENTRIES].reshape(9, 9) @ dF.ravel() + dp * cofactor(F).ravel()}

    return trace_named(function, Layout(**_INCREMENT_INPUTS, A=45))
