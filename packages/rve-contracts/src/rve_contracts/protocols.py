"""The interfaces through which one package uses the objects of another."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats, Integers

Outside = Literal["warn", "error", "ignore"]
"""What a model does at a state beyond its trained range."""


class Assembler(Protocol):
    """Integrals over a mesh of one kind of element, with no constraints.

    Nodes and integration points are numbered as in the `Quadrature` that the assembler was made
    from.
    """

    pattern: tuple[Integers, Integers]
    """The row node and the column node of each block of `stiffness`. Repeated pairs add up."""

    def force(self, P: Floats) -> Floats:
        """Return the nodal forces ∫ P : ∇v dV (nodes, 3) for the stresses P (m, 3, 3)."""

    def stiffness(self, A: Floats) -> Floats:
        """Return the blocks (blocks, 3, 3) of ∫ ∇v : A : ∇u dV, for tangents (m, 3, 3, 3, 3)."""


class MinimalModel(Protocol):
    """The members that a model of your own needs, for the analyses and hosts of `homogenize`.

    The class need not derive from this protocol. It may add any member of `MaterialModel`. A model
    with history must add `state_size` and `step`, and `times` if it is viscous.

    Deformation gradients F have the shape (..., 3, 3). A model keeps nothing between calls. Copy it
    with `copy.copy` before you set its `outside` or its `warn`.
    """

    kind: str
    """The name by which model files, exporters and scorers know this kind of model."""
    outside: Outside
    """What the model does at a state beyond its trained range."""

    def stress(self, F: ArrayLike) -> Floats:
        """Return the mean first Piola–Kirchhoff stress P̄ (..., 3, 3)."""

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """Return the mean stress P̄ (..., 3, 3) and A[..., i, J, k, L] = ∂P̄_iJ/∂F_kL."""

    def reach(self, F: ArrayLike) -> Floats:
        """Return the factor (...) by which the trained range must be scaled to hold each F."""

    def warn(self, message: str, reach: float) -> None:
        """Tell the user of states beyond the trained range, the farthest of them at `reach`."""

    def for_solvers(self) -> "MinimalModel":
        """Return the form of the model that a solver should use, which may be the model itself."""


class MaterialModel(MinimalModel, Protocol):
    """The mean response of a cell, as hosts, analyses and exporters use it.

    A class that derives from this protocol inherits most of its members. It must give `kind`,
    `outside`, `reach` and `warn`, all but the first of which `homogenize.CellModel` supplies. An
    elastic model then adds `stress_and_tangent`. A model with history adds `state_size` and `step`
    instead, and `times` if it is viscous. `completed` gives the same defaults to any other class.
    """

    state_size: int = 0
    """The number of internal variables at one point of a part. It is zero without history."""
    times: Sequence[float] = ()
    """The relaxation times of the material. There are none if the rate does not matter."""

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """Return the mean stress P̄ (..., 3, 3) and A[..., i, J, k, L] = ∂P̄_iJ/∂F_kL.

        A model with history raises InputError, because its stress depends on the path.
        """
        raise InputError(
            "this model has history, so its stress is no function of F alone. Call "
            "`P, A, state = model.step(F, state, dt)`, from `model.initial_state()` on."
        )

    def stress(self, F: ArrayLike) -> Floats:
        """Return the mean first Piola–Kirchhoff stress P̄ (..., 3, 3).

        A model with history raises InputError, because its stress depends on the path.
        """
        return self.stress_and_tangent(F)[0]

    def initial_state(self, shape: int | tuple[int, ...] = ()) -> Floats:
        """Return the state of the virgin material, of the shape `(*shape, state_size)`."""
        return np.zeros((*np.atleast_1d(shape).astype(int), self.state_size))

    def step(
        self, F: ArrayLike, state: ArrayLike | None = None, dt: ArrayLike = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """Take one step to F, and return P̄, the tangent of the step and the new state.

        An elastic model ignores `state` and `dt`, and its new state is empty. A model with history
        requires both. A step that finds no equilibrium raises an ArithmeticError.

        Args:
            F: the deformation gradients at the end of the step, (..., 3, 3).
            state: the internal variables at its start, (..., state_size).
            dt: the time that the step takes: one number, or one for each F.

        >>> model = homogenize.load("model.h5")
        >>> P, A, state = model.step(np.diag([1.02, 1, 1]), model.initial_state(), 1.0)
        >>> P.shape, state.shape
        ((3, 3), (0,))
        """
        P, A = self.stress_and_tangent(F)
        return P, A, self.initial_state(P.shape[:-2])

    def step_or_nan(self, F: Floats, state: Floats, dt: Floats) -> tuple[Floats, Floats, Floats]:
        """Take n independent steps like `step`, and return NaN for each one that fails.

        The arguments have the shapes (n, 3, 3), (n, state_size) and (n,). A model need not check
        them, nor report states beyond its range.
        """
        with suppress(ArithmeticError):
            return self.step(F, state, dt)
        P, A, new = (np.full(shape, np.nan) for shape in (F.shape, (*F.shape, 3, 3), state.shape))
        for k in range(len(F)):
            with suppress(ArithmeticError):
                P[k], A[k], new[k] = self.step(F[k], state[k], dt[k])
        return P, A, new

    def small_strain_stiffness(self, dt: complex = 0.0) -> Floats:
        """Return the stiffness (6, 6) in Mandel components, of a first small step that takes `dt`.

        A viscous model may take dt = 1/(iω), and then gives its complex stiffness at the angular
        frequency ω. The inherited method raises InputError for such a dt.
        """
        if dt.imag:
            raise InputError(f"a model of the kind '{self.kind}' has no storage and loss moduli.")
        A = self.step(np.eye(3), self.initial_state(), dt.real)[1]
        return CellModuli.of_tangent(A).stiffness

    def energy(self, F: ArrayLike) -> Floats:
        """Return the energy per undeformed volume (...). Raises InputError if there is none."""
        raise InputError(
            "this form of the model has no energy. Take `model.hyperelastic()`, and in a host "
            "leave out modal=True."
        )

    def error_estimate(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """Return the estimated relative error (...) of the stresses. Infinity means unknown."""
        return np.full(np.shape(F)[:-2], np.inf)[()]

    def split_volume(self, coupled: bool = False) -> tuple["MaterialModel", float, float]:
        """Return the rest, K and β of W = K/2 (J − 1 + β (λ₃ − 1))² + rest, for mixed elements.

        β is zero unless `coupled`. Raises InputError if the model has no such volumetric part.
        """
        raise InputError(
            "this model has no volumetric part of its own; only the hyperelastic law of a rubber "
            "has one. In FElupe, give its Material to felupe.ThreeFieldVariation, on "
            "felupe.FieldsMixed."
        )

    def for_solvers(self) -> "MaterialModel":
        """Return the form of the model that a solver should use, which may be the model itself."""
        return self


class _CompletedModel(MaterialModel):
    """The members of a model that does not derive from `MaterialModel`, over the default ones."""

    def __init__(self, model: MinimalModel) -> None:
        for name in ("kind", "outside", *dir(MaterialModel)):
            if not name.startswith("_") and hasattr(model, name):
                setattr(self, name, getattr(model, name))


def completed(model: Any) -> MaterialModel:
    """Return a `MinimalModel` with the defaults of `MaterialModel` for the members that it lacks.

    A model that derives from `MaterialModel` is returned itself. Any other is wrapped, so set its
    `outside` or its `warn` before this call.
    """
    if MaterialModel in type(model).__mro__:
        return model
    return _CompletedModel(model)  # type: ignore[abstract]
