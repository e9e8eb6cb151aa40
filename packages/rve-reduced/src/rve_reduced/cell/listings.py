"""All the arithmetic of a reduced cell that is traced: the same for Numba, C and Fortran."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.laws.history import traced_step
from rve_mechanics.tracing import algebra
from rve_mechanics.tracing.algebra import Principal, Tensor, congruent, matrix, symmetric, upper
from rve_mechanics.tracing.listing import Listing, trace
from rve_mechanics.tracing.values import (
    Number,
    Value,
    frozen,
    log,
    maximum,
    sqrt,
    variation,
)
from rve_reduced.region import Region


@lru_cache(maxsize=128)
def point_listing(law: PhaseLaw | None, tangent: bool = True) -> Listing:
    """A step at one point, with the pressure p beside the law's own stress.

    From F (9), dt, p and the internal variables, to P (9), the upper triangle of A (45), cof F (9),
    J, the stored energy and the new internal variables. Without `tangent`, A is zero.
    """

    def function(inputs: list[Value]) -> list[Number]:
        F, (dt, p), P, A, rest = matrix(inputs[:9]), inputs[9:11], [0.0] * 9, [0.0] * 45, [0.0]
        if law:
            P, A, update = traced_step(law.pointwise, F, inputs[11:], dt)
            rest = [update.energy, *update.state]
        cofactor = algebra.cofactor(F).ravel()
        moduli = A + p * algebra.volume_curvature(F) if tangent else [0.0] * 45
        return [*(P + p * cofactor), *moduli, *cofactor, algebra.determinant(F), *rest]

    return trace(function, 11 + (law.pointwise.state_size if law else 0))


@lru_cache(maxsize=128)
def volume_listing(law: PhaseLaw | None) -> Listing:
    """From θ to U, U′ and U″. They are zero without mixed elements."""
    U = law.volumetric if law else None
    return trace(lambda theta: [U.traced(order, theta[0]) if U else 0.0 for order in range(3)], 1)


@cache
def stretch_listing() -> Listing:
    """From F (9) to the entries 11, 22, 33, 12, 13, 23 of U = √(FᵀF), and J."""

    def function(inputs: list[Value]) -> list[Number]:
        F = matrix(inputs)
        return [*upper(Principal(F.T @ F).function(sqrt)), algebra.determinant(F)]

    return trace(function, 9)


@cache
def push_listing() -> Listing:
    """From F (9), ∂W/∂u (6) and ∂²W/∂u² (36) for those entries u of U, to P (9) and A (45).

    Biot's stress T = ∂W/∂U gives S by (S U + U S)/2 = T, which is solved in the principal axes.
    """

    def function(inputs: list[Value]) -> list[Number]:
        def stress_of(C: Tensor) -> Tensor:
            principal = Principal(C)
            axes, U = principal.axes, principal.coaxial([sqrt(c) for c in principal.values])
            du = [variation(u) for u in upper(congruent(axes, U))]
            forces = inputs[9:15] + np.reshape(np.array(inputs[15:]), (6, 6)) @ du
            T = congruent(axes.T, symmetric(forces * np.array([1, 1, 1, 0.5, 0.5, 0.5])))
            stretches = np.array([frozen(stretch) for stretch in U.diagonal()])
            means = np.add.outer(stretches, stretches) / 2
            S = symmetric([frozen(entry) for entry in upper(T / means)])
            # One step of Newton's method changes nothing, but gives S its derivative.
            missing = upper((T - (S @ U + U @ S) / 2) / means)
            return congruent(axes, S + symmetric([variation(entry) for entry in missing]))

        P, A = algebra.pushed_forward(matrix(inputs[:9]), stress_of)
        return [*P, *A]

    return trace(function, 51)


def reach_listing(region: Region) -> Listing:
    """From F (9) to `Region.reach`."""

    def function(inputs: list[Value]) -> list[Number]:
        F = matrix(inputs)
        principal = Principal(C := F.T @ F)
        a, b, c = (log(square) / 2 for square in principal.values)
        least, largest = np.minimum(np.minimum(a, b), c), maximum(maximum(a, b), c)
        strain = np.array(upper(principal.function(log))) * np.sqrt([1, 1, 1, 2, 2, 2]) / 2
        heights = [*region.principal @ [least, a + b + c - least - largest, largest]]
        heights += [*region.planes @ strain]
        if region.axial is not None:
            heights += [*region.axial * log(C[2, 2]) / 2]
        for cone in () if region.cones is None else region.cones:
            along, *across = cone @ np.append(strain, log(C[2, 2]) / 2)
            heights.append(along - sqrt(sum(x * x for x in across)))
        return [reduce(maximum, heights, 0.0)]

    return trace(function, 9)


def all_listings(laws: Sequence[PhaseLaw]) -> list[Listing]:
    """The stretch, the push, and then the point and the volume of each phase and of no law."""
    of_phases = (make(law) for law in (*laws, None) for make in (point_listing, volume_listing))
    return [stretch_listing(), push_listing(), *of_phases]
