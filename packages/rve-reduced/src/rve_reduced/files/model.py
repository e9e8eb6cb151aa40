"""The model file."""

import json
import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.model import TrainingRecord
from rve_contracts.files.outputs import StrPath, replacing
from rve_contracts.model_kinds import FAMILY_OF, MODAL
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import log_strain
from rve_reduced.beyond.continuation import Continuation
from rve_reduced.beyond.far_energy import FarEnergy
from rve_reduced.beyond.gauge import Gauge
from rve_reduced.chart import Chart, ChartPolynomial
from rve_reduced.files.basis import StoredBasis
from rve_reduced.nets import Branch, Nets
from rve_reduced.perceptron import Perceptron
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.region import UNBOUNDED_REGION, Region
from rve_reduced.stiff_energy import StiffEnergy

if TYPE_CHECKING:
    from rve_contracts.material import Material

log = logging.getLogger(__name__)
_WARNINGS = ("warnings", "scoring_warnings")
NOT_SCORED = (
    "This model was never scored, so its error is not known, and its range was not searched for "
    "buckling. `equino run` does both."
)


def _store_branch(group: h5py.Group, net: Branch, compress: bool) -> None:
    if isinstance(net, ChartPolynomial):
        hdf5.put(group, "chart", net.chart.matrix)
        group.attrs["axial"], net = net.chart.axial, net.polynomial
    if isinstance(net, Polynomial):
        group.attrs.update(type="polynomial", degree=net.degree)
        hdf5.put(group, "powers", monomials(net.degree).powers, compress)
        hdf5.put(group, "coefficients", net.coefficients, compress)
        return
    group.attrs.update(type="perceptron", layers=len(net.weights))
    for k, (W, b) in enumerate(zip(net.weights, net.biases, strict=True)):
        hdf5.put(group, f"weights_{k}", W)
        hdf5.put(group, f"biases_{k}", b)


def restore_polynomial(group: h5py.Group) -> Polynomial:
    polynomial = Polynomial(int(group.attrs["degree"]), group["coefficients"][()])
    if not np.array_equal(group["powers"][()], monomials(polynomial.degree).powers):
        raise ValueError("its polynomial has unknown terms")
    return polynomial


def restore_branch(group: h5py.Group) -> Branch:
    if "chart" in group:
        chart = Chart(group["chart"][()], bool(group.attrs["axial"]))
        return ChartPolynomial(chart, restore_polynomial(group))
    if group.attrs["type"] == "polynomial":
        return restore_polynomial(group)
    layers = range(group.attrs["layers"])
    return Perceptron(
        weights=tuple(group[f"weights_{k}"][()] for k in layers),
        biases=tuple(group[f"biases_{k}"][()] for k in layers),
    )


def copy_summary(source: h5py.File, file: h5py.File) -> None:
    """Copy from a basis or model file what does not grow with the mesh, but for the check points.

    The modes at the points of the loss are left behind: only training needs them.
    """
    names = ["snapshots", *(f"sample/{name}" for name in ("points", "rank", "phase", "weights"))]
    names += [f"modes/{name}" for name in ("mean_stress", "fluctuation_scales", "stress_scales")]
    for name in names:
        source.copy(name, file, name)
    file.attrs.update(problem=source.attrs["problem"], kind=MODAL)
    file.attrs.update({name: source.attrs[name] for name in _WARNINGS if name in source.attrs})


def copy_fields(basis: StoredBasis, source: h5py.File, file: h5py.File) -> None:
    """Give the model its own copy of what the local fields need."""
    from rve_reduced.files import local_modes

    solved = None
    if "fields" in source and "nodal" not in source["fields"]:
        try:
            solved = local_modes.referred_snapshots(source["fields"], basis.path)
        except InputError as error:
            log.warning("%s Until then the model has no local fields.", error)
            return
    if "fields" in source and all(law.built_in for law in basis.materials.values()):
        group = file.create_group("fields")
        for name in source["fields"]:
            source["fields"].copy(name, group)
        if solved:
            local_modes.store_snapshots(group, solved)
        return
    # Whole modes need no laws, so that the fields of a plugin's law can be drawn without it.
    large = 72 * len(basis.quadrature.weights) * len(basis.scales[1]) > local_modes.SMALL
    precision = np.float32 if large else np.float64
    u, P = basis.local_modes.whole(precision)
    hdf5.put(file, "modes/fluctuation", u)
    hdf5.put(file, "modes/stress", P.astype(precision, copy=False))


