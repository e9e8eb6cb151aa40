"""What a reader is told about the study for which it reads a file."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from rve_contracts.errors import InputError
from rve_contracts.material import Material
from rve_contracts.study import Phases
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers

NO_PHASES = Phases({}, {})
Arrays = dict[str, np.ndarray]
"""Scalar arrays by their names. Each has one value for every cell, or for every point."""


def _is_isotropic(law: Material) -> bool:
    """Test P(F R) = P(F) R for one rotation, under a stretch that loads fibres in any direction."""
    F, R = np.diag([1.02, 1.03, 1.05]), Rotation.from_rotvec([0.5, 0.7, 1.1]).as_matrix()
    P = law.stress(F)
    return bool(np.abs(law.stress(F @ R) - P @ R).max() <= 1e-9 * np.abs(P).max())


@dataclass(frozen=True)
class ReadRequest:
    """The settings of a study that the reader of a `Format` may need.

    Attributes:
        array: the name of the array that holds the phases, from `cell.tag_array` or
            `cell.dataset`. It is None if the study names none.
        coincident: the key `cell.coincident`, which is "merge", "crack" or None.
        phases: the phases of the study, if there is one. Some things in a file matter only for
            some laws: a seam in a void is no crack, and an isotropic law ignores material axes.
    """

    array: str | None = None
    coincident: str | None = None
    phases: Phases = NO_PHASES

    @cached_property
    def anisotropic(self) -> dict[str, list[list[float]]]:
        """The directions of each anisotropic phase, by its name. A plugin's law may have none."""
        found = {}
        for name, law in self.phases.materials.items():
            given = law.constants.get("directions", law.constants.get("direction"))
            if given is not None and law.built_in:
                found[name] = np.reshape(given, (-1, 3)).tolist()
            elif not law.built_in and not _is_isotropic(law):
                found[name] = []
        return found

    def phase_of_elements(self, mesh: Mesh | Grid) -> Integers | None:
        """Return the phase of each element, with −1 for void, or None if the tags do not fit."""
        try:
            return self.phases.of_elements(mesh)
        except InputError:  # it is reported when the cell is built
            return None

    def components(self, name: str, values: np.ndarray) -> Arrays:
        """Split an array of shape (n, c) into its c scalar arrays.

        Vectors and tensors are only searched for material axes, so they give no arrays unless a
        phase is anisotropic.
        """
        if values.shape[1] == 1:
            return {name: values[:, 0]}
        columns = values.T if self.anisotropic else ()
        return {f"{name} (component {k})": column for k, column in enumerate(columns)}
