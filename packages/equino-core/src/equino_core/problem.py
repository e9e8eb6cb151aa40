"""What training knows, and what it gives back, whatever the recipe."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from equino_core import sampling
from equino_core.physics import Physics
from equino_core.ranges import short_of
from rve_contracts import hdf5
from rve_contracts.branches import Branch
from rve_contracts.composite import restore_materials
from rve_contracts.errors import InputError, blame
from rve_contracts.estimate import Estimator
from rve_contracts.outputs import StrPath
from rve_contracts.reduced import Sample
from rve_contracts.study import Study
from rve_contracts.tensors import Floats


@dataclass(frozen=True)
class Trained:
    """The nets, which take `strain(U)`, the `states` they learnt from, and arrays to `record`."""

    fluctuation: Branch
    stress: Branch
    strain: Callable[[Floats], Floats]
    states: Floats
    stress_slopes: Floats
    """∂b/∂U at the identity, (6, p)."""
    record: dict[str, Any]


class Problem:
    """Nothing that was solved but the bases, and where paths ended. Raises InputError."""

    def __init__(self, basis: StrPath, study: Study) -> None:
        with hdf5.read(basis, "basis") as file:
            for key, value in json.loads(file.attrs["settings"])["model"].items():
                if value != getattr(study.model, key):
                    raise InputError(
                        f"{basis}: was made with another model.{key} than the study's. "
                        "Run `equino-core basis` again."
                    )
            with blame(basis):
                materials = list(restore_materials(file["cell"]).values())
            sample, check = (Sample.restore(file[name]) for name in ("sample", "check"))
            self.scales = file["modes/fluctuation_scales"][()], file["modes/stress_scales"][()]
            self.mean_modes: Floats = file["modes/mean_stress"][()]
            self.stable = short_of(file["snapshots/limit"][()])
        self.physics, self.estimator = Physics(sample, materials), Estimator(check, materials)
        self.source = sampling.sampler(study)

    def covering(self, count: int) -> Floats:
        """Unsolved paths out to the rim of the stable range."""
        return sampling.shortened(self.source.covering_unsupervised(count), self.stable)

    @cached_property
    def survey(self) -> Floats:
        """Paths over the stable range that do not train."""
        return sampling.shortened(self.source.survey(), self.stable)

    def estimate(self, trained: Trained, paths: Floats) -> Floats:
        """The error estimate at the end of each path."""
        x = trained.strain(paths[:, -1])
        return self.estimator(paths[:, -1], trained.fluctuation(x), trained.stress(x))
