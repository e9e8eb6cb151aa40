"""The basis file, which holds the modes of a cell and the points at which they are sampled."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

import rve_contracts as contracts
from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.elastic import PhaseLaw, phase_laws
from rve_mechanics.tensors import Booleans, Floats, Integers, Reals
from rve_reduced.columns import Columns
from rve_reduced.sample import Sample

if TYPE_CHECKING:  # these load SciPy and the plugins, which a model's mean stress does not need
    from rve_mechanics.quadrature import Quadrature
    from rve_reduced.local_modes import LocalModes

_NOT_PICKLED = ("cell", "composite", "quadrature", "local_modes", "modes", "history_modes")


@dataclass(frozen=True, eq=False)
class Modes:
    """Modes that are linear combinations of k snapshots X: Φ = X `modes`.

    Attributes:
        modes: (k, rank), the coefficients of the combinations.
        scales: (rank,), the root mean square of the snapshots' projections on each mode.
    """

    modes: Floats
    scales: Floats


@contextmanager
def new_basis_file(
    output: StrPath, solved: "contracts.Solved", settings: Mapping[str, Any], inputs: str
) -> Iterator[h5py.File]:
    """Create a basis file with the content that all kinds share, and yield it for the rest.

    Args:
        output: the file to write.
        solved: the snapshots of the basis.
        settings: the table `[model]`, which the file records.
        inputs: the fingerprint of all that the basis is made from.
    """
    with hdf5.create(output, "basis", {"model": settings}, inputs) as file:
        file.attrs["problem"] = solved.composite.digest
        file.attrs["warnings"] = json.dumps([*solved.composite.warnings, *solved.warnings])
        solved.composite.store(file.create_group("cell"))
        states = {"load": solved.load, "path": solved.path, "converged": solved.converged}
        hdf5.store(file, {"snapshots": states | hdf5.entries_of(solved.cell_moduli())})
        yield file


def write_basis_file(
    output: StrPath,
    snapshots: "contracts.Solved",
    *,
    columns: Columns,
    fluctuation: Modes,
    stress: Modes,
    sample: Sample,
    check: Sample,
    settings: Mapping[str, Any],
    inputs: str,
    mean_strains: Floats | None = None,
) -> None:
    """Write the basis file of an elastic cell.

    Args:
        output: the file to write.
        snapshots: the solved states.
        columns: the states and sensitivities of which the modes are combinations.
        fluctuation: the r modes of ũ.
        stress: the p modes of P.
        sample: the modes at the points of the loss.
        check: the modes at the points of the error estimate.
        settings: the table `[model]`, which the file records.
        inputs: the fingerprint of all that the basis is made from.
        mean_strains: (7, r), the mean assumed strains of the modes of ũ, with mixed elements.
    """
    from rve_reduced.files import local_modes
    from rve_reduced.files.snapshots import mean_stresses

    # A stiff phase magnifies the rounding of the strains, unless it has assumed strains.
    if any(snapshots.composite.mixed) or snapshots.composite.bears_rounding:
        check = check.in_precision(np.float32)
    entries = {
        "snapshots/limit": snapshots.limit,
        "snapshots/limit_normal": snapshots.limit_normals(),
        "snapshots/limit_local": snapshots.local_limits(),
        "modes/mean_strains": mean_strains,
        "modes/mean_stress": mean_stresses(snapshots, columns) @ stress.modes,
        "modes/fluctuation_scales": fluctuation.scales,
        "modes/stress_scales": stress.scales,
        "fields/fluctuation_coefficients": fluctuation.modes,
        "fields/stress_coefficients": stress.modes,
    }
    with new_basis_file(output, snapshots, settings, inputs) as file:
        hdf5.store(file, entries | {"fields": columns, "sample": sample, "check": check})
        if snapshots.kept:
            local_modes.refer_to_snapshots(file["fields"], snapshots, Path(output))
        else:
            local_modes.store_snapshots(file["fields"], snapshots)


class StoredBasis:
    """A basis file, whose large parts are read when they are first needed.

    Every member raises InputError if the file is damaged, or has been replaced.

    Attributes:
        path: the absolute path of the file.
        identity: a random text that distinguishes this file from all others.
        fingerprint: the fingerprint of all that the file was made from.
        settings: the tables of the study that the file records.
        own_warnings: the warnings that arose while the file was built.
        has_fields: whether the file holds the mesh and the local fields.
        family: the ranges of the constants, or None if no constant is a range.
        phase_names: the name of each phase.
        pointwise_bulks: `Composite.pointwise_bulks` of the cell.
        mixed: whether each phase has mixed elements.
    """

    file_kind = "basis"

    def __init__(self, path: StrPath) -> None:
        self._name, self.path = path, Path(path).absolute()
        with hdf5.read(path, self.file_kind) as file:
            hdf5.check_contents(file)
            self.identity: str = file.attrs["identity"]
            self.fingerprint: str = file.attrs["fingerprint"]
            self.settings: dict[str, Any] = json.loads(file.attrs["settings"])
            self.own_warnings: list[str] = json.loads(file.attrs.get("warnings", "[]"))
            self.has_fields = "fields" in file or "modes/stress" in file
            # The file of a plugin's kind of model need not describe a cell.
            cell = file["cell"].attrs if "cell" in file else {"phases": "[]"}
            ranges = cell.get("family")
            self.family = Family.restore(ranges) if ranges else None
            self._phases = json.loads(cell["phases"])
            self.phase_names: list[str] = [phase["name"] for phase in self._phases]
            self.pointwise_bulks = tuple(phase.get("mixed", 0.0) for phase in self._phases)
            self.mixed = tuple(map(bool, self.pointwise_bulks))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what grows with the mesh or holds compiled laws. It is read again if needed."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """Open the file for reading."""
        with hdf5.read(self.path, self.file_kind) as file:
            if file.attrs["identity"] != self.identity:
                raise InputError(f"{self.path}: has changed since it was loaded. Load it again.")
            yield file

    def read(self, name: str, default: Any = None) -> Any:
        """Return a dataset as an array. If a `default` is given, the dataset may be absent."""
        with self.open() as file:
            return file[name][()] if default is None or name in file else default

    def restore(self, record: type[hdf5.Record], name: str, **given: Any) -> hdf5.Record:
        """Return the dataclass that is stored in the group `name`; see `hdf5.restore`."""
        with self.open() as file:
            return hdf5.restore(record, file[name], **given)

    @property
    def sample(self) -> Sample:
        """The modes at the points of the loss."""
        with self.open() as file:
            computed = {}
            if "sample/gradient" not in file:  # a model file keeps the points, but not the modes
                modes, points = self.local_modes, self.sample_points
                for name, field in (("gradient", modes.gradient), ("stress", modes.stress)):
                    values = field(points)
                    computed[name] = values.reshape(len(points), 3, 3, values.shape[2])
            return hdf5.restore(Sample, file["sample"], **computed).in_precision(np.float64)

    @property
    def sample_points(self) -> Integers:
        """The array `sample.points`, which is read without the modes."""
        return self.read("sample/points")

    @property
    def sample_rank(self) -> Integers:
        """The array `sample.rank`, which is read without the modes."""
        return self.read("sample/rank")

    @cached_property
    def check(self) -> Sample:
        """The modes at the points of the error estimate."""
        return self.restore(Sample, "check").in_precision(np.float64)

    def _require_fields(self) -> None:
        if not self.has_fields:
            raise InputError(
                f"{self._name}: is a small model, or of a plugin's kind, without the mesh and the "
                "local fields. Take those from a full model.h5 of `equino run`."
            )

    @cached_property
    def quadrature(self) -> "Quadrature":
        """The integration points of the cell."""
        from rve_mechanics.grid_quadrature import quadrature_of

        return quadrature_of(self.cell.layout)

    @cached_property
    def local_modes(self) -> "LocalModes":
        """The modes, in a form that gives their values at any points of the cell."""
        from rve_reduced.files.local_modes import restore_snapshots
        from rve_reduced.local_modes import HeldModes, SnapshotModes

        def snapshots_near(points: Integers | None) -> Any:
            with self.open() as file:
                return restore_snapshots(file["fields"], self.composite, self.path, points)

        self._require_fields()
        with self.open() as file:
            names = ("fluctuation", "stress")
            if "fields" not in file:
                return HeldModes(self.quadrature, *(file[f"modes/{name}"][()] for name in names))
            of_u, of_P = (file[f"fields/{name}_coefficients"][()] for name in names)
        modes = SnapshotModes(self.quadrature, snapshots_near, of_u, of_P)
        return modes if contracts.is_large(self.cell.layout) else modes.near(None)

    @cached_property
    def modes(self) -> tuple[Floats, Reals]:
        """The modes of ũ (nodes, 3, r) and of P (m, 3, 3, p), over the whole mesh."""
        entries = 9 * len(self.quadrature.weights) * len(self.scales[1])
        return self.local_modes.whole(contracts.stress_precision(entries))

    @cached_property
    def mean_stress_modes(self) -> Floats:
        """The means of the stress modes over the box, (3, 3, p)."""
        return self.read("modes/mean_stress")

    @cached_property
    def scales(self) -> tuple[Floats, Floats]:
        """The typical sizes of the coefficients of ũ (r,) and of P (p,)."""
        return self.read("modes/fluctuation_scales"), self.read("modes/stress_scales")

    @property
    def limits(self) -> Floats:
        """The stretch (paths, 3, 3) at which each snapshot path ended early; NaN if it did not."""
        return self.read("snapshots/limit")

    @property
    def limit_normals(self) -> Floats:
        """`Solved.limit_normals` of the snapshots, (paths, 6). An older file gives NaN."""
        return self.read("snapshots/limit_normal", np.full((len(self.limits), 6), np.nan))

    @property
    def local_limits(self) -> Booleans:
        """`Solved.local_limits` of the snapshots, (paths,). An older file gives False."""
        return self.read("snapshots/limit_local", np.zeros(len(self.limits), dtype=bool))

    @cached_property
    def cell(self) -> "contracts.Cell":
        """The periodic cell."""
        self._require_fields()
        with self.open() as file:
            return contracts.Cell.restore(file["cell"])

    @cached_property
    def phase(self) -> Integers:
        """The index in `phase_names` of each element's phase, (e,)."""
        self._require_fields()
        return self.read("cell/phase")

    @cached_property
    def materials(self) -> dict[str, "contracts.Material"]:
        """The material of each phase, which needs the plugin of its law.

        In a family, these are the materials in the middle of the ranges.
        """
        with blame(self._name):
            return contracts.restore_materials(self._phases)

    def laws_of(self, materials: Mapping[str, "contracts.Material"]) -> list[PhaseLaw]:
        """Return the laws of these materials, each split for mixed elements if its phase is."""
        return phase_laws(materials.values(), self.pointwise_bulks)

    @property
    def laws(self) -> list[PhaseLaw]:
        """The laws of the stored `materials`, as `laws_of` gives them."""
        return self.laws_of(self.materials)

    @cached_property
    def cell_moduli(self) -> CellModuli | None:
        """The small-strain moduli from the finite elements; None in a file of version 2 or less."""
        with self.open() as file:
            group = file["snapshots"]
            return hdf5.restore(CellModuli, group) if "stiffness" in group else None

    @cached_property
    def composite(self) -> "contracts.Composite":
        """The cell with its materials."""
        composite = contracts.Composite(
            self.cell, self.materials, self.phase, self.mixed, self.family
        )
        vars(composite)["quadrature"] = self.quadrature  # it is large, so the two share it
        return composite
