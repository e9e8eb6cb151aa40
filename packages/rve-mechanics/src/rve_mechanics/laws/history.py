"""A law with history: a strain energy, and mechanisms with internal variables beside it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_mechanics.laws.elastic import TANGENT_ENTRIES, ElasticLaw
from rve_mechanics.laws.mechanisms import Mechanism, Update
from rve_mechanics.tensors import MANDEL, Floats
from rve_mechanics.tracing.algebra import (
    Tensor,
    cofactor,
    determinant,
    matrix,
    pushed_forward,
    volume_curvature,
)
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import Listing, trace
from rve_mechanics.tracing.values import Number, Value, log, where

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants

_RELAXED = 1e9  # in the longest relaxation time


class NeedsState(TypeError):
    """A law with history was asked for the stress of a deformation alone."""


def step_inputs(state_size: int) -> Layout:
    """Return the layout of the inputs of a step at one point. They are those of `traced_step`.

    The internal variables come last, so the other offsets are the same for every law.
    """
    return Layout(F=(3, 3), dt=(), pressure=(), state=state_size)


def traced_step(
    law: ElasticLaw, F: Tensor, state: Sequence[Number], dt: Number, pressure: Number = 0.0
) -> tuple[list[Number], list[Number], Update]:
    """P (9), the upper triangle of A (45) and the update, of a law with or without history.

    The law sees only C, and so is objective. The `pressure` of a mixed element adds p cof F to P,
    and its derivative at a fixed p to A. Call it as `traced_step(law, **inputs)`, with the inputs
    of `step_inputs`.
    """
    updates: list[Update] = []

    def stress_of(C: Tensor) -> Tensor:
        energy, S = law.energy_and_stress(C)
        new: list[Number] = []
        for mechanism in law.mechanisms:
            part = mechanism.update(C, state[len(new) : len(new) + mechanism.size], dt)
            if len(part.state) != mechanism.size:
                raise ValueError(f"it gives {len(part.state)} of {mechanism.size} variables")
            energy, S, new = energy + part.energy, S + part.stress, [*new, *part.state]
        updates.append(Update(S, new, energy))
        return S

    P, A = pushed_forward(F, stress_of)
    P = list(P + pressure * cofactor(F).ravel())
    return P, list(A + pressure * volume_curvature(F)), updates[0]


class HistoryLaw(ElasticLaw):
    """A `ConstitutiveLaw` with internal variables. Its tangent is that of the step, exactly.

    Its small-strain moduli are those after all relaxation. `stress(F)` and `tangent(F)` raise
    NeedsState.

    >>> from rve_mechanics.laws.mechanisms import maxwell
    >>> law = HistoryLaw(lambda strain: (strain.J - 1) ** 2, [maxwell(mu=1.0, time=2.0)])
    >>> shear = np.eye(3) + 1e-3 * np.eye(3, k=1)
    >>> P, A, state = law.step(shear, law.initial_state(), dt=2.0)
    >>> P[0, 1].round(6).item()
    0.0005
    """

    def __init__(
        self, energy: Callable[["Invariants"], "Expr"], mechanisms: Sequence[Mechanism]
    ) -> None:
        ElasticLaw.__init__(self, energy)
        self.mechanisms = tuple(mechanisms)
        self.state_size = sum(mechanism.size for mechanism in mechanisms)

    def with_energy(self, energy: Callable[["Invariants"], "Expr"]) -> ElasticLaw:
        return HistoryLaw(energy, self.mechanisms)

    def _traced(self, what: str) -> Listing:
        def function(inputs: list[Value]) -> list[Number]:
            F = matrix(inputs[:9])
            P, A, update = traced_step(self, F, inputs[10:], inputs[9])
            inverted = where(determinant(F), 0.0, log(determinant(F)))  # which C does not show
            if what == "energy":
                return [update.energy + inverted]
            return [*(p + inverted for p in P), *update.state, *(A if what == "tangent" else ())]

        return trace(function, 10 + self.state_size)

    @cached_property
    def _listings(self) -> dict[str, Listing]:
        return {}

    def _listing(self, what: str) -> Listing:
        """That of the `energy`, the `stress` or the `tangent`, traced when it is first needed."""
        if what not in self._listings:
            self._listings[what] = self._traced(what)
        return self._listings[what]

    @cached_property
    def signature(self) -> str:
        """Its arithmetic as text, which changes whenever the law or a constant does."""
        listing = self._listing("stress")
        return f"{listing.code.tolist()} with {listing.constants.tolist()}"

    def _run(self, what: str, F: Floats, state: Floats, dt: Any) -> Any:
        shape = F.shape[:-2]
        parts = F.reshape(*shape, 9), np.broadcast_to(dt, shape)[..., None], state
        results = self._listing(what)(np.concatenate(parts, -1).reshape(-1, 10 + self.state_size))
        return results.reshape(*shape, results.shape[1])

    def step(
        self, F: Floats, state: Floats, dt: float, tangent: bool = True
    ) -> tuple[Floats, Floats | None, Floats]:
        """P, A if asked for, and the new state, after one backward-Euler step."""
        results = self._run("tangent" if tangent else "stress", F, state, dt)
        P, new, A = np.split(results, [9, 9 + self.state_size], axis=-1)
        A = A.take(TANGENT_ENTRIES, axis=-1).reshape(*F.shape, 3, 3) if tangent else None
        return P.reshape(F.shape), A, new

    def energy(self, F: Floats, state: Floats | None = None) -> Floats:
        """The energy that is stored at F, once the step that led to this `state` is taken."""
        if state is None:
            raise NeedsState("the energy of a law with history needs its state.")
        return self._run("energy", F, state, 0.0)[..., 0]

    def _evaluate(self, what: str, shape: tuple[int, ...], *tensors: Floats) -> Floats:
        raise NeedsState(f"a law with history has no {what} of F alone. Use step(F, state, dt).")

    def _stiffness_over(self, dt: float) -> Floats:
        """The small-strain stiffness (6, 6) of a first step that takes this time."""
        _, A, _ = self.step(np.eye(3), self.initial_state(), dt)
        assert A is not None
        return np.einsum("aij,ijkl,bkl->ab", MANDEL, A, MANDEL)

    @cached_property
    def stiffness(self) -> Floats:
        return self._stiffness_over(_RELAXED * max(self.times, default=0))

    @property
    def sudden_stiffness(self) -> Floats:
        return self._stiffness_over(0.0)

    @property
    def has_kink(self) -> bool:
        """A model with history keeps the laws themselves, and so rounds off no kink."""
        return False
