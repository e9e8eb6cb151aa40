"""The model of a cell with history: a reduced cell that is solved at each step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError, StateError, StepError
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import HISTORY
from rve_contracts.states import as_states
from rve_mechanics.tensors import Floats, Integers, polar
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.solver import ReducedCell, Steps
from rve_reduced.files.history import StoredHistoryModel
from rve_reduced.region import Region

if TYPE_CHECKING:
    from homogenize.models.fields import Fields
    from rve_contracts.histories import History

_BATCH = 512  # states whose local stresses are held at a time


class HistoryModel(CellModel):
    """The mean stress, tangent and local fields of a cell that yields, relaxes or softens.

    The model keeps nothing between calls: the caller holds the `state`, and replaces it when a step
    is accepted. The state of the virgin material is zero.

    Attributes:
        path: the model's file.
        stored: the content of the file.
    """

    kind = HISTORY
    stored: StoredHistoryModel

    def _read(self, path: StrPath) -> None:
        self.stored = StoredHistoryModel(path)
        self.region = self.stored.region

    @cached_property
    def reduced(self) -> ReducedCell:
        """The reduced cell. Raises InputError if a law needs a plugin that is missing."""
        return ReducedCell(self.stored.tables, self.stored.laws)

    @cached_property
    def fit(self) -> FieldFit:
        """The fit that gives the fields and the error estimate from the stresses at the points."""
        return self.stored.fit

    @cached_property
    def state_size(self) -> int:  # type: ignore[override]
        """The number of internal variables at one point of a part."""
        return self.reduced.layout.size

    @cached_property
    def times(self) -> Sequence[float]:  # type: ignore[override]
        """The relaxation times of the phases. There are none if the rate does not matter."""
        return [time for law in self.materials.values() for time in law.times]

    def small(self) -> bytes:
        """Return the content of a model file without the mesh and the local fields."""
        return self.stored.small()

    def _flat(
        self, F: ArrayLike, state: ArrayLike | None, dt: ArrayLike
    ) -> tuple[tuple[int, ...], Floats, Floats, Floats]:
        """Return the shape of the batch, and the checked arguments with one row for each step."""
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
        """Return the steps of the reduced cell. Raises StepError if any of them fails."""
        steps = self.reduced.step(F, state, dt, local)
        if len(lost := np.flatnonzero(~steps.solved)):
            raise StepError(
                f"the step finds no stable equilibrium for {len(lost)} of {len(F)} states, first "
                f"for state {lost[0]}, at a reach of {self.reach(F[lost[0]]):.3g}. Take a smaller "
                "step. If that does not help, the cell buckles or is far outside its trained range."
            )
        return steps

    def step(  # type: ignore[override]  # a default dt would silently make a viscous step sudden
        self, F: ArrayLike, state: ArrayLike, dt: ArrayLike
    ) -> tuple[Floats, Floats, Floats]:
        """Take one backward-Euler step, and return P̄, the tangent of the step and the new state.

        The tangent A[..., i, J, k, L] = ∂P̄_iJ/∂F_kL is exact and symmetric. No argument is changed.
        Raises InputError, or StepError if a state finds no stable equilibrium. A StepError and the
        error for an inverted F are both ArithmeticErrors.

        Args:
            F: the deformation gradients at the end of the step, (..., 3, 3).
            state: the internal variables at its start, (..., state_size).
            dt: the time that the step takes: one number, or one for each F.
        """
        shape, F, state, dt = self._flat(F, state, dt)
        steps = self._solved(F, state, dt)
        return (
            steps.P.reshape(*shape, 3, 3),
            steps.A.reshape(*shape, 3, 3, 3, 3),
            steps.state.reshape(*shape, self.state_size),
        )

    def step_or_nan(self, F: Floats, state: Floats, dt: Floats) -> tuple[Floats, Floats, Floats]:
        """Take n independent steps like `step`, and return NaN for each one that fails.

        The arguments have the shapes (n, 3, 3), (n, state_size) and (n,). They are not checked, and
        states beyond the trained range give no warning.
        """
        steps = self.reduced.step(F, state, dt)
        return steps.P, steps.A, steps.state

    def small_strain_stiffness(self, dt: complex = 0.0) -> Floats:
        """Return the stiffness (6, 6) in Mandel components, of a first small step that takes `dt`.

        For dt = 1/(iω) the result is the complex stiffness at the angular frequency ω.
        """
        return self.reduced.linear_response(dt)[0]

    def follow(self, histories: Sequence["History"]) -> Iterator[tuple[Integers, Steps]]:
        """Step along several paths at once, from the virgin state.

        Each item holds the next step of every path: its row number, counted as if the paths were
        joined end to end, and its results. A step that is not `solved` has NaN, and ends its path.
        """
        self.checked(np.concatenate([np.zeros((0, 3, 3)), *(h.F for h in histories)]))
        yield from self.reduced.follow([h.F for h in histories], [h.dt for h in histories])

    def energy(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """Return the stored energy per undeformed volume (...), with the `state` of a step to F."""
        shape, F, state, dt = self._flat(F, state, 0.0)
        return self._solved(F, state, dt).energy.reshape(shape)[()]

    def _fitted(self, F: Floats, state: Floats) -> Iterator[tuple[Steps, Floats, Floats]]:
        """Yield, batch by batch, the cell under U, its stress coefficients and the estimate."""
        for rows in (slice(start, start + _BATCH) for start in range(0, len(F), _BATCH)):
            steps = self._solved(polar(F[rows])[1], state[rows], np.zeros(len(F[rows])), local=True)
            yield steps, *self.fit.coefficients(self.reduced, steps)

    def error_estimate(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """Return an estimate (...), not a bound, of the error of the stress field.

        `state` is the one that `step` gave for F. The estimate is the distance of the equilibrated
        field from the stresses of the laws, as a fraction of the largest root mean square of P
        along the path so far. It compares with finite elements on the model's mesh, in the same
        steps. The mean stress is usually several times as accurate.
        """
        shape, F, state, _ = self._flat(F, state, 0.0)
        parts = [estimate for _, _, estimate in self._fitted(F, state)]
        return np.concatenate([[], *parts]).reshape(shape)[()]

    def fields(self, F: ArrayLike, state: ArrayLike | None = None) -> "Fields":
        """Return the local fields, with the plastic strain, for the `state` that `step` gave for F.

        P is in equilibrium and has the mean P̄. Raises InputError for a small model.
        """
        from homogenize.models.fields import rotated_fields

        shape, F, state, _ = self._flat(F, state, 0.0)
        modes, fit, cell = self.stored.history_modes, self.fit, self.reduced
        b, mean, new = np.zeros((0, len(fit.scales))), np.zeros((0, 9)), state[:0]
        for steps, more, _ in self._fitted(F, state):
            b, new = np.vstack([b, more]), np.vstack([new, steps.state])
            mean = np.vstack([mean, steps.P.reshape(-1, 9)])
        u = modes.fluctuation.values @ new[:, cell.layout.coefficients].T
        P = np.tensordot(modes.stress.values, b.T.astype(np.float32), 1).astype(np.float64)
        missing = mean.T.reshape(3, 3, -1) * self.cell.volume - np.tensordot(self.weights, P, 1)
        P += missing / self.weights.sum()
        internal = {}
        for name, values in cell.internal_fields(new).items():
            field = fit.internal_coefficients(name, values) @ modes.internal[name].values.T
            internal[name] = field.clip(0).reshape(*shape, len(self.weights))
        fields = rotated_fields(F.reshape(*shape, 3, 3), self.quadrature, u, P)
        return replace(fields, internal=internal)

    def buckling_cuts(self) -> Region:
        """Search the trained range for buckling, and return the bounds that leave it out."""
        from rve_reduced.stability.long_waves import cuts_of_cell

        return cuts_of_cell(self.reduced, self.stored.trained_region)
