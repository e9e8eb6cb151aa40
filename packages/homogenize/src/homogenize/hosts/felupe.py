"""A model as a FElupe material."""

from typing import TYPE_CHECKING, Any

import felupe
import numpy as np
from numpy.typing import ArrayLike

from homogenize.hosts.felupe_mixed import CoupledBody
from homogenize.hosts.part import PartLaw
from rve_contracts.errors import InputError
from rve_contracts.protocols import MaterialModel
from rve_mechanics.tensors import Floats

if TYPE_CHECKING:
    from homogenize.models.modal import Model


def _states(F: Floats) -> Floats:
    """From FElupe's layout (3, 3, points, elements)."""
    if F.shape[:2] != (3, 3):
        raise InputError(
            f"the field gives a {F.shape[0]} x {F.shape[1]} deformation gradient, and the law "
            "needs 3 x 3. On a 2D mesh use felupe.FieldPlaneStrain or felupe.FieldAxisymmetric."
        )
    return F.transpose(3, 2, 0, 1)


class Material(felupe.Material):
    """A material for `felupe.SolidBody`, in three dimensions, plane strain or axisymmetry.

    It is the model's hyperelastic law, or its modal stress if `modal`. `orientation` is one
    rotation (3, 3) or one for each element, as `homogenize.orientation` makes them. An inverted
    iterate raises an ArithmeticError, on which `felupe.CutbackPlugin` takes a smaller step.

    A model with history keeps its state in the body's `results.statevars`. A viscous one needs
    `dt`, the time of each substep; `felupe.Step(ramp={material: times})` gives each its own.

    >>> field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube()), dim=3)])
    >>> solid = felupe.SolidBody(Material(homogenize.load("model.h5")), field)
    >>> solid.assemble.matrix().shape
    (24, 24)
    """

    def __init__(
        self,
        model: MaterialModel,
        orientation: ArrayLike | None = None,
        modal: bool = False,
        dt: float | None = None,
    ) -> None:
        self.part, self.dt = PartLaw(model, orientation, modal), dt
        self._asked: tuple[Any, ...] = ()
        super().__init__(self._stress, self._elasticity, self.part.state_size)

    def update(self, dt: float) -> None:
        """Set the time of the next substep."""
        self.dt = float(dt)

    def _step(self, x: list[Any]) -> tuple[Floats, Floats, Floats]:
        """One step gives stress and tangent. FElupe reuses its buffers, so values are compared."""
        asked: tuple[Any, ...] = _states(x[0]), x[-1].T, self.dt
        if not self._asked or not all(
            np.array_equal(*pair) for pair in zip(asked, self._asked, strict=True)
        ):
            self._answer = self.part.step(*asked)
            self._asked = asked[0].copy(), asked[1].copy(), self.dt
        return self._answer

    def _stress(self, x: list[Any], **_: Any) -> list[Any]:
        if not self.part.state_size:
            return [self.part.stress(_states(x[0])).transpose(2, 3, 1, 0).copy(), x[-1]]
        P, _A, state = self._step(x)
        return [P.transpose(2, 3, 1, 0).copy(), state.copy().T]

    def _elasticity(self, x: list[Any], **_: Any) -> list[Any]:
        if self.part.state_size:
            _P, A, _state = self._step(x)
        else:
            _P, A = self.part.stress_and_tangent(_states(x[0]))
        return [A.transpose(2, 3, 4, 5, 1, 0).copy()]


def nearly_incompressible_body(
    model: "Model", field: Any, orientation: ArrayLike | None = None
) -> felupe.SolidBodyNearlyIncompressible:
    """A body of a rubber composite, with one pressure an element, so that it does not lock.

    The law's volumetric part goes to those pressures, and the rest to the integration points.
    Raises InputError if the law has no such part.

    >>> field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube()), dim=3)])
    >>> nearly_incompressible_body(homogenize.load("model.h5"), field)
    Traceback (most recent call last):
    rve_contracts.errors.InputError: this law has no volumetric part ...
    """
    if model.state_size:
        raise InputError(
            "a model with history has no volumetric part of its own. Give its Material to "
            "felupe.ThreeFieldVariation, on felupe.FieldsMixed."
        )
    law, modulus, beta = model.hyperelastic().split_volume(coupled=True)
    rest = Material(law, orientation)
    if not beta:
        return felupe.SolidBodyNearlyIncompressible(rest, field, bulk=modulus)
    axes = np.eye(3)[None] if rest.part.Q is None else rest.part.Q[:, 0]
    return CoupledBody(rest, field, modulus, beta, axes[..., 2])