def _store_continuation(group: h5py.Group, continuation: Continuation) -> None:
    group.attrs.update(width=continuation.width, onset=continuation.onset)
    arrays = vars(continuation.gauge) | vars(continuation.far)
    for name, values in (arrays | {"stiff_bounds": continuation.stiff_bounds}).items():
        hdf5.put(group, name, values)


def _restore_continuation(group: h5py.Group) -> Continuation:
    return Continuation(
        gauge=Gauge(group["normals"][()]),
        width=float(group.attrs["width"]),
        far=FarEnergy(group["isotropic"][()], group["directed"][()]),
        onset=float(group.attrs["onset"]),
        stiff_bounds=group["stiff_bounds"][()],
    )


def store_region(group: h5py.Group, region: Region) -> None:
    for name, values in vars(region).items():
        if values is not None:
            hdf5.put(group, name, values)


def store_cuts(file: h5py.File, cuts: Region, clearance: float) -> None:
    store_region(group := file.create_group("cuts"), cuts)
    group.attrs["clearance"] = clearance


def restore_region(group: h5py.Group) -> Region:
    return Region(**{name: values[()] for name, values in group.items()})


def mark_unscored(file: h5py.File) -> None:
    """Let a model file warn that it has no scores, until a run gives it some."""
    file.attrs["scoring_warnings"] = json.dumps([NOT_SCORED])


def store_nets(group: h5py.Group, nets: Nets, compress: bool = False) -> None:
    group.attrs["recipe"] = nets.recipe
    for name in ("fluctuation", "stress", "energy", "mean_stress"):
        if net := getattr(nets, name):
            _store_branch(group.create_group(name), net, compress)
    store_region(group.create_group("region"), nets.region)
    if nets.stiff_energy:
        hdf5.put(group, "stiff_energy/coefficients", nets.stiff_energy.coefficients)
        hdf5.put(group, "stiff_energy/bulk", nets.stiff_energy.bulk)
    if nets.continuation:
        _store_continuation(group.create_group("continuation"), nets.continuation)


def write_model(
    output: StrPath,
    basis: StrPath,
    nets: Nets,
    record: Mapping[str, Any],
    settings: Mapping[str, Any],
    inputs: str,
    warnings: Sequence[str] = (),
) -> None:
    """Write a modal model: its bases, the nets, and the arrays of a `TrainingRecord`.

    The `warnings` join those of the basis.
    """
    stored = StoredBasis(basis)
    with stored.open() as source, hdf5.create(output, "model", settings, inputs) as file:
        copy_summary(source, file)
        file.attrs["warnings"] = json.dumps([*stored.own_warnings, *warnings])
        mark_unscored(file)
        for name in ("cell", "check"):
            source.copy(name, file)
        copy_fields(stored, source, file)
        store_nets(file.create_group("nets"), nets)
        for name, array in record.items():
            hdf5.put(file, f"training/{name}", array)


