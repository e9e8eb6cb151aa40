"""The basis file and the model file of a cell with history."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import h5py

from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY
from rve_mechanics.tensors import Floats
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.tables import CellTables
from rve_reduced.files.basis import StoredBasis
from rve_reduced.files.model import StoredModel, mark_unscored, store_cuts, store_region
from rve_reduced.region import Region

if TYPE_CHECKING:
    from rve_contracts.solved import Solved

_OF_SNAPSHOTS = ("load", "time", "path", "converged", "mean_stress")


@dataclass(frozen=True, eq=False)
class WholeModes:
    """Modes over the whole mesh, with the last axis counting them, and their usual `scales`."""

    values: Any
    scales: Floats

    def first(self, count: int) -> "WholeModes":
        return WholeModes(self.values[..., :count], self.scales[:count])


@dataclass(frozen=True, eq=False)
class HistoryModes:
    """Those of ũ (nodes, 3, k), P (m, 3, 3, p), the pressure (m, n) and internal variables (m, r).

    The modes of the pressure leave out its mean.
    """

    fluctuation: WholeModes
    stress: WholeModes
    pressure: WholeModes
    internal: Mapping[str, WholeModes]


@dataclass(frozen=True, eq=False)
class Survey:
    """What training left to judge a model by.

    Attributes:
        estimate: the error estimate at each step of paths that were not solved; infinite from a
            step that found no equilibrium on.
        sizes: for each size that was tried, its modes, its points and its largest estimate.
    """

    estimate: Floats
    sizes: Floats


def _store_modes(file: h5py.File, modes: HistoryModes) -> None:
    named = {name: getattr(modes, name) for name in ("fluctuation", "stress", "pressure")}
    for name, one in (named | {f"internal/{n}": one for n, one in modes.internal.items()}).items():
        hdf5.put(file, f"modes/{name}", one.values)
        hdf5.put(file, f"scales/{name}", one.scales)


def _restore_modes(file: h5py.File) -> HistoryModes:
    def one(name: str) -> WholeModes:
        return WholeModes(file[f"modes/{name}"][()], file[f"scales/{name}"][()])

    internal = {name: one(f"internal/{name}") for name in file.get("modes/internal", ())}
    return HistoryModes(one("fluctuation"), one("stress"), one("pressure"), internal)


def write_history_basis(
    output: StrPath, solved: "Solved", modes: HistoryModes, settings: Mapping[str, Any], inputs: str
) -> None:
    composite = solved.composite
    with hdf5.create(output, "basis", {"model": settings}, inputs) as file:
        file.attrs.update(kind=HISTORY, problem=composite.digest)
        file.attrs["warnings"] = json.dumps([*composite.warnings, *solved.warnings])
        composite.store(file.create_group("cell"))
        of_paths = {name: getattr(solved, name) for name in _OF_SNAPSHOTS}
        of_paths["limit"] = solved.range_limits()
        if solved.values is not None:
            of_paths["values"] = solved.values
        for name, values in (of_paths | vars(solved.cell_moduli())).items():
            hdf5.put(file, f"snapshots/{name}", values)
        _store_modes(file, modes)


class StoredHistoryBasis(StoredBasis):
    @cached_property
    def history_modes(self) -> HistoryModes:
        with self.open() as file:
            return _restore_modes(file)

    @property
    def snapshots(self) -> dict[str, Any]:
        """`load`, `time`, `path`, `converged`, `mean_stress` and any `values` of the snapshots."""
        names = (*_OF_SNAPSHOTS, "values") if self.family else _OF_SNAPSHOTS
        return {name: self.read(f"snapshots/{name}") for name in names}


def _store_record(group: h5py.Group, record: Any) -> None:
    for field in fields(record):
        if field.name != "internal":
            hdf5.put(group, field.name, getattr(record, field.name))
    for name, (at_points, scales) in getattr(record, "internal", {}).items():
        hdf5.put(group, f"internal/{name}/modes", at_points)
        hdf5.put(group, f"internal/{name}/scales", scales)


def write_history_model(
    output: StrPath,
    basis: StoredHistoryBasis,
    *,
    tables: CellTables,
    fit: FieldFit,
    modes: HistoryModes,
    region: Region,
    survey: Survey,
    settings: Mapping[str, Any],
    inputs: str,
) -> None:
    """`modes` are those that the `tables` and the `fit` give the coefficients of."""
    with basis.open() as source, hdf5.create(output, "model", settings, inputs) as file:
        kind = FAMILY_OF[HISTORY] if basis.family else HISTORY
        file.attrs.update(kind=kind, problem=source.attrs["problem"])
        file.attrs["warnings"] = json.dumps(basis.own_warnings)
        mark_unscored(file)
        for name in ("cell", "snapshots"):
            source.copy(name, file)
        for group, record in (("reduced", tables), ("fit", fit), ("survey", survey)):
            _store_record(file.create_group(group), record)
        store_region(file.create_group("region"), region)
        _store_modes(file, modes)


def _arrays(group: h5py.Group) -> dict[str, Any]:
    return {name: one[()] for name, one in group.items() if isinstance(one, h5py.Dataset)}


class StoredHistoryModel(StoredModel):
    """The file of a reduced cell. It needs the plugins of its laws, for it runs them."""

    @cached_property
    def tables(self) -> CellTables:
        with self.open() as file:
            found = CellTables(**_arrays(file["reduced"]))
            found.check(len(self.phase_names))
        return found

    @cached_property
    def fit(self) -> FieldFit:
        with self.open() as file:
            groups = file["fit"].get("internal", {}).items()
            internal = {name: (one["modes"][()], one["scales"][()]) for name, one in groups}
            return FieldFit(**_arrays(file["fit"]), internal=internal)

    @cached_property
    def survey(self) -> Survey:
        with self.open() as file:
            return Survey(**_arrays(file["survey"]))

    @cached_property
    def history_modes(self) -> HistoryModes:
        self._require_fields()
        with self.open() as file:
            return _restore_modes(file)

    def small(self) -> bytes:
        """The content of a file with all but the mesh and the whole modes."""
        with io.BytesIO() as buffer:
            with self.open() as source, h5py.File(buffer, "w") as file:
                file.attrs.update(source.attrs)
                for name in ("snapshots", "survey"):
                    source.copy(name, file)
                store_region(file.create_group("region"), self.trained_region)
                store_cuts(file, self.cuts, self.clearance)
                _store_record(file.create_group("reduced"), self.tables)
                _store_record(file.create_group("fit"), self.fit)
                self.label_small(source, file)
            return buffer.getvalue()
