"""The traced arithmetic of a reduced cell, which is the same for Numba, C and Fortran."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.laws.history import traced_step
from rve_mechanics.laws.inputs import step_inputs
from rve_mechanics.tracing import algebra
from rve_mechanics.tracing.algebra import Principal, Tensor, congruent, symmetric, upper
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import Listing, trace, trace_named
from rve_mechanics.tracing.values import Number, frozen, sqrt, variation
from rve_reduced.cell.tables import Slots


@lru_cache(maxsize=128)
def point_listing(law: PhaseLaw | None, tangent: bool = True) -> Listing:
    """Return the listing of a step at one point, whose inputs are those of `step_inputs`.

    The outputs are P, the upper triangle of A, the `cofactor` of F, J, the stored `energy` and the
    `new_state`. Without a `law` only the pressure acts, and without `tangent` A is zero.
    """

    def step(F: Tensor, pressure: Number, **others: Any) -> dict[str, Any]:
        cofactor = algebra.cofactor(F).ravel()
        if law:
            P, A, update = traced_step(law.pointwise, F=F, pressure=pressure, **others)
        else:
            P, A = pressure * cofactor, pressure * algebra.volume_curvature(F)
        return {
            "P": P,
            "A": A if tangent else np.zeros(len(A)),
            "cofactor": cofactor,
            "J": algebra.determinant(F),
            "energy": update.energy if law else 0.0,
            "new_state": update.state if law else [],
        }

    return trace_named(step, step_inputs(law.pointwise.state_size if law else 0))


@lru_cache(maxsize=128)
def volume_listing(law: PhaseLaw | None) -> Listing:
    """Return the listing from θ to U, U′ and U″, which are zero without mixed elements."""
    U = law.volumetric if law else None
    return trace(lambda theta: [U.traced(order, theta[0]) if U else 0.0 for order in range(3)], 1)


@cache
def stretch_listing() -> Listing:
    """Return the listing from F to the entries 11, 22, 33, 12, 13, 23 of U = √(FᵀF), and to J."""

    def stretch(F: Tensor) -> dict[str, Any]:
        return {"U": upper(Principal(F.T @ F).function(sqrt)), "mean_J": algebra.determinant(F)}

    return trace_named(stretch, Layout(F=(3, 3)))


@cache
def push_listing() -> Listing:
    """Return the listing from F, ∂W/∂u and ∂²W/∂u², for the six entries u of U, to P and A.

    Biot's stress T = ∂W/∂U gives S by (S U + U S)/2 = T, which is solved in the principal axes.
    """

    def push(F: Tensor, forces: Tensor, stiffness: Tensor) -> dict[str, Any]:
        def stress_of(C: Tensor) -> Tensor:
            principal = Principal(C)
            axes, U = principal.axes, principal.coaxial([sqrt(c) for c in principal.values])
            varied = forces + stiffness @ [variation(u) for u in upper(congruent(axes, U))]
            T = congruent(axes.T, symmetric(varied * np.array([1, 1, 1, 0.5, 0.5, 0.5])))
            stretches = np.array([frozen(stretch) for stretch in U.diagonal()])
            means = np.add.outer(stretches, stretches) / 2
            S = symmetric([frozen(entry) for entry in upper(T / means)])
            # One step of Newton's method changes nothing, but gives S its derivative.
            missing = upper((T - (S @ U + U @ S) / 2) / means)
            return congruent(axes, S + symmetric([variation(entry) for entry in missing]))

        P, A = algebra.pushed_forward(F, stress_of)
        return {"mean_P": P, "mean_A": A}

    return trace_named(push, Layout(F=(3, 3), forces=6, stiffness=(6, 6)))


def all_listings(laws: Sequence[PhaseLaw]) -> list[Listing]:
    """Return the stretch, the push, and then the point and the volume of each law and of no law."""
    of_phases = (make(law) for law in (*laws, None) for make in (point_listing, volume_listing))
    return [stretch_listing(), push_listing(), *of_phases]


def slots() -> Slots:
    """Return the places of the named inputs and outputs, which are the same for every law."""
    offsets: dict[str, int] = {}
    for listing in (stretch_listing(), push_listing(), point_listing(None)):
        offsets |= listing.input_layout.offsets | listing.output_layout.offsets
    return Slots(*(offsets[name] for name in Slots._fields))