class StoredModel(StoredBasis):
    """The file of a modal model, which needs no other file."""

    file_kind = "model"

    def __init__(self, path: StrPath) -> None:
        super().__init__(path)
        with self.open() as file:
            scored = json.loads(file.attrs.get("scoring_warnings", "[]"))
        self.warnings: list[str] = list(dict.fromkeys([*self.own_warnings, *scored]))

    def as_member(
        self,
        materials: dict[str, "Material"],
        moduli: CellModuli,
        warnings: list[str],
        **parts: Any,
    ) -> Self:
        """A family's file as if it held one member, with these `parts`, for a small model of it."""
        member = copy(self)
        vars(member).update(parts, materials=materials, cell_moduli=moduli, family=None)
        constants = [material.constants for material in materials.values()]
        member.fingerprint = hdf5.fingerprint(self.fingerprint, constants)
        member.settings = {key: self.settings[key] for key in self.settings if key != "study"}
        member.warnings = warnings
        return member

    def label_small(self, source: h5py.File, file: h5py.File) -> None:
        """Give a small copy, once it holds all its datasets, its attributes and its phases."""
        hdf5.label(file, "model", self.settings, hdf5.fingerprint(self.fingerprint, "small"))
        phases = {name: source["cell"].attrs.get(name) for name in ("phases", "family")}
        if phases["family"] and not self.family:
            from rve_contracts.composite import phases_text

            assert self.cell_moduli
            phases = {"phases": phases_text(self.materials, self.pointwise_bulks)}
            file["snapshots/stiffness"][...] = self.cell_moduli.stiffness
            kinds = {family: kind for kind, family in FAMILY_OF.items()}
            file.attrs.update(kind=kinds[source.attrs["kind"]], warnings=json.dumps(self.warnings))
        file.create_group("cell").attrs.update({key: text for key, text in phases.items() if text})
        hdf5.list_contents(file)

    @contextmanager
    def _edited(self) -> Iterator[h5py.File]:
        """The file, to be changed as a whole or not at all."""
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
            store_cuts(file, cuts, clearance)
            mark_unscored(file)

    def set_scoring_warnings(self, lines: Sequence[str]) -> None:
        """Keep in the file what scoring found, in place of what it found before."""
        lines = list(dict.fromkeys([*self.own_warnings, *lines]))
        if lines == self.warnings:
            return
        with self._edited() as file:
            file.attrs["scoring_warnings"] = json.dumps(lines[len(self.own_warnings) :])
        self.warnings = lines

    @cached_property
    def trained_region(self) -> Region:
        """The range of the states that the model was trained for."""
        with self.open() as file:
            return restore_region(file["nets/region" if "nets" in file else "region"])

    @cached_property
    def cuts(self) -> Region:
        """The bounds at which a run found that the material buckles."""
        with self.open() as file:
            return restore_region(file["cuts"]) if "cuts" in file else UNBOUNDED_REGION

    @cached_property
    def clearance(self) -> float:
        """In a family, the strain at which long waves set in over that at which any wave does."""
        with self.open() as file:
            return float(file["cuts"].attrs["clearance"]) if "cuts" in file else 1.0

    @cached_property
    def region(self) -> Region:
        """The range in which the model holds: that of its training, within the `cuts`."""
        return self.trained_region.within(self.cuts)

    @cached_property
    def nets(self) -> Nets:
        with self.open() as file:
            group, stiff = file["nets"], None
            if table := group.get("stiff_energy"):
                stiff = StiffEnergy(table["coefficients"][()], float(table["bulk"][()]))
            return Nets(
                recipe=group.attrs["recipe"],
                fluctuation=restore_branch(group["fluctuation"]),
                stress=restore_branch(group["stress"]),
                energy=restore_polynomial(group["energy"]),
                region=self.region,
                stiff_energy=stiff,
                continuation=_restore_continuation(group["continuation"])
                if "continuation" in group
                else None,
                mean_stress=restore_branch(group["mean_stress"])
                if "mean_stress" in group
                else None,
            )

    @property
    def mean_net(self) -> Branch:
        """The net of the nine components of the modal mean stress."""
        means = self.mean_stress_modes.reshape(9, -1).T
        return self.nets.mean_stress or self.nets.stress.followed_by(means)

    @cached_property
    def training(self) -> TrainingRecord:
        with self.open() as file:
            names = [field.name for field in fields(TrainingRecord)]
            group = file["training"]
            record = TrainingRecord(**{name: group[name][()] for name in names if name in group})
        inside = self.cuts.reach(log_strain(record.survey)) <= 1
        if not inside.any():
            return record
        return replace(record, survey=record.survey[inside], estimate=record.estimate[inside])
