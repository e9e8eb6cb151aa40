"""A model as a FElupe material."""

import warnings
from contextlib import suppress
from typing import Any

import felupe
import numpy as np
from numpy.typing import ArrayLike

from homogenize.hosts.felupe_caller import find_caller
from homogenize.hosts.felupe_clock import Clock
from homogenize.hosts.felupe_mixed import CoupledBody, VolumeState
from homogenize.hosts.locking import LockingWarning, locking
from homogenize.hosts.part import ROUND_OFF, PartLaw, is_at_rest
from rve_contracts.errors import InputError
from rve_contracts.protocols import MinimalModel, completed
from rve_mechanics.tensors import Floats


def _states(F: Floats) -> Floats:
    """Return F (elements, points, 3, 3), from FElupe's layout (3, 3, points, elements)."""
    if F.shape[:2] != (3, 3):
        raise InputError(
            f"the field gives a {F.shape[0]} x {F.shape[1]} deformation gradient, and the law "
            "needs 3 x 3. On a 2D mesh use felupe.FieldPlaneStrain or felupe.FieldAxisymmetric."
        )
    F = F.transpose(3, 2, 0, 1)
    return np.broadcast_to(np.eye(3), F.shape).copy() if is_at_rest(F) else F


def _has_linear_displacement_elements(body: Any) -> bool:
    """Whether `body` has no pressures, and linear elements without reduced integration."""
    if not isinstance(body, felupe.SolidBody) or len(body.field.fields) > 1:
        return False
    region = body.field.region
    nodes, dimension = region.element.points.shape
    if nodes == dimension + 1:
        return True
    is_box = bool((np.abs(region.element.points) == 1).all())  # its nodes are all at corners
    return is_box and region.quadrature.npoints > 1


def _advice(part: PartLaw) -> str:
    """Return a sentence that names the body which suits a nearly incompressible law."""
    body = "felupe.SolidBody(felupe.ThreeFieldVariation(material), felupe.FieldsMixed(region, n=3))"
    with suppress(InputError):
        part.law.split_volume()
        body = "homogenize.hosts.felupe.nearly_incompressible_body(model, field, orientation)"
    return f"Use {body}, on hexahedra or quadrilaterals."


class Material(felupe.Material):
    """A material for `felupe.SolidBody`, in three dimensions, plane strain or axisymmetry.

    An elastic model acts by its hyperelastic law, or by its modal stress if `modal`. `orientation`
    is one rotation (3, 3) or one for each element, as `homogenize.orientation` makes them. An
    inverted iterate raises an ArithmeticError, on which `felupe.CutbackPlugin` cuts the step.

    A model with history keeps its state in the body's `results.statevars`. A viscous one needs
    either `time` or `dt`. With `time`, the time at the start, `felupe.Step(ramp={material: times})`
    gives the absolute time at the end of each substep. `dt` is the duration of every substep, and
    a ramp then gives each substep its own. The parts of a cut substep share its duration, and no
    time passes in plots or other post-processing.

    A nearly incompressible model in a plain body of linear elements gives a `LockingWarning`,
    which names the body to use.

    >>> field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube()), dim=3)])
    >>> solid = felupe.SolidBody(Material(homogenize.load("model.h5")), field)
    >>> solid.assemble.matrix().shape
    (24, 24)
    """

    def __init__(
        self,
        model: MinimalModel,
        orientation: ArrayLike | None = None,
        modal: bool = False,
        dt: float | None = None,
        time: float | None = None,
    ) -> None:
        self.part, self._clock = PartLaw(model, orientation, modal), Clock(dt, time)
        self._may_lock = True
        self._last: tuple[tuple[Any, ...], Any] = (), None
        super().__init__(self._stress, self._elasticity, self.part.state_size)

    @property
    def dt(self) -> float | None:
        """The duration of the next substep."""
        return self._clock.dt

    @dt.setter
    def dt(self, dt: float | None) -> None:
        self._clock.dt, self._clock.time = dt, None

    @property
    def time(self) -> float | None:
        """The time at the end of the substep, if the material was made with a `time`."""
        return self._clock.time

    def update(self, dt: float) -> None:
        """Set the duration of the next substep, or its end if the material was made with `time`."""
        self._clock.update(dt, find_caller())

    def _check_elements(self, count: int) -> None:
        """Refuse a chunk of oriented elements, and warn once if the calling body locks."""
        if self.part.Q is not None and len(self.part.Q) not in (1, count):
            body = find_caller().body
            if body is not None and body.field.region.mesh.ncells == len(self.part.Q):
                raise InputError(
                    f"FElupe's {type(body.umat).__name__} evaluates the elements in chunks, so "
                    "their orientations are not known. Set solid.umat.chunksize = None."
                )
        if not self._may_lock or not _has_linear_displacement_elements(find_caller().body):
            return
        self._may_lock = False
        if cause := locking(self.part):
            warnings.warn(f"{cause} {_advice(self.part)}", LockingWarning, stacklevel=2)

    def _step(self, x: list[Any]) -> tuple[Floats, Floats, Floats]:
        """Return the stress, the tangent and the new state, which one step gives together.

        FElupe asks for the stress and the tangent in two calls, and reuses its buffers. So the last
        answer is kept, with a copy of what was asked.
        """
        F, state = _states(x[0]), x[-1].T
        dt: Any = self._clock.duration(find_caller()) if self.part.times else 0.0
        asked, answer = self._last
        if not asked or not all(map(np.array_equal, (F, state, dt), asked)):
            P, A, new = self.part.step(F, state, dt)
            if is_at_rest(F) and np.abs(P).max() < ROUND_OFF * np.abs(A).max():
                P = np.zeros_like(P)  # the part is back from an elastic load
            answer = P, A, new
            self._last = (F.copy(), state.copy(), dt), answer
        return answer

    def _stress(self, x: list[Any], **_: Any) -> list[Any]:
        self._check_elements(x[0].shape[-1])
        if not self.part.state_size:
            return [self.part.stress(_states(x[0])).transpose(2, 3, 1, 0).copy(), x[-1]]
        P, _A, state = self._step(x)
        return [P.transpose(2, 3, 1, 0).copy(), state.copy().T]

    def _elasticity(self, x: list[Any], **_: Any) -> list[Any]:
        self._check_elements(x[0].shape[-1])
        if self.part.state_size:
            _P, A, _state = self._step(x)
        else:
            _P, A = self.part.stress_and_tangent(_states(x[0]))
        return [A.transpose(2, 3, 4, 5, 1, 0).copy()]


def nearly_incompressible_body(
    model: MinimalModel, field: Any, orientation: ArrayLike | None = None
) -> felupe.SolidBodyNearlyIncompressible:
    """Return a body of a rubber composite with one pressure in each element, against locking.

    The law's volumetric part goes to those pressures, and the rest to the integration points.
    Raises InputError if the law has no such part.

    >>> field = felupe.FieldContainer([felupe.Field(felupe.RegionHexahedron(felupe.Cube()), dim=3)])
    >>> nearly_incompressible_body(homogenize.load("model.h5"), field)
    Traceback (most recent call last):
    rve_contracts.errors.InputError: this law has no volumetric part ...
    """
    law, modulus, beta = completed(model.for_solvers()).split_volume(coupled=True)
    rest = Material(law, orientation)
    if not beta:
        return felupe.SolidBodyNearlyIncompressible(rest, field, modulus, VolumeState(field))
    axes = np.eye(3)[None] if rest.part.Q is None else rest.part.Q[:, 0]
    return CoupledBody(rest, field, modulus, beta, axes[..., 2])
