"""The elastic model, whose branch nets give the coefficients of the modes."""

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError
from rve_contracts.files.model import TrainingRecord, model_kind
from rve_contracts.files.outputs import StrPath
from rve_mechanics.tensors import Floats, Reals, polar
from rve_reduced.files.model import StoredModel
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.law.response import Response

if TYPE_CHECKING:
    from homogenize.models.fields import Fields
    from rve_reduced.estimate import Estimator

_FARTHEST_KNOWN = 1.5 + 1e-9  # the reach beyond which the error is not estimated
_UNLOADED = 1e-10  # a strain below which the stresses differ by their round-off
_BATCH = 4096  # states whose errors are estimated at a time


class Model(CellModel, Response):
    """An elastic model: the modal stress P̄ = R Σ b(U) ⟨Φ_P⟩, its tangent, and the local fields.

    Attributes:
        path: the model's file. What grows with the mesh is read from there when it is first needed.
        stored: the content of the file.
        nets: the trained functions.
    """

    _gave_fields = False

    def _read(self, path: StrPath) -> None:
        if model_kind(path) != self.kind:
            raise InputError(f"{path}: is not a modal model. Open it with `homogenize.load`.")
        self.stored = StoredModel(path)
        self.nets = self.stored.nets
        Response.__init__(self, self.stored.mean_net, self.nets.region, self.outside)

    @property
    def recipe(self) -> str:
        """The name of the recipe that made the model."""
        return self.nets.recipe

    @property
    def training(self) -> TrainingRecord:
        """The record of the training, with its states and its error estimates."""
        return self.stored.training

    @property
    def survey(self) -> Floats:
        """States (k, 3, 3) across the trained range, on which the model was not trained."""
        return self.training.survey

    @property
    def training_states(self) -> Floats:
        """The states (n, 3, 3) on which the model was trained."""
        return self.training.load

    @property
    def modes(self) -> tuple[Floats, Reals]:
        """The modes of ũ (nodes, 3, r) and of P (m, 3, 3, p), formed when first asked for."""
        return self.stored.modes

    def read(self, name: str) -> Any:
        """Return a dataset of the model's file, or one of the modes that follow from those."""
        match name.strip("/").split("/"):
            case ["modes", "fluctuation" | "stress" as field]:
                return self.modes[field == "stress"]
            case ["sample", "gradient" | "stress" as field]:
                return getattr(self.stored.sample, field)
        return self.stored.read(name)

    def small(self) -> bytes:
        """Return the content of a model file without the mesh and the local fields."""
        from rve_reduced.files.small_model import small_model

        return small_model(self.stored)

    def coefficients(self, F: Floats, batch: int = 0) -> tuple[Floats, Floats]:
        """Return the coefficients a (n, r) of the modes of ũ and b (n, p) of the modes of P.

        Args:
            F: the states, (n, 3, 3).
            batch: the size of a larger batch that these states are a part of. A member of a family
                chooses its method by that size.
        """
        strain = self.nets.strain(F)
        return self.nets.fluctuation(strain), self.nets.stress(strain)

    def hyperelastic(self) -> Hyperelastic:
        """Return the law that derives from an energy fitted to the modal stress. Use it in solvers.

        >>> model, F = homogenize.load("model.h5"), np.diag([1.02, 1, 1])
        >>> np.allclose(model.hyperelastic().stress(F), model.stress(F), rtol=0, atol=1e-4)
        True
        """
        nets = self.nets
        return Hyperelastic(
            nets.energy, self.region, self.outside, nets.stiff_energy, nets.continuation
        )

    def for_solvers(self) -> Hyperelastic:
        """Return the hyperelastic law, whose tangent is symmetric."""
        return self.hyperelastic()

    @cached_property
    def _estimator(self) -> "Estimator":
        from rve_reduced.estimate import estimator_for

        return estimator_for(self.stored.check, self.stored.laws)

    def error_estimate(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """Return an estimate (...), not a bound, of the relative error at the states (..., 3, 3).

        The estimate covers the stress field, the modal stress and the hyperelastic law, against
        finite elements on the model's mesh. It is the `field_estimate`, or the gap between the law
        and the modal stress where that is larger. Beyond a reach of 1.5 it is infinite, which says
        that the error is not known.

        >>> model = homogenize.load("model.h5")
        >>> bool(model.error_estimate(np.diag([1.02, 1, 1])) < 0.01)
        True
        """
        states = self.checked(F)
        flat = states.reshape(-1, 3, 3)
        reach, estimate = self.reach(flat), np.full(len(flat), np.inf)
        known = reach <= _FARTHEST_KNOWN
        # Beyond the range the net of ũ drifts, and stiff phases magnify that in the residual.
        of_field = self.field_estimate(flat[known]) / np.maximum(reach[known], 1)
        estimate[known] = np.maximum(of_field, self._gap(flat[known]))
        return estimate.reshape(states.shape[:-2])[()]

    def field_estimate(self, F: Floats) -> Floats:
        """Return the estimated relative error (n,) of the stress field alone, at F (n, 3, 3).

        The estimate is about ‖∂Ψ/∂F(F) − P‖ / ‖P‖ for the model's fields F and P, at about 512
        check points. On all but small meshes those are not points of the loss. They are not unseen
        either: the default recipe weights its training states by this estimate.
        """
        estimator, parts = self._estimator, [np.zeros(0)]
        for some in (F[k : k + _BATCH] for k in range(0, len(F), _BATCH)):
            parts.append(estimator(polar(some)[1], *self.coefficients(some, len(F))))
        return np.concatenate(parts)

    def _gap(self, F: Floats) -> Floats:
        """Return the distance (n,) of the law's stress from the modal one, over the smaller one."""
        both = copy(self), self.hyperelastic()
        for response in both:
            response.outside = "ignore"
        modal, law = (response.stress(F).reshape(-1, 9) for response in both)
        size = np.linalg.norm([law, modal], axis=2).min(axis=0)
        loaded = np.abs(F.mT @ F - np.eye(3)).max(axis=(1, 2)) > _UNLOADED
        return np.divide(np.linalg.norm(law - modal, axis=1), size, np.zeros(len(F)), where=loaded)

    def _whole_modes_fit(self) -> bool:
        """Whether the modes over the whole mesh take less than a quarter of the memory."""
        from rve_contracts.limits import memory, stress_precision  # the elements load slowly

        r, p = map(len, self.stored.scales)
        entries = 9 * len(self.weights) * p
        stress_bytes = entries * np.dtype(stress_precision(entries)).itemsize
        return 8 * 3 * self.quadrature.node_count * r + stress_bytes < memory() / 4

    def fields(self, F: ArrayLike, state: ArrayLike | None = None) -> "Fields":
        """Return the local fields ũ = R Φᵤ a, F = F̄ + ∇ũ and P = R Φ_P b of states (..., 3, 3).

        Time and memory grow with the mesh. The first call goes through the snapshots. A second
        forms the modes, if a quarter of the memory holds them, and from then on calls are many
        times as fast. Raises InputError for a small model, which has no fields.

        >>> model = homogenize.load("model.h5")
        >>> fields = model.fields(np.diag([1.02, 1, 1]))
        >>> fields.P.shape, model.points.shape
        ((32, 3, 3), (32, 3))
        """
        from homogenize.models.fields import rotated_fields
        from rve_reduced.local_modes import HeldModes

        states, modes = self.checked(F), self.stored.local_modes
        if self._gave_fields and self._whole_modes_fit():
            modes = HeldModes(self.quadrature, *self.modes)
        self._gave_fields = True
        a, b = self.coefficients(states.reshape(-1, 3, 3))
        u, P = modes.combined(a.T, b.T).whole()
        # The stored snapshots are rounded. This shift gives the field the modal stress as its mean.
        integral = self.cell.volume * self.stored.mean_stress_modes @ b.T
        P += (integral - np.tensordot(self.weights, P, 1)) / self.weights.sum()
        return rotated_fields(states, self.quadrature, u, P)
