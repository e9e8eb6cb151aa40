"""The list of snapshots, each of which is a solved state or a sensitivity at such a state."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats, Integers

AT_REST = -1
"""The index that stands for the undeformed state."""


@dataclass(frozen=True, eq=False)
class Columns:
    """The k columns of a snapshot matrix, each with its rotation taken out.

    The first j columns are sensitivities, six for each state that has them. The others are states.

    Attributes:
        loads: (k, 3, 3), the direction ∂F̄ of each sensitivity, and then the stretch U of each
            state.
        state: (k,), the solved state that each column belongs to, or `AT_REST`.
        about: (j,), the index of each sensitivity's state among the k − j states, or `AT_REST`.
        values: (k, parameters), the constants of each column, if the cell is a family.
    """

    loads: Floats
    state: Integers
    about: Integers
    values: Floats | None = None

    def subset(self, places: Integers) -> "Columns":
        """Return the columns at the ascending `places`, which include each sensitivity's state."""
        j = len(self.about)
        about = self.about[places[places < j]]
        about = np.where(about == AT_REST, AT_REST, np.searchsorted(places[places >= j] - j, about))
        return Columns(self.loads[places], self.state[places], about)

    @property
    def strain(self) -> Floats:
        """‖U − I‖ of the state that each column belongs to, (k,)."""
        of_states = np.linalg.norm(self.loads[len(self.about) :] - np.eye(3), axis=(1, 2))
        return np.append(np.append(of_states, 0)[self.about], of_states)
