"""The model of a cell with history: a reduced cell that is solved at each step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError, StateError, StepError
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import HISTORY
from rve_contracts.protocols import Outside
from rve_contracts.states import as_states
from rve_mechanics.tensors import Floats, Integers, polar
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.solver import ReducedCell, Steps
from rve_reduced.files.history import StoredHistoryModel
from rve_reduced.law.ranged import Ranged
from rve_reduced.region import Region

if TYPE_CHECKING:
    from homogenize.models.fields import Fields
    from rve_contracts.histories import History

_BATCH = 512  # states whose local stresses are held at a time


class HistoryModel(Ranged, CellModel):
    """The mean stress, tangent and local fields of a cell that yields, relaxes or softens.

    It keeps nothing between calls: the caller holds the `state`, and replaces it when a step is
    accepted. The state of the virgin material is zero.

    Attributes:
        path: its file.
        stored: the content of that file.
    """

    kind = HISTORY
    stored: StoredHistoryModel

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        self.stored = StoredHistoryModel(path)
        self.path = self.stored.path
        super().__init__(self.stored.region, outside)

    @cached_property
    def reduced(self) -> ReducedCell:
        """The reduced cell. Raises InputError if a law needs a plugin that is missing."""
        return ReducedCell(self.stored.tables, self.stored.laws)

    @cached_property
    def fit(self) -> FieldFit:
        """What gives the fields and the estimate, from the stresses at the points."""
        return self.stored.fit

    def small(self) -> bytes:
        """The content of a model file without the mesh and the local fields."""
        return self.stored.small()

    @property
    def state_size(self) -> int:
        """The length of the state of one point of a part."""
        return self.reduced.layout.size

    @property
    def times(self) -> list[float]:
        """The relaxation times of its phases; none if the rate does not matter."""
        return [time for law in self.materials.values() for time in law.times]

    def initial_state(self, shape: int | tuple[int, ...] = ()) -> Floats:
        """That of the virgin material, `(*shape, state_size)`."""
        return np.zeros((*np.atleast_1d(shape).astype(int), self.state_size))

    def _flat(
        self, F: ArrayLike, state: ArrayLike | None, dt: ArrayLike
    ) -> tuple[tuple[int, ...], Floats, Floats, Floats]:
        """The shape of the batch, and the checked arguments with a row for each member."""
        F = as_states(F)
        try:
            old, time = np.asarray(state, np.float64), np.asarray(dt, np.float64)
            shape = np.broadcast_shapes(F.shape[:-2], old.shape[:-1], time.shape)
            fits = old.shape[-1:] == (self.state_size,)
        except (TypeError, ValueError):
            fits = False
        if not fits:
            raise InputError(
                f"this model has history, and needs a state of the shape "
                f"{(*F.shape[:-2], self.state_size)}, from initial_state or the last step, and one "
                "dt or one for each F."
            )
        if not (np.isfinite(time) & (time >= 0)).all():
            raise InputError("dt must be finite, and not negative.")
        if not np.isfinite(old).all():
            raise StateError("the state holds NaN or an infinity. Keep only accepted steps.")
        F = np.broadcast_to(self.checked(F), (*shape, 3, 3)).reshape(-1, 3, 3)
        old = np.broadcast_to(old, (*shape, self.state_size)).reshape(-1, self.state_size)
        return shape, F, old, np.broadcast_to(time, shape).ravel()

    def _solved(self, F: Floats, state: Floats, dt: Floats, local: bool = False) -> Steps:
        steps = self.reduced.step(F, state, dt, local)
        if len(lost := np.flatnonzero(~steps.solved)):
            raise StepError(
                f"the step finds no stable equilibrium for {len(lost)} of {len(F)} states, first "
                f"for state {lost[0]}, at a reach of {self.reach(F[lost[0]]):.3g}. Take a smaller "
                "step. If that does not help, the cell buckles or is far outside its trained range."
            )
        return steps

    def step(self, F: ArrayLike, state: ArrayLike, dt: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """One backward-Euler step from `state` to F (..., 3, 3), in the time `dt`.

        It gives P̄, the exact tangent of the step A[..., i, J, k, L] = ∂P̄_iJ/∂F_kL, and the new
        state, and changes none of its arguments. Raises InputError, or StepError if a state finds
        no stable equilibrium. That and an inverted F are ArithmeticErrors.
        """
        shape, F, state, dt = self._flat(F, state, dt)
        steps = self._solved(F, state, dt)
        return (
            steps.P.reshape(*shape, 3, 3),
            steps.A.reshape(*shape, 3, 3, 3, 3),
            steps.state.reshape(*shape, self.state_size),
        )

    def follow(self, histories: Sequence["History"]) -> Iterator[tuple[Integers, Steps]]:
        """Step along all these paths at once, from the virgin state.

        Each time it gives the rows, were the paths joined, and their results. Where a step is not
        `solved` those are NaN, and its path ends.
        """
        self.checked(np.concatenate([np.zeros((0, 3, 3)), *(h.F for h in histories)]))
        yield from self.reduced.follow([h.F for h in histories], [h.dt for h in histories])

    def energy(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """The stored energy per undeformed volume (...), for the `state` that `step` gave for F."""
        shape, F, state, dt = self._flat(F, state, 0.0)
        return self._solved(F, state, dt).energy.reshape(shape)[()]

    def _fitted(self, F: Floats, state: Floats) -> Iterator[tuple[Steps, Floats, Floats]]:
        """For some rows at a time: the cell under U, its stress coefficients, and the estimate."""
        for rows in (slice(start, start + _BATCH) for start in range(0, len(F), _BATCH)):
            steps = self._solved(polar(F[rows])[1], state[rows], np.zeros(len(F[rows])), local=True)
            yield steps, *self.fit.coefficients(self.reduced, steps)

    def error_estimate(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """An estimate, not a bound, of the stress field's error, for the state that `step` gave.

        It is the distance of the equilibrated field from the stresses of the laws, as a fraction
        of the largest root mean square of P along the path so far. It compares with finite
        elements on the model's mesh, in the same steps. The mean stress is usually several times
        as accurate. The shape is (...).
        """
        shape, F, state, _ = self._flat(F, state, 0.0)
        parts = [estimate for _, _, estimate in self._fitted(F, state)]
        return np.concatenate([[], *parts]).reshape(shape)[()]

    def fields(self, F: ArrayLike, state: ArrayLike | None = None) -> "Fields":
        """The local fields, with the plastic strain, for the `state` that `step` gave for F.

        P is in equilibrium and has the mean P̄. Raises InputError for a small model.
        """
        from homogenize.models.fields import turned_fields

        shape, F, state, _ = self._flat(F, state, 0.0)
        modes, fit, cell = self.stored.history_modes, self.fit, self.reduced
        b, P, new = np.zeros((0, len(fit.scales))), np.zeros((0, 9)), state[:0]
        for steps, more, _ in self._fitted(F, state):
            b, new = np.vstack([b, more]), np.vstack([new, steps.state])
            P = np.vstack([P, steps.P.reshape(-1, 9)])
        of_u = modes.fluctuation.values @ new[:, cell.layout.coefficients].T
        of_P = np.tensordot(modes.stress.values, b.T.astype(np.float32), 1).astype(np.float64)
        missing = P.T.reshape(3, 3, -1) * self.cell.volume - np.tensordot(self.weights, of_P, 1)
        of_P += missing / self.weights.sum()
        internal = {}
        for name, values in cell.internal_fields(new).items():
            field = fit.internal_coefficients(name, values) @ modes.internal[name].values.T
            internal[name] = field.clip(0).reshape(*shape, len(self.weights))
        fields = turned_fields(F.reshape(*shape, 3, 3), self.quadrature, of_u, of_P)
        return replace(fields, internal=internal)

    def buckling_cuts(self) -> Region:
        """Search the trained range for buckling, and return the bounds that leave it out."""
        from rve_reduced.stability.long_waves import cuts_of_cell

        return cuts_of_cell(self.reduced, self.stored.trained_region)

    def for_solvers(self) -> "HistoryModel":
        """Itself: its tangent is symmetric, as that of a step with a potential."""
        return self

    def _refuse(self) -> NoReturn:
        raise InputError(
            f"{self.path.name}: has history, so its stress is no function of F alone. Call "
            "`P, A, state = model.step(F, state, dt)`, from `model.initial_state()` on."
        )

    def stress(self, F: ArrayLike) -> Floats:
        """Raises InputError: the stress depends on the path. Use `step`."""
        self._refuse()

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """Raises InputError, as `stress` does."""
        self._refuse()

    def hyperelastic(self) -> NoReturn:
        """Raises InputError, as `stress` does."""
        self._refuse()
