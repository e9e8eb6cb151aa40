"""The interface between the stepping along a path and a discretized cell.

`CellSolver` chooses the load steps, and asks a `Problem` for the equilibrium after each. A plugin
that offers a `SolutionMethod` implements `Problem` with the types of this module. Every load that
a `Problem` sees is a stretch U, because `CellSolver` takes the rotation out.
"""

from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from rve_contracts.files.onset import UNSTABLE, Onset
from rve_mechanics.tensors import MANDEL, Floats, to_mandel

Need = Literal["stress", "tangent", "sensitivities"]
"""The results that are wanted of an equilibrium. Each value includes the values before it."""

UNIFORM_INPUTS = ("dt",)
"""The attributes of an `Increment` that every law takes as inputs of the same names."""

INVERTED = "an element inverts"
BEYOND_LAW = "a phase is strained beyond the limit of its law"
DIVERGED = "Newton's method does not converge"
_SPINS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])


@dataclass(frozen=True)
class Increment:
    """One load step, with all that the laws need beside their local F.

    Attributes:
        load: the stretch U at the end of the step, (3, 3).
        internal: the laws' internal variables at the start of the step.
        dt: the duration of the step.
    """

    load: Floats
    internal: Floats
    dt: float = 0.0

    @property
    def law_inputs(self) -> dict[str, float]:
        """The inputs that all points share, by their names in `rve_mechanics.laws.inputs`."""
        return {name: getattr(self, name) for name in UNIFORM_INPUTS}

    @property
    def strain(self) -> float:
        """The strain to which tolerances refer: |U − I|, plus 0.01 if the laws have history.

        A cell with history can be strained locally even where U is the identity.
        """
        return float(np.linalg.norm(self.load - np.eye(3))) + (0.01 if self.internal.size else 0.0)


@dataclass(frozen=True)
class State:
    """An equilibrium of the cell.

    Attributes:
        load: the stretch U, (3, 3).
        x: the unknowns, in a layout that the `Problem` chooses.
        internal: the laws' internal variables, from which the next step starts. The array has at
            least two axes, and no entries if the laws have no history.
        energy: the mean stored energy.
        mean_stress: P̄, (3, 3).
        mean_tangent: Ā = ∂P̄/∂F̄, (3, 3, 3, 3). It is NaN if it has not been computed.
        sensitivity: ∂x/∂U in the six directions of MANDEL, (6, unknowns). It is empty if it has
            not been computed.
        iterations: the number of Newton iterations that led to this state.
    """

    load: Floats
    x: Floats
    internal: Floats
    energy: float = 0.0
    mean_stress: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    mean_tangent: Floats = field(default_factory=lambda: np.full((3, 3, 3, 3), np.nan))
    sensitivity: Floats = field(default_factory=lambda: np.zeros(0))
    iterations: int = 0

    @property
    def held(self) -> Increment:
        """The increment that stays at this state and takes no time. It gives the tangent here."""
        return Increment(self.load, self.internal)

    def rate(self, direction: Floats) -> Floats:
        """Return ∂x/∂U : `direction`, for a symmetric direction (3, 3)."""
        return to_mandel(direction) @ self.sensitivity


class StepFailure(Exception):
    """A load was not reached from this start, but a shorter step may succeed.

    The message says why. `CellSolver` sets the attributes when shorter steps fail too.

    Attributes:
        limit: the farthest stretch that was reached, (3, 3).
        last: the last equilibrium that was found.
    """

    limit: Floats
    last: State


class NotPositive(StepFailure):
    """The tangent is not positive definite, so the state is unstable."""

    def __str__(self) -> str:
        return UNSTABLE


class NotConverged(StepFailure):
    """An iterative linear solver ran out of iterations, or broke down."""

    def __str__(self) -> str:
        return "the linear solver does not converge"


class Problem(Protocol):
    """A discretized cell that finds stable equilibria.

    Creating one raises NotPositive if a part of the cell can move without straining.
    """

    rest: State
    """The undeformed state, from which every path starts."""

    def begin(self) -> None:
        """Prepare for a new path, so that its result does not depend on earlier paths."""

    def step(self, before: State | None, last: State, increment: Increment, need: Need) -> State:
        """Return the equilibrium at the end of the `increment`, or raise StepFailure.

        `last` is the latest equilibrium, and `before` is the one before it, if there is one.
        """

    def restored(self, state: State, need: Need) -> State:
        """Return a known equilibrium again, with the results that are needed now.

        The `state` is either `rest` or belongs to a cell without history. Raises StepFailure.
        """

    def fluctuation(self, x: Floats) -> Floats:
        """Return the nodal field ũ (n, 3) of the unknowns x, with zero mean over the solid.

        The map is linear, and is also applied to the rows of a state's `sensitivity`.
        """

    def onset_near(self, state: State) -> Onset | None:
        """Return how the cell buckles, if buckling is why no step from the `state` succeeded."""


def whole_tangent(between: Floats, load: Floats, mean_stress: Floats) -> Floats:
    """Return Ā (3, 3, 3, 3) from its values (6, 6) `between` the symmetric tensors of MANDEL.

    The three spins dF̄ = W F̄ complete the basis. For them, objectivity gives dP̄ = W P̄.
    """
    directions = np.vstack([MANDEL, _SPINS @ load]).reshape(9, 9)
    form = np.empty((9, 9))
    form[:6, :6] = between
    form[:, 6:] = directions @ (_SPINS @ mean_stress).reshape(3, 9).T
    form[6:, :6] = form[:6, 6:].T
    dual = np.linalg.inv(directions)
    return (dual @ form @ dual.T).reshape(3, 3, 3, 3)
