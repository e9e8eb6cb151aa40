"""The model file of an elastic family. It holds no nets, because each member trains its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, MODAL
from rve_mechanics.tensors import Floats
from rve_reduced.chart import Chart
from rve_reduced.files.basis import StoredBasis
from rve_reduced.files.model import SUMMARY, StoredModel, write_model_file
from rve_reduced.files.nets import chart_entries, restore_chart
from rve_reduced.region import Region

_OF_LOSS = ("sample/gradient", "sample/stress", "sample/carried", "modes/mean_strains")
_OF_BASIS = (*SUMMARY, "check", *_OF_LOSS)


@dataclass(frozen=True, eq=False)
class TrainingLoads:
    """The loads on which each member trains, and the sizes of its polynomials.

    Attributes:
        paths: (n, steps, 3, 3). Their order is random, so the first few cover the range too.
        survey: (k, 3, 3), other states across the range, at which the error is estimated.
        chart: the coordinates of the nets, if the range may be thin.
        degree: the degree of the nets.
        energy_degree: the degree of the hyperelastic law.
    """

    paths: Floats
    survey: Floats
    chart: Chart | None
    degree: int
    energy_degree: int


@dataclass(frozen=True, eq=False)
class FamilyErrorSamples:
    """Samples of the error estimate across the members of a family.

    Attributes:
        values: (members, parameters), the constants of each member that was tried.
        estimate: the error estimate of each member, at the ends of some paths.
    """

    values: Floats
    estimate: Floats


def write_family(
    output: StrPath,
    basis: StoredBasis,
    *,
    training_loads: TrainingLoads,
    region: Region,
    error_samples: FamilyErrorSamples,
    settings: Mapping[str, Any],
    inputs: str,
    warnings: Sequence[str] = (),
) -> None:
    """Write the model file of an elastic family, whose trained range is `region`.

    `write_model_file` describes the other arguments.
    """
    loads = {"paths": training_loads.paths, "survey": training_loads.survey}
    degrees = {"@degree": training_loads.degree, "@energy_degree": training_loads.energy_degree}
    entries: dict[str, Any] = {"kind": FAMILY_OF[MODAL], "region": region, "survey": error_samples}
    entries["syllabus"] = loads | degrees | chart_entries(training_loads.chart)
    write_model_file(output, basis, _OF_BASIS, entries, settings, inputs, warnings)


class StoredFamily(StoredModel):
    """A model file of an elastic family. Evaluating a member requires the plugins of its laws."""

    @cached_property
    def error_samples(self) -> FamilyErrorSamples:
        """The error estimates of the members that were tried when the model was built."""
        return self.restore(FamilyErrorSamples, "survey")

    @cached_property
    def training_loads(self) -> TrainingLoads:
        """The loads on which each member trains."""
        with self.open() as file:
            group = file["syllabus"]
            return hdf5.restore(TrainingLoads, group, chart=restore_chart(group))

    def small(self) -> bytes:
        """Return the content of a copy of the file without the mesh and the local fields."""
        return self.small_copy([*_OF_BASIS, "region", "cuts", "survey", "syllabus"], {})
