"""What each snapshot is: a solved state, or a sensitivity at one."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats, Integers

AT_REST = -1
"""In place of a state: the identity."""


@dataclass(frozen=True, eq=False)
class Columns:
    """k snapshots, turned back to their stretch U. The first j are sensitivities, six a state.

    Attributes:
        loads: (k, 3, 3), the direction ∂F̄ of each sensitivity, and then the U of each state.
        state: (k,), the solved state that each belongs to, or AT_REST.
        about: (j,), for each sensitivity its state's place among the k − j others, or AT_REST.
        values: (k, parameters), the constants of each, if they are of a family.
    """

    loads: Floats
    state: Integers
    about: Integers
    values: Floats | None = None

    def subset(self, places: Integers) -> "Columns":
        """Those at ascending `places`, which hold the state of each sensitivity among them."""
        j = len(self.about)
        about = self.about[places[places < j]]
        about = np.where(about == AT_REST, AT_REST, np.searchsorted(places[places >= j] - j, about))
        return Columns(self.loads[places], self.state[places], about)

    @property
    def strain(self) -> Floats:
        """‖U − I‖ of the state that each belongs to, (k,)."""
        of_states = np.linalg.norm(self.loads[len(self.about) :] - np.eye(3), axis=(1, 2))
        return np.append(np.append(of_states, 0)[self.about], of_states)
