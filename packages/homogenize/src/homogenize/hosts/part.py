"""A model as a part uses it: rotated into the orientation of each element."""

import warnings
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from homogenize.frames import as_rotations
from rve_contracts.errors import InputError
from rve_contracts.protocols import MinimalModel, completed
from rve_mechanics.tensors import Floats
from rve_reduced.law.ranged import RangeWarning

ROUND_OFF = 1e-12
"""A strain that counts as none. Round-off in F leaves up to 10⁻¹⁶ √(K/G), which is 3·10⁻¹⁴."""
_GROWTH = 1.1  # of the reach, after which a part that has left the trained range warns again


def is_at_rest(F: Floats) -> bool:
    """Whether all the states (..., 3, 3) of a part are the identity, up to a solver's round-off.

    Without load a relative tolerance can be met only by a residual of exactly zero. So the FElupe
    adapter treats such a part as undeformed.
    """
    return bool(np.abs(F - np.eye(3)).max(initial=0.0) < ROUND_OFF)


class PartLaw:
    """The response of a model at states (elements, points, 3, 3), in the axes of a part.

    A solver asks again and again, so leaving the trained range warns anew only when the reach has
    grown by a tenth.

    Args:
        law: the model. Its form `for_solvers` is used, unless `modal`.
        orientation: one rotation (3, 3), or one for each element.
        modal: whether to use the model as it is, which for an elastic one is its modal stress.
    """

    def __init__(
        self, law: MinimalModel, orientation: ArrayLike | None = None, modal: bool = False
    ) -> None:
        own = copy(law if modal else law.for_solvers())
        if own.outside == "warn":
            own.warn = self._warn  # type: ignore[method-assign]
        self.law = completed(own)
        self.Q = None if orientation is None else as_rotations(orientation).reshape(-1, 1, 3, 3)
        self.state_size = self.law.state_size
        self.times = self.law.times
        self._warned = 0.0

    def _warn(self, message: str, reach: float) -> None:
        if reach > _GROWTH * self._warned:
            self._warned = reach
            warnings.warn(message, RangeWarning, stacklevel=2)

    def in_cell_axes(self, F: Floats) -> Floats:
        """Return the states in the cell's axes, for `model.fields` and `model.error_estimate`."""
        if self.Q is None:
            return F
        if len(self.Q) not in (1, len(F)):
            raise InputError(f"there are {len(self.Q)} orientations for {len(F)} elements.")
        # Turning F − I keeps an undeformed point exactly undeformed, and so free of stress.
        return np.eye(3) + self.Q.mT @ (F - np.eye(3)) @ self.Q

    def reach(self, F: Floats) -> Floats:
        """Return the reach (elements, points) of the states. Up to 1 they are in the range."""
        return self.law.reach(self.in_cell_axes(F))

    def stress(self, F: Floats) -> Floats:
        """Return the stress P (elements, points, 3, 3) of an elastic model."""
        P = self.law.stress(self.in_cell_axes(F))
        return P if self.Q is None else self.Q @ P @ self.Q.mT

    def stress_and_tangent(self, F: Floats) -> tuple[Floats, Floats]:
        """Return the stress P and the tangent A of an elastic model."""
        return self._in_part_axes(*self.law.stress_and_tangent(self.in_cell_axes(F)))

    def step(self, F: Floats, state: Floats, dt: float | None) -> tuple[Floats, Floats, Floats]:
        """Return P, A and the new state, after a step from `state` that takes the time `dt`."""
        if dt is None and self.times:
            raise InputError("this model is viscous, so its material needs dt, the time of a step.")
        P, A, state = self.law.step(self.in_cell_axes(F), state, dt or 0.0)
        return *self._in_part_axes(P, A), state

    def _in_part_axes(self, P: Floats, A: Floats) -> tuple[Floats, Floats]:
        """Rotate a stress and a tangent from the cell's axes into those of the part."""
        if self.Q is None:
            return P, A
        turn = np.einsum("...ia,...jb->...ijab", self.Q, self.Q).reshape(-1, 1, 9, 9)
        turned = turn @ A.reshape(*P.shape[:-2], 9, 9) @ turn.mT
        return self.Q @ P @ self.Q.mT, turned.reshape(A.shape)
