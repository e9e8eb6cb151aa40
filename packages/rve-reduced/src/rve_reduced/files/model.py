"""The model file: what every built-in kind writes and reads, and the file of a modal model."""

import io
import json
import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import h5py
import numpy as np

import rve_contracts as contracts
from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.model import TrainingRecord
from rve_contracts.files.outputs import StrPath, replacing
from rve_contracts.model_kinds import FAMILY_OF, MODAL
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import log_strain
from rve_reduced.files.basis import StoredBasis
from rve_reduced.files.nets import nets_entries, restore_nets
from rve_reduced.nets import Branch, Nets
from rve_reduced.region import UNBOUNDED_REGION, Region

log = logging.getLogger(__name__)
NOT_SCORED = (
    "This model was never scored, so its error is not known, and its range was not searched for "
    "buckling. `equino run` does both."
)
SUMMARY = (
    "snapshots",
    *(f"sample/{name}" for name in ("points", "rank", "phase", "weights")),
    *(f"modes/{name}" for name in ("mean_stress", "fluctuation_scales", "stress_scales")),
)
"""The small parts of a basis file, which every elastic model keeps a copy of."""


def _copy(source: h5py.File, file: h5py.File, names: Iterable[str]) -> None:
    for name in names:
        if name in source:
            source.copy(name, file, name)


def _copy_fields(basis: StoredBasis, source: h5py.File, file: h5py.File) -> None:
    """Give a model file its own copy of the data from which the local fields are computed."""
    from rve_reduced.files import local_modes

    solved = None
    if "fields" in source and "nodal" not in source["fields"]:
        try:
            solved = local_modes.referred_snapshots(source["fields"], basis.path)
        except InputError as error:
            log.warning("%s Until then the model has no local fields.", error)
            return
    if "fields" in source and all(law.built_in for law in basis.materials.values()):
        source.copy("fields", file, without_attrs=True)  # the attributes name the solved file
        if solved:
            local_modes.store_snapshots(file["fields"], solved)
        return
    # Whole modes need no laws, so the fields of a plugin's law can be drawn without the plugin.
    large = 72 * len(basis.quadrature.weights) * len(basis.scales[1]) > local_modes.SMALL
    precision = np.float32 if large else np.float64
    u, P = basis.local_modes.whole(precision)
    hdf5.store(file, {"modes/fluctuation": u, "modes/stress": P.astype(precision, copy=False)})


def write_model_file(
    output: StrPath,
    basis: StoredBasis,
    copied: Iterable[str],
    entries: Mapping[str, Any],
    settings: Mapping[str, Any],
    inputs: str,
    warnings: Sequence[str] = (),
) -> None:
    """Write a model file of any built-in kind. It is marked as not scored.

    The model gets the cell of its basis. Unless the `entries` hold whole modes, it also gets the
    local fields of the basis.

    Args:
        output: the file to write.
        basis: the basis on which the model was trained.
        copied: the names of the groups and datasets to copy from the basis, if it has them.
        entries: the model's own content, including its `kind`, for `hdf5.store`.
        settings: the tables of the study, which the file records.
        inputs: the fingerprint of all that the model was made from.
        warnings: warnings from the training, which are added to those of the basis.
    """
    with basis.open() as source, hdf5.create(output, "model", settings, inputs) as file:
        file.attrs["problem"] = source.attrs["problem"]
        file.attrs["warnings"] = json.dumps([*basis.own_warnings, *warnings])
        file.attrs["scoring_warnings"] = json.dumps([NOT_SCORED])
        _copy(source, file, ["cell", *copied])
        hdf5.store(file, entries)
        if "modes/stress" not in file:
            _copy_fields(basis, source, file)


def write_model(
    output: StrPath,
    basis: StrPath,
    nets: Nets,
    record: Mapping[str, Any],
    settings: Mapping[str, Any],
    inputs: str,
    warnings: Sequence[str] = (),
) -> None:
    """Write a modal model, from its basis file, its nets and the fields of a `TrainingRecord`.

    `write_model_file` describes the other arguments.
    """
    entries = {"kind": MODAL, "nets": nets_entries(nets), "training": record}
    copied = (*SUMMARY, "check")
    write_model_file(output, StoredBasis(basis), copied, entries, settings, inputs, warnings)


def cuts_entries(cuts: Region, clearance: float) -> dict[str, Any]:
    """Return the entry that stores the `cuts` and `clearance` of a model, for `hdf5.store`."""
    return {"cuts": hdf5.entries_of(cuts) | {"@clearance": clearance}}


