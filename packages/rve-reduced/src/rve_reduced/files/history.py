"""The basis file and the model file of a cell with history."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY
from rve_mechanics.tensors import Floats
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.tables import CellTables
from rve_reduced.files.basis import StoredBasis, new_basis_file
from rve_reduced.files.model import StoredModel, cuts_entries, write_model_file
from rve_reduced.region import Region

if TYPE_CHECKING:
    from rve_contracts.solved import Solved


@dataclass(frozen=True, eq=False)
class WholeModes:
    """The modes of one field, over the whole mesh.

    Attributes:
        values: the modes, which the last axis counts.
        scales: the typical size of each mode's coefficient.
    """

    values: Any
    scales: Floats

    def first(self, count: int) -> "WholeModes":
        """Return the first `count` modes."""
        return WholeModes(self.values[..., :count], self.scales[:count])


@dataclass(frozen=True, eq=False)
class HistoryModes:
    """The modes of all the fields of a cell with history, which has m integration points.

    Attributes:
        fluctuation: the modes of ũ, (nodes, 3, k).
        stress: the modes of P, (m, 3, 3, p).
        pressure: the modes of the pressure less its mean, (m, n).
        internal: the modes (m, r) of each named internal variable.
    """

    fluctuation: WholeModes
    stress: WholeModes
    pressure: WholeModes
    internal: Mapping[str, WholeModes]


@dataclass(frozen=True, eq=False)
class ErrorSamples:
    """Samples of the error estimate of a reduced cell, from its training.

    Attributes:
        estimate: the error estimate at each step of some paths that finite elements did not solve.
            It is infinite from the first step that found no equilibrium.
        sizes: one row for each size of reduced cell that was tried, with the number of modes, the
            number of points and the largest estimate.
    """

    estimate: Floats
    sizes: Floats


def _mode_entries(modes: HistoryModes) -> dict[str, Any]:
    named = {"fluctuation": modes.fluctuation, "stress": modes.stress, "pressure": modes.pressure}
    named |= {f"internal/{name}": each for name, each in modes.internal.items()}
    values = {name: each.values for name, each in named.items()}
    return {"modes": values, "scales": {name: each.scales for name, each in named.items()}}


def _cell_entries(tables: CellTables, fit: FieldFit) -> dict[str, Any]:
    internal = {name: {"modes": X, "scales": scales} for name, (X, scales) in fit.internal.items()}
    return {"reduced": tables, "fit": hdf5.entries_of(fit) | {"internal": internal or None}}


def write_history_basis(
    output: StrPath, solved: "Solved", modes: HistoryModes, settings: Mapping[str, Any], inputs: str
) -> None:
    """Write the basis file of a cell with history. `new_basis_file` describes the arguments."""
    states = {"time": solved.time, "mean_stress": solved.mean_stress, "values": solved.values}
    entries = {"kind": HISTORY, "snapshots": states, "snapshots/limit": solved.range_limits()}
    with new_basis_file(output, solved, settings, inputs) as file:
        hdf5.store(file, entries | _mode_entries(modes))


class StoredHistoryBasis(StoredBasis):
    """The basis file of a cell with history."""

    @cached_property
    def history_modes(self) -> HistoryModes:
        """The modes of all the fields."""

        def modes(name: str) -> WholeModes:
            return WholeModes(self.read(f"modes/{name}"), self.read(f"scales/{name}"))

        self._require_fields()
        with self.open() as file:
            internal = {name: modes(f"internal/{name}") for name in file.get("modes/internal", ())}
        return HistoryModes(modes("fluctuation"), modes("stress"), modes("pressure"), internal)

    @property
    def snapshots(self) -> dict[str, Any]:
        """The small arrays of the snapshots, by the names that they have in `Solved`."""
        names = ["load", "time", "path", "converged", "mean_stress"]
        names += ["values"] if self.family else []
        return {name: self.read(f"snapshots/{name}") for name in names}


def write_history_model(
    output: StrPath,
    basis: StoredHistoryBasis,
    *,
    tables: CellTables,
    fit: FieldFit,
    modes: HistoryModes,
    region: Region,
    error_samples: ErrorSamples,
    settings: Mapping[str, Any],
    inputs: str,
) -> None:
    """Write the model file of a reduced cell, whose trained range is `region`.

    The `tables` and the `fit` give the coefficients of the `modes`. `write_model_file` describes
    the other arguments.
    """
    kind = FAMILY_OF[HISTORY] if basis.family else HISTORY
    entries: dict[str, Any] = {"kind": kind, "region": region, "survey": error_samples}
    entries |= _cell_entries(tables, fit) | _mode_entries(modes)
    write_model_file(output, basis, ["snapshots"], entries, settings, inputs)


class StoredHistoryModel(StoredModel, StoredHistoryBasis):
    """The model file of a reduced cell. Each step runs the laws, and so requires their plugins."""

    @cached_property
    def tables(self) -> CellTables:
        """The arrays that define the reduced cell."""
        with self.open() as file:
            tables = hdf5.restore(CellTables, file["reduced"])
            tables.check(len(self.phase_names))
        return tables

    @cached_property
    def fit(self) -> FieldFit:
        """The least-squares fit that gives whole fields from the values at the points."""
        with self.open() as file:
            groups = file["fit"].get("internal", {}).items()
            internal = {name: (one["modes"][()], one["scales"][()]) for name, one in groups}
            return hdf5.restore(FieldFit, file["fit"], internal=internal)

    @cached_property
    def error_samples(self) -> ErrorSamples:
        """The error estimates that the training found."""
        return self.restore(ErrorSamples, "survey")

    def small(self) -> bytes:
        """Return the content of a copy of the file without the mesh and the whole modes."""
        entries = _cell_entries(self.tables, self.fit) | cuts_entries(self.cuts, self.clearance)
        return self.small_copy(["snapshots", "survey", "region"], entries)
