"""The modal model: branch nets that give the coefficients of the modes."""

from contextlib import AbstractContextManager
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError
from rve_contracts.files.model import TrainingRecord, model_kind
from rve_contracts.files.outputs import StrPath
from rve_contracts.protocols import Outside
from rve_mechanics.tensors import Floats, Reals, polar
from rve_reduced.files.model import StoredModel
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.law.response import Response
from rve_reduced.nets import Nets

if TYPE_CHECKING:
    from homogenize.models.fields import Fields
    from rve_reduced.estimate import Estimator

_FARTHEST_KNOWN = 1.5 + 1e-9  # of the reach
_UNLOADED = 1e-10  # a strain below which the stresses differ by their round-off


class Model(Response, CellModel):
    """The modal stress of a cell, P̄ = R Σ b(U) ⟨Φ_P⟩, its tangent, and the fields inside the cell.

    Attributes:
        path: its file. What grows with the mesh is read from there when it is first needed.
        stored: the content of that file.
    """

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        if model_kind(path) != self.kind:
            raise InputError(f"{path}: is not a modal model. Open it with `homogenize.load`.")
        self.stored = StoredModel(path)
        self.path, self._drawn = self.stored.path, False
        super().__init__(self.stored.mean_net, self.nets.region, outside)

    @cached_property
    def nets(self) -> Nets:
        """The trained functions."""
        return self.stored.nets

    @property
    def survey(self) -> Floats:
        """States (k, 3, 3) across the trained range, on which it did not train."""
        return self.training.survey

    @property
    def training_states(self) -> Floats:
        """The states (n, 3, 3) on which it trains."""
        return self.training.load

    def small(self) -> bytes:
        """The content of a model file without the mesh and the local fields."""
        from rve_reduced.files.small_model import small_model

        return small_model(self.stored)

    def coefficients(self, F: Floats, batch: int = 0) -> tuple[Floats, Floats]:
        """Those of the modes, a (n, r) and b (n, p), at states (n, 3, 3) from a `batch`."""
        strain = self.nets.strain(F)
        return self.nets.fluctuation(strain), self.nets.stress(strain)

    def open(self) -> AbstractContextManager[h5py.File]:
        """The model's file. Raises InputError if another has taken its place since `load`."""
        return self.stored.open()

    def read(self, name: str) -> Any:
        """A dataset of the model's file, or one of the modes that follow from those."""
        match name.strip("/").split("/"):
            case ["modes", "fluctuation" | "stress" as field]:
                return self.modes[field == "stress"]
            case ["sample", "gradient" | "stress" as field]:
                return getattr(self.stored.sample, field)
        return self.stored.read(name)

    @property
    def recipe(self) -> str:
        """The name of the recipe that made it."""
        return self.nets.recipe

    @property
    def training(self) -> TrainingRecord:
        """What training left to judge it by."""
        return self.stored.training

    def hyperelastic(self) -> Hyperelastic:
        """The law that derives from an energy fitted to the modal stress. Use it in solvers.

        >>> model, F = homogenize.load("model.h5"), np.diag([1.02, 1, 1])
        >>> np.allclose(model.hyperelastic().stress(F), model.stress(F), rtol=0, atol=1e-4)
        True
        """
        nets = self.nets
        return Hyperelastic(
            nets.energy, self.region, self.outside, nets.stiff_energy, nets.continuation
        )

    def for_solvers(self) -> Hyperelastic:
        return self.hyperelastic()

    @property
    def modes(self) -> tuple[Floats, Reals]:
        """Those of ũ (nodes, 3, r) and of P (m, 3, 3, p), formed when first asked for."""
        return self.stored.modes

    @cached_property
    def _estimator(self) -> "Estimator":
        from rve_reduced.estimate import estimator_for

        return estimator_for(self.stored.check, self.stored.laws)

    def error_estimate(self, F: ArrayLike, state: ArrayLike | None = None) -> Floats:
        """An estimate, not a bound, of the relative error of the stresses: (..., 3, 3) -> (...).

        It covers the stress field, the modal stress and the hyperelastic law, against finite
        elements on the model's mesh. It is the `field_estimate`, or the gap between the law and the
        modal stress where that is larger. Beyond a reach of 1.5 it is infinite, which says that the
        error is not known.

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
        """The estimated relative error of the stress field alone: (n, 3, 3) -> (n,).

        It is about ‖∂Ψ/∂F(F) − P‖ / ‖P‖ for the model's fields F and P, at about 512 check points.
        On all but small meshes they are not points of the loss. They are not unseen either: the
        default recipe weights its training states by this estimate.
        """
        estimator, parts = self._estimator, [np.zeros(0)]
        for some in (F[k : k + 4096] for k in range(0, len(F), 4096)):
            parts.append(estimator(polar(some)[1], *self.coefficients(some, len(F))))
        return np.concatenate(parts)

    def _gap(self, F: Floats) -> Floats:
        """The distance of the law's stress from the modal one, over the smaller: (n,)."""
        both = copy(self), self.hyperelastic()
        for response in both:
            response.outside = "ignore"
        modal, law = (response.stress(F).reshape(-1, 9) for response in both)
        size = np.linalg.norm([law, modal], axis=2).min(axis=0)
        loaded = np.abs(F.mT @ F - np.eye(3)).max(axis=(1, 2)) > _UNLOADED
        return np.divide(np.linalg.norm(law - modal, axis=1), size, np.zeros(len(F)), where=loaded)

    def fields(self, F: ArrayLike, state: ArrayLike | None = None) -> "Fields":
        """The local fields of states (..., 3, 3): ũ = R Φᵤ a, F = F̄ + ∇ũ and P = R Φ_P b.

        Its time and memory grow with the mesh. The first call goes through the snapshots. A second
        forms the modes, if a quarter of the memory holds them, and from then on calls are many
        times as fast. Raises InputError for a small model, which has no fields.

        >>> model = homogenize.load("model.h5")
        >>> fields = model.fields(np.diag([1.02, 1, 1]))
        >>> fields.P.shape, model.points.shape
        ((32, 3, 3), (32, 3))
        """
        from homogenize.models.fields import fields_with, modes_fit
        from rve_reduced.local_modes import HeldModes

        states, modes = self.checked(F), self.stored.local_modes
        if self._drawn and modes_fit(self.quadrature, *map(len, self.stored.scales)):
            modes = HeldModes(self.quadrature, *self.modes)
        self._drawn = True
        means = self.stored.mean_stress_modes * self.cell.volume / self.weights.sum()
        a, b = self.coefficients(states.reshape(-1, 3, 3))
        return fields_with(states, a, b, self.quadrature, modes, means)
