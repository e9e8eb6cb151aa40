"""The arithmetic of one voxel, as listings.

All voxels have one shape, so the element is a product of rules along each axis. Corners and Gauss
points are arrays (2, 2, 2) in C order; a pixel has (2, 1, 2), with X₂ last.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rve_mechanics.laws.elastic import TANGENT_ENTRIES, ElasticLaw, PhaseLaw
from rve_mechanics.laws.history import traced_step
from rve_mechanics.tracing.algebra import cofactor, determinant, matrix, volume_curvature
from rve_mechanics.tracing.listing import Listing, trace
from rve_mechanics.tracing.values import Number, Value, derivatives, variation, where

_NEAR = 0.5 - 0.5 / 3**0.5  # a Gauss point's distance from its corner, in edges
SUMS = 11
"""What is summed over the points: P (9), the stored energy, and the number that are inverted."""


def corner_shape(dimension: int) -> tuple[int, int, int]:
    return 2, dimension - 1, 2


def _axes(dimension: int) -> tuple[int, ...]:
    """The axis of those arrays along which each coordinate runs."""
    return (0, 2) if dimension == 2 else (0, 1, 2)


def _blended(values: Any, across: int) -> Any:
    """From corners to Gauss points, along all other axes. The map is its own transpose."""
    for axis in (axis for axis in range(3) if axis != across and values.shape[axis] == 2):
        low, high = np.split(values, 2, axis)
        gap = high - low
        values = np.concatenate([low + _NEAR * gap, high + -_NEAR * gap], axis)
    return values


def gradient_listing(spacing: Sequence[float]) -> Listing:
    """From F̄ (9) and the corners' values (3, points) to F̄ + ∇u (9, points)."""
    shape, axes = corner_shape(len(spacing)), _axes(len(spacing))

    def function(inputs: list[Value]) -> list[Number]:
        u, F = np.reshape(np.array(inputs[9:]), (3, *shape)), np.empty((3, 3, *shape), object)
        for i, J in np.ndindex(3, 3):
            F[i, J] = inputs[3 * i + J]
            if len(axes) > J:
                along_edges = np.diff(u[i], axis=axes[J]) * (1 / spacing[J]) + inputs[3 * i + J]
                F[i, J] = _blended(along_edges, axes[J])
        return list(F.ravel())

    return trace(function, 9 + 3 * int(np.prod(shape)))


def force_listing(spacing: Sequence[float], weight: float) -> Listing:
    """From the phase and P (9, points) to the forces `weight` Σ P ∇N (3, points); 0 in voids."""
    shape, axes = corner_shape(len(spacing)), _axes(len(spacing))

    def function(inputs: list[Value]) -> list[Number]:
        P, forces = np.reshape(np.array(inputs[1:]), (3, 3, *shape)), list[Number]()
        for i in range(3):
            total: Any = 0.0
            for J, axis in enumerate(axes):
                edges = _blended(P[i, J].sum(axis, keepdims=True), axis)
                factor = weight / spacing[J]
                total = total + np.concatenate([edges * -factor, edges * factor], axis)
            forces += [where(inputs[0] + 1, force, 0.0) for force in total.ravel()]
        return forces

    return trace(function, 1 + 9 * int(np.prod(shape)))


def sum_listing(count: int) -> Listing:
    """From the phase, so many values and their sums so far, to the new sums. Voids add nothing."""

    def function(inputs: list[Value]) -> list[Number]:
        pairs = zip(inputs[1 : 1 + count], inputs[1 + count :], strict=True)
        return [total + where(inputs[0] + 1, value, 0.0) for value, total in pairs]

    return trace(function, 1 + 2 * count)


def dilatation_listing(points: int, rate: bool) -> Listing:
    """From F and dF (points, 18) to the mean of J, or else to its `rate` cof F : dF."""

    def function(inputs: list[Value]) -> list[Number]:
        pairs = np.reshape(np.array(inputs), (points, 2, 3, 3))
        each = (np.sum(cofactor(F) * dF) if rate else determinant(F) for F, dF in pairs)
        return [sum(each) / points]

    return trace(function, 18 * points)


def stress_listing(law: PhaseLaw, with_moduli: bool) -> Listing:
    """From F (9), dt, the pressure p and the internal variables, to the SUMS and the new variables.

    `with_moduli`, the upper triangle (45) of A at a fixed p follows.
    """
    pointwise = law.pointwise

    def function(inputs: list[Value]) -> list[Number]:
        F, dt, p = matrix(inputs[:9]), inputs[9], inputs[10] if law.volumetric else 0.0
        if with_moduli or pointwise.state_size or pointwise.in_stretches:
            P, A, (_, state, energy) = traced_step(pointwise, F, inputs[11:], dt)
        else:
            (energy, P), A, state = pointwise.energy_and_first_piola(F), [], []
        cof = cofactor(F).ravel()
        results = [*(P + p * cof), energy, where(determinant(F), 0.0, 1.0), *state]
        if with_moduli:
            results += list(A + p * volume_curvature(F))
        return results

    return trace(function, 11 + pointwise.state_size)


def increment_listing(law: ElasticLaw, mixed: bool) -> Listing:
    """From F (9), dF (9), p, U″ and the mean dJ, to dP (9), for a law of the invariants."""

    def function(inputs: list[Value]) -> list[Number]:
        way, (p, bulk, dJ) = Value("input"), inputs[18:]
        step = variation(way)
        F = matrix([x + step * dx for x, dx in zip(inputs[:9], inputs[9:18], strict=True)])
        pressure = p + step * (bulk * dJ) if mixed else 0.0
        return derivatives(law.energy_and_first_piola(F, pressure)[1], way)

    return trace(function, 21)


def moduli_listing(mixed: bool) -> Listing:
    """The same from stored moduli: the upper triangle (45) of A follows those inputs."""

    def function(inputs: list[Value]) -> list[Number]:
        A = np.array(inputs[21:])[TANGENT_ENTRIES].reshape(9, 9)
        dp = inputs[19] * inputs[20] if mixed else 0.0
        return list(A @ np.array(inputs[9:18]) + dp * cofactor(matrix(inputs[:9])).ravel())

    return trace(function, 66)
