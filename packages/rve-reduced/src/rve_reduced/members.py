"""What an elastic family asks of the package that trains its members."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from rve_contracts.family import Family, Values
from rve_contracts.files.model import TrainingRecord
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Booleans, Floats
from rve_reduced.estimate import Estimator
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.nets import Nets
from rve_reduced.region import Region


class MemberStates(NamedTuple):
    """The minima of a member's loss at n states. If any was not found, only `reached` is valid.

    Attributes:
        reached: (n,), whether a minimum was found.
        a: (n, r), the coefficients of the fluctuation modes.
        b: (n, p), the coefficients of the stress modes.
        P: (n, 9), the mean stress.
        A: (n, 9, 9), the mean tangent; it is empty if it was not asked for.
    """

    reached: Booleans
    a: Floats
    b: Floats
    P: Floats
    A: Floats


class TrainedMember(Protocol):
    """A member of an elastic family. Each part is trained when it is first asked for."""

    warnings: list[str]
    """What the user should know of the law, once that is made."""

    @property
    def has_law(self) -> bool:
        """Whether the `law` has been made."""

    @property
    def law(self) -> Hyperelastic:
        """The hyperelastic law, in this member's own range."""

    @property
    def cuts(self) -> Region:
        """The bounds at which the law loses ellipticity, or is not accurate."""

    @property
    def nets(self) -> Nets:
        """The trained functions."""

    @property
    def record(self) -> TrainingRecord:
        """The record of the training of the `nets`."""

    @property
    def stiffness(self) -> Floats:
        """The stiffness at the identity, (6, 6) in Mandel components. It needs no training."""

    @property
    def estimator(self) -> Estimator:
        """The estimator of the error of the stress field."""

    def solve(self, F: Floats, tangent: bool) -> MemberStates:
        """Minimize the loss at the states F (n, 3, 3). This needs no training."""


class ElasticSubject(Protocol):
    """A cell that gives the stresses of one member after another, at the same n states."""

    tolerance: float
    """Newton's method stops at a smaller correction of F. The remaining error is its square."""

    def take(self, values: Values) -> Floats:
        """Switch to this member, and return its tangent at rest, (9, 9)."""

    def respond(self, F: Floats) -> tuple[Floats, Floats]:
        """Return P (n, 9) and A (n, 9, 9) at F (n, 3, 3). A failure is NaN or NoEquilibrium."""

    def changes(self, others: Sequence[Values]) -> Floats:
        """Return the changes of P (n, 9, d) at the last states, for d members near this one."""


class FamilyTraining(Protocol):
    """The trainer of the members in one file of an elastic family, which its recipe provides."""

    def member(self, laws: Sequence[PhaseLaw]) -> TrainedMember:
        """Return the member whose phases have these laws."""

    def subject(self, family: Family, tangent: bool) -> ElasticSubject:
        """Return the cell for simulated tests of a `family` that lies within the stored one."""
