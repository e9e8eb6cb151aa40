"""Constitutive laws. A solver knows them through `ConstitutiveLaw` alone."""

from typing import Protocol

from rve_mechanics.tensors import Floats


class ConstitutiveLaw(Protocol):
    """What a solver asks of a material at its integration points.

    A law keeps no state of its own: the solver holds the internal variables, and replaces them
    only when it accepts a step. An elastic law has none.
    """

    @property
    def state_size(self) -> int:
        """The number of internal variables at a point."""

    def initial_state(self, shape: tuple[int, ...] = ()) -> Floats:
        """Return the internal variables of the undeformed material, `(*shape, state_size)`."""

    def step(
        self, F: Floats, state: Floats, dt: float, tangent: bool = True
    ) -> tuple[Floats, Floats | None, Floats]:
        """Go from `state` to the deformation F (..., 3, 3) in the time `dt`.

        Return P (..., 3, 3), the algorithmic tangent ∂P/∂F (..., 3, 3, 3, 3) or None if it is not
        asked for, and the new internal variables. No argument is changed.
        """

    def energy(self, F: Floats, state: Floats | None = None) -> Floats:
        """Return the stored energy per undeformed volume: (..., 3, 3) -> (...)."""
