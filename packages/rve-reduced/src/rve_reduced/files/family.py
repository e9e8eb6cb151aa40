"""The model file of an elastic family. It has no nets: each member finds its own."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py

from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, MODAL
from rve_mechanics.tensors import Floats
from rve_reduced.chart import Chart
from rve_reduced.files.basis import StoredBasis
from rve_reduced.files.model import (
    StoredModel,
    copy_fields,
    copy_summary,
    mark_unscored,
    store_region,
)
from rve_reduced.region import Region


@dataclass(frozen=True, eq=False)
class TrainingLoads:
    """What a member trains on.

    Attributes:
        paths: (n, steps, 3, 3), in a random order, so that the first of them cover the range too.
        survey: other states (k, 3, 3) across the range.
        chart: the coordinates of a range that may be thin.
        degree: that of the nets.
        energy_degree: that of the law.
    """

    paths: Floats
    survey: Floats
    chart: Chart | None
    degree: int
    energy_degree: int


@dataclass(frozen=True, eq=False)
class FamilySurvey:
    """The `values` (members, parameters), and each one's `estimate` at the ends of some paths."""

    values: Floats
    estimate: Floats


def write_family(
    output: StrPath,
    basis: StoredBasis,
    *,
    training_loads: TrainingLoads,
    region: Region,
    survey: FamilySurvey,
    settings: Mapping[str, Any],
    inputs: str,
    warnings: Sequence[str] = (),
) -> None:
    with basis.open() as source, hdf5.create(output, "model", settings, inputs) as file:
        copy_summary(source, file)
        file.attrs.update(
            kind=FAMILY_OF[MODAL], warnings=json.dumps([*basis.own_warnings, *warnings])
        )
        mark_unscored(file)
        names = "cell", "check", "sample/gradient", "sample/stress", "sample/carried"
        for name in (*names, "modes/mean_strains"):
            if name in source:
                source.copy(name, file, name)
        copy_fields(basis, source, file)
        store_region(file.create_group("region"), region)
        for name, values in vars(survey).items():
            hdf5.put(file, f"survey/{name}", values)
        group = file.create_group("syllabus")
        group.attrs.update(degree=training_loads.degree, energy_degree=training_loads.energy_degree)
        hdf5.put(group, "paths", training_loads.paths)
        hdf5.put(group, "survey", training_loads.survey)
        if training_loads.chart:
            hdf5.put(group, "chart", training_loads.chart.matrix)
            group.attrs["axial"] = training_loads.chart.axial


class StoredFamily(StoredModel):
    """A model file of an elastic family. Evaluating a member requires the plugins of its laws."""

    @cached_property
    def survey(self) -> FamilySurvey:
        return FamilySurvey(self.read("survey/values"), self.read("survey/estimate"))

    @cached_property
    def training_loads(self) -> TrainingLoads:
        with self.open() as file:
            group, chart = file["syllabus"], None
            if "chart" in group:
                chart = Chart(group["chart"][()], bool(group.attrs["axial"]))
            degrees = (int(group.attrs[name]) for name in ("degree", "energy_degree"))
            return TrainingLoads(group["paths"][()], group["survey"][()], chart, *degrees)

    @property
    def mean_strains(self) -> Floats | None:
        """Those of the modes of ũ, if they carry strains."""
        return self.read("modes/mean_strains") if any(self.mixed) else None

    def small(self) -> bytes:
        """The content of a file with all but the mesh and the local fields."""
        with io.BytesIO() as buffer:
            with self.open() as source, h5py.File(buffer, "w") as file:
                file.attrs.update(source.attrs)
                for name in source.keys() - {"cell", "fields", "modes"}:
                    source.copy(name, file)
                for name in source["modes"].keys() - {"fluctuation", "stress"}:
                    source.copy(f"modes/{name}", file, f"modes/{name}")
                self.label_small(source, file)
            return buffer.getvalue()
