"""A trained model."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from homogenize.response import Hyperelastic, Outside, Response
from rve_contracts import hdf5
from rve_contracts.errors import InputError, blame
from rve_contracts.outputs import StrPath
from rve_contracts.reduced import Nets, Sample
from rve_contracts.tensors import Floats, polar

if TYPE_CHECKING:
    from homogenize.local import Fields
    from rve_contracts.cell import Cell
    from rve_contracts.estimate import Estimator
    from rve_contracts.material import Material
    from rve_contracts.quadrature import Quadrature


class Model(Response):
    """The modal mean stress of a cell, its tangent, and the fields inside the cell.

    What grows with the mesh is read from the file when it is first needed.
    """

    def __init__(self, path: StrPath, outside: Outside = "warn") -> None:
        self.path = Path(path).absolute()
        with hdf5.read(path, "model") as file:
            self._identity = file.attrs["identity"]
            self.nets = Nets.restore(file["nets"])
            mean = self.nets.stress.followed_by(file["modes/mean_stress"][()].reshape(9, -1).T)
        super().__init__(mean, self.nets.region, outside)

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """The model's file. Raises InputError if another has taken its place since `load`."""
        with hdf5.read(self.path, "model") as file:
            if file.attrs["identity"] != self._identity:
                raise InputError(f"{self.path}: has changed since it was loaded. Load it again.")
            yield file

    def read(self, name: str) -> Any:
        """A dataset of the model's file."""
        with self.open() as file:
            return file[name][()]

    @property
    def recipe(self) -> str:
        return self.nets.recipe

    def hyperelastic(self) -> Hyperelastic:
        """The law that derives from an energy, for use in solvers."""
        return Hyperelastic(self.nets.energy, self.region, self.outside)

    @cached_property
    def cell(self) -> "Cell":
        from rve_contracts.cell import Cell

        with self.open() as file:
            return Cell.restore(file["cell"])

    @cached_property
    def quadrature(self) -> "Quadrature":
        from rve_contracts.quadrature import Quadrature

        return Quadrature(self.cell.mesh)

    @property
    def points(self) -> Floats:
        """All the integration points (m, 3), in the coordinates of the mesh."""
        return self.quadrature.points

    @property
    def weights(self) -> Floats:
        """The volume (m,) that each point stands for."""
        return self.quadrature.weights

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Those of ũ (nodes, 3, r) and of P (m, 3, 3, p)."""
        return self.read("modes/fluctuation"), self.read("modes/stress")

    @cached_property
    def materials(self) -> dict[str, "Material"]:
        """The law of each phase. Raises InputError if one needs a plugin that is missing."""
        from rve_contracts.composite import restore_materials

        with self.open() as file, blame(self.path):
            return restore_materials(file["cell"])

    @cached_property
    def _estimator(self) -> "Estimator":
        from rve_contracts.estimate import Estimator

        with self.open() as file:
            check = Sample.restore(file["check"])
        return Estimator(check, list(self.materials.values()))

    def error_estimate(self, F: ArrayLike) -> Floats:
        """The estimated relative error of the stress field, as a fraction: (..., 3, 3) -> (...).

        It is the mismatch between the modal stress and the laws' stress of the modal deformation,
        at points that training never saw. It compares with finite elements on the model's mesh.
        """
        states = self.checked(F)
        flat = states.reshape(-1, 3, 3)
        estimate = np.empty(len(flat))
        for rows in (slice(k, k + 4096) for k in range(0, len(flat), 4096)):
            strain = self.nets.strain(flat[rows])
            a, b = self.nets.fluctuation(strain), self.nets.stress(strain)
            estimate[rows] = self._estimator(polar(flat[rows])[1], a, b)
        # Beyond the range the net of ũ drifts, and stiff phases magnify that in the mismatch.
        return estimate.reshape(states.shape[:-2]) / np.maximum(self.reach(states), 1)

    def fields(self, F: ArrayLike) -> "Fields":
        """F and P at `points`, and ũ at the nodes, for states (..., 3, 3)."""
        from homogenize.local import rebuild

        return rebuild(self.checked(F), self.nets, self.quadrature, *self.modes)


def load(path: StrPath, outside: Outside = "warn") -> Model:
    """Open a model file. Raises InputError.

    States outside the trained range give one RangeWarning for each call; `outside` may make that
    an "error", or "ignore" it.
    """
    return Model(path, outside)