class StoredModel(StoredBasis):
    """A model file, which needs no other file. Only a modal model has `nets` and `training`.

    Attributes:
        warnings: the warnings from building the model, followed by those from scoring it.
    """

    file_kind = "model"

    def __init__(self, path: StrPath) -> None:
        super().__init__(path)
        with self.open() as file:
            scored = json.loads(file.attrs.get("scoring_warnings", "[]"))
        self.warnings: list[str] = list(dict.fromkeys([*self.own_warnings, *scored]))

    def as_member(
        self,
        materials: dict[str, "contracts.Material"],
        moduli: CellModuli,
        warnings: list[str],
        **parts: Any,
    ) -> Self:
        """Return a family's file as if it held one member, to make a small model of that member.

        The `parts` are the member's values of further attributes, such as `nets`.
        """
        member = copy(self)
        vars(member).update(parts, materials=materials, cell_moduli=moduli, family=None)
        constants = [material.constants for material in materials.values()]
        member.fingerprint = hdf5.fingerprint(self.fingerprint, constants)
        member.settings = {key: self.settings[key] for key in self.settings if key != "study"}
        member.warnings = warnings
        member._phases = contracts.describe_phases(materials, self.pointwise_bulks)
        return member

    def small_copy(
        self, copied: Iterable[str], entries: Mapping[str, Any], compress: bool = False
    ) -> bytes:
        """Return the content of a model file that has the phases, but no mesh.

        Args:
            copied: the names of the groups and datasets to copy from this file, if it has them.
            entries: the rest of the content, for `hdf5.store`.
            compress: whether to compress the arrays among the `entries`.
        """
        buffer = io.BytesIO()
        with self.open() as source, h5py.File(buffer, "w") as file:
            file.attrs.update(source.attrs)
            hdf5.label(file, "model", self.settings, hdf5.fingerprint(self.fingerprint, "small"))
            _copy(source, file, copied)
            cell = {"phases": json.dumps(self._phases), "family": self.family and self.family.text}
            hdf5.store(file, {**entries, "cell": cell}, compress)
            if "family" in source["cell"].attrs and not self.family:  # this is `as_member`
                assert self.cell_moduli
                file["snapshots/stiffness"][...] = self.cell_moduli.stiffness
                kind_of_members = {family: kind for kind, family in FAMILY_OF.items()}
                file.attrs["kind"] = kind_of_members[source.attrs["kind"]]
                file.attrs["warnings"] = json.dumps(self.warnings)
            hdf5.list_contents(file)
        return buffer.getvalue()

    @contextmanager
    def _edited(self) -> Iterator[h5py.File]:
        """Open a copy of the file for writing, which replaces the file if all goes well."""
        with replacing(self.path) as draft:
            shutil.copyfile(self.path, draft)
            with h5py.File(draft, "r+", locking=False) as file:
                yield file
                hdf5.list_contents(file)

    def set_cuts(self, cuts: Region, clearance: float = 1.0) -> None:
        """Store the `cuts` and the `clearance`. The model then counts as not scored.

        Load the file again to get a model with the new range.
        """
        with self._edited() as file:
            file.pop("cuts", None)
            hdf5.store(file, cuts_entries(cuts, clearance))
            file.attrs["scoring_warnings"] = json.dumps([NOT_SCORED])

    def set_scoring_warnings(self, lines: Sequence[str]) -> None:
        """Store the warnings from scoring the model, in place of any earlier ones."""
        lines = list(dict.fromkeys([*self.own_warnings, *lines]))
        if lines != self.warnings:
            with self._edited() as file:
                file.attrs["scoring_warnings"] = json.dumps(lines[len(self.own_warnings) :])
            self.warnings = lines

    @cached_property
    def trained_region(self) -> Region:
        """The range of the states that the model was trained for."""
        with self.open() as file:
            return hdf5.restore(Region, file["nets/region" if "nets" in file else "region"])

    @cached_property
    def cuts(self) -> Region:
        """The bounds beyond which a run found that the material buckles."""
        with self.open() as file:
            return hdf5.restore(Region, file["cuts"]) if "cuts" in file else UNBOUNDED_REGION

    @cached_property
    def clearance(self) -> float:
        """In a family, the buckling strain in long waves divided by that in the critical wave."""
        with self.open() as file:
            return float(file["cuts"].attrs["clearance"]) if "cuts" in file else 1.0

    @cached_property
    def region(self) -> Region:
        """The range in which the model is valid: the `trained_region`, limited by the `cuts`."""
        return self.trained_region.within(self.cuts)

    @cached_property
    def nets(self) -> Nets:
        """The trained functions of a modal model."""
        with self.open() as file:
            return restore_nets(file["nets"], self.region)

    @property
    def mean_net(self) -> Branch:
        """The net that gives the nine components of the modal mean stress."""
        means = self.mean_stress_modes.reshape(9, -1).T
        return self.nets.mean_stress or self.nets.stress.followed_by(means)

    @cached_property
    def training(self) -> TrainingRecord:
        """The record of the training. Its error estimates leave out the states beyond the cuts."""
        record = self.restore(TrainingRecord, "training")
        inside = self.cuts.reach(log_strain(record.survey)) <= 1
        if not inside.any():
            return record
        return replace(record, survey=record.survey[inside], estimate=record.estimate[inside])
