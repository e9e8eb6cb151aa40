"""A law with history: a strain energy, and beside it mechanisms that have internal variables."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.elastic import TANGENT_ENTRIES, ElasticLaw, Energy
from rve_mechanics.laws.inputs import step_inputs
from rve_mechanics.laws.mechanisms import Mechanism, Update
from rve_mechanics.tensors import Floats
from rve_mechanics.tracing import algebra
from rve_mechanics.tracing.algebra import IDENTITY, Tensor, congruent, determinant
from rve_mechanics.tracing.listing import Listing, trace_named
from rve_mechanics.tracing.values import Number, log, where

RELAXED = 1e9
"""A step of so many relaxation times leaves 1e-9 of the viscous stress."""


class NeedsState(TypeError):
    """A law with history was asked for the stress of a deformation alone."""


def traced_step(
    law: ElasticLaw,
    F: Tensor,
    state: Sequence[Number],
    dt: Number,
    pressure: Number = 0.0,
    axes: Tensor = IDENTITY,
) -> tuple[list[Number], list[Number], Update]:
    """Return P (9), the upper triangle (45) of A, and the update, for one traced step of any law.

    Call it as `traced_step(law, **inputs)`, with the inputs that `step_inputs` lays out. The law
    sees only C, in the material `axes`, and so it is objective. The `pressure` of a mixed element
    adds p cof F to P, and its derivative at a fixed p to A.
    """
    updates: list[Update] = []

    def stress_of(C: Tensor) -> Tensor:
        C = congruent(axes.T, C)
        energy, S = law.energy_and_stress(C)
        new: list[Number] = []
        for mechanism in law.mechanisms:
            part = mechanism.update(C, list(state[len(new) : len(new) + mechanism.size]), dt)
            if len(part.state) != mechanism.size:
                raise ValueError(f"it gives {len(part.state)} of {mechanism.size} variables")
            energy, S, new = energy + part.energy, S + part.stress, [*new, *part.state]
        updates.append(Update(S, new, energy))
        return axes @ S @ axes.T

    P, A = algebra.pushed_forward(F, stress_of)
    P = list(P + pressure * algebra.cofactor(F).ravel())
    return P, list(A + pressure * algebra.volume_curvature(F)), updates[0]


class HistoryLaw(ElasticLaw):
    """A `ConstitutiveLaw` with internal variables. Its tangent is the exact derivative of a step.

    Its small-strain moduli are the relaxed ones. `stress(F)` and `tangent(F)` raise NeedsState.

    Args:
        energy: the strain energy that acts beside the mechanisms, as for an `ElasticLaw`.
        mechanisms: the parts with internal variables. Their stresses add to that of the energy.

    >>> from rve_mechanics.laws.mechanisms import maxwell
    >>> law = HistoryLaw(lambda strain: (strain.J - 1) ** 2, [maxwell(mu=1.0, time=2.0)])
    >>> shear = np.eye(3) + 1e-3 * np.eye(3, k=1)
    >>> P, A, state = law.step(shear, law.initial_state(), dt=2.0)
    >>> P[0, 1].round(6).item()
    0.0005
    """

    has_kink = False
    """A model with history keeps the laws themselves, and so it rounds off no kink."""

    def __init__(self, energy: Energy, mechanisms: Sequence[Mechanism]) -> None:
        ElasticLaw.__init__(self, energy)
        self.mechanisms = tuple(mechanisms)
        self.state_size = sum(mechanism.size for mechanism in mechanisms)
        self._step_listings: dict[tuple[str, ...], Listing] = {}

    def with_energy(self, energy: Energy) -> ElasticLaw:
        """Return a law with the same mechanisms and another strain energy."""
        return HistoryLaw(energy, self.mechanisms)

    def _step_outputs(self, what: str, F: Tensor, **inputs: Any) -> dict[str, Any]:
        P, A, update = traced_step(self, F, **inputs)
        nan_if_inverted = where(determinant(F), 0.0, log(determinant(F)))  # C does not show that
        if what == "energy":
            return {"energy": update.energy + nan_if_inverted}
        outputs = {"P": algebra.matrix(P) + nan_if_inverted, "state": update.state}
        if what == "tangent":
            outputs["A"] = np.take(A, TANGENT_ENTRIES).reshape(3, 3, 3, 3)
        return outputs

    def _step_listing(self, what: str, *point_data: str) -> Listing:
        """Return the listing of a step's `energy`, `stress` or `tangent`. It is traced once."""
        key = what, *point_data
        if key not in self._step_listings:
            inputs = step_inputs(self.state_size, ("F", "dt", *point_data))
            self._step_listings[key] = trace_named(partial(self._step_outputs, what), inputs)
        return self._step_listings[key]

    @cached_property
    def signature(self) -> str:
        """The arithmetic of a step as text, which changes whenever the law or a constant does."""
        listing = self._step_listing("stress")
        return f"{listing.code.tolist()} with {listing.constants.tolist()}"

    def step(
        self, F: Floats, state: Floats, dt: float, tangent: bool = True, **point_data: Floats
    ) -> tuple[Floats, Floats | None, Floats]:
        """Return P, the tangent A if it is asked for, and the state after a backward-Euler step."""
        listing = self._step_listing("tangent" if tangent else "stress", *point_data)
        results = listing.evaluate(F=F, dt=dt, state=state, **point_data)
        return results["P"], results.get("A"), results["state"]

    def energy(self, F: Floats, state: Floats | None = None, **point_data: Floats) -> Floats:
        """Return the energy that is stored at F. `state` is the result of the step to this F."""
        if state is None:
            raise NeedsState("the energy of a law with history needs its state.")
        listing = self._step_listing("energy", *point_data)
        return listing.evaluate(F=F, dt=0.0, state=state, **point_data)["energy"]

    def _evaluate(self, what: str, point_data: dict[str, Floats], **tensors: Floats) -> Floats:
        raise NeedsState(f"a law with history has no {what} of F alone. Use step(F, state, dt).")

    def _stiffness_over(self, dt: float) -> Floats:
        """Return the small-strain stiffness (6, 6) of a first step that takes this time."""
        _, A, _ = self.step(np.eye(3), self.initial_state(), dt)
        assert A is not None
        return CellModuli.of_tangent(A).stiffness

    @cached_property
    def stiffness(self) -> Floats:
        """The small-strain stiffness (6, 6) in Mandel components, after all relaxation."""
        return self._stiffness_over(RELAXED * max(self.times, default=0))

    @property
    def sudden_stiffness(self) -> Floats:
        """The small-strain stiffness (6, 6) in Mandel components, before any relaxation."""
        return self._stiffness_over(0.0)
