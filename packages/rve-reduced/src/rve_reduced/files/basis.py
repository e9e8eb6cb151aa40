"""The basis file."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.elastic import SINGLE_PRECISION_CONTRAST, PhaseLaw, phase_laws
from rve_mechanics.tensors import Booleans, Floats, Integers, Reals
from rve_reduced.columns import Columns
from rve_reduced.sample import Sample

if TYPE_CHECKING:  # these load SciPy and the plugins, which a model's mean stress does not need
    from rve_contracts.cell import Cell
    from rve_contracts.composite import Composite
    from rve_contracts.material import Material
    from rve_contracts.solved import Solved
    from rve_mechanics.quadrature import Quadrature
    from rve_reduced.local_modes import LocalModes, SnapshotModes

_NOT_PICKLED = ("cell", "composite", "quadrature", "local_modes", "modes", "history_modes")


@dataclass(frozen=True, eq=False)
class Modes:
    """Modes Φ = X `modes` of k snapshots X, by their coefficients (k, rank).

    `scales` (rank,) is the root mean square of the snapshots' parts in each mode.
    """

    modes: Floats
    scales: Floats


def write_basis_file(
    output: StrPath,
    snapshots: "Solved",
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
    """Write the modes of these `columns`, the `sample` of the loss and that of the estimate."""
    from rve_reduced.files import local_modes
    from rve_reduced.files.snapshots import mean_stresses

    composite = snapshots.composite
    # Carried strains magnify no rounding.
    if any(composite.mixed) or composite.contrast < SINGLE_PRECISION_CONTRAST:
        check = check.in_precision(np.float32)
    with hdf5.create(output, "basis", {"model": settings}, inputs) as file:
        file.attrs["problem"] = composite.digest
        file.attrs["warnings"] = json.dumps([*composite.warnings, *snapshots.warnings])
        composite.store(file.create_group("cell"))
        for name, values in vars(snapshots.cell_moduli()).items():
            hdf5.put(file, f"snapshots/{name}", values)
        if mean_strains is not None:
            hdf5.put(file, "modes/mean_strains", mean_strains)
        hdf5.put(file, "modes/mean_stress", mean_stresses(snapshots, columns) @ stress.modes)
        hdf5.put(file, "modes/fluctuation_scales", fluctuation.scales)
        hdf5.put(file, "modes/stress_scales", stress.scales)
        for group, points in (("sample", sample), ("check", check)):
            for name, values in points.arrays().items():
                hdf5.put(file, f"{group}/{name}", values)
        for name in ("load", "path", "converged", "limit"):
            hdf5.put(file, f"snapshots/{name}", getattr(snapshots, name))
        hdf5.put(file, "snapshots/limit_normal", snapshots.limit_normals())
        hdf5.put(file, "snapshots/limit_local", snapshots.local_limits())
        group = file.create_group("fields")
        local_modes.store_coefficients(group, columns, fluctuation.modes, stress.modes)
        if snapshots.kept:
            local_modes.refer_to_snapshots(group, snapshots, Path(output))
        else:
            local_modes.store_snapshots(group, snapshots)


class StoredBasis:
    """A basis file, each part read when it is first needed. All raise InputError."""

    file_kind = "basis"

    def __init__(self, path: StrPath) -> None:
        self._name, self.path = path, Path(path).absolute()
        with hdf5.read(path, self.file_kind) as file:
            hdf5.check_contents(file)
            self.identity: str = file.attrs["identity"]
            self.fingerprint: str = file.attrs["fingerprint"]
            self.settings: dict[str, Any] = json.loads(file.attrs["settings"])
            self.own_warnings: list[str] = json.loads(file.attrs.get("warnings", "[]"))

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what grows with the mesh or holds compiled laws. It is read again if needed."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """The file, unless another has taken its place."""
        with hdf5.read(self.path, self.file_kind) as file:
            if file.attrs["identity"] != self.identity:
                raise InputError(f"{self.path}: has changed since it was loaded. Load it again.")
            yield file

    def read(self, name: str) -> Any:
        """A dataset."""
        with self.open() as file:
            return file[name][()]

    def _sample(self, name: str) -> Sample:
        with self.open() as file:
            arrays = {key: dataset[()] for key, dataset in file[name].items()}
            if name == "sample" and "gradient" not in arrays:  # a model keeps only these points
                modes, points = self.local_modes, arrays["points"]
                for key, values in (
                    ("gradient", modes.gradient(points)),
                    ("stress", modes.stress(points)),
                ):
                    arrays[key] = values.reshape(len(points), 3, 3, values.shape[2])
            return Sample(**arrays).in_precision(np.float64)

    @property
    def sample(self) -> Sample:
        """The modes at the points of the loss."""
        return self._sample("sample")

    @property
    def sample_points(self) -> Integers:
        """`sample.points`, without reading the modes there."""
        return self.read("sample/points")

    @property
    def sample_rank(self) -> Integers:
        """`sample.rank`, without reading the modes."""
        return self.read("sample/rank")

    @cached_property
    def check(self) -> Sample:
        """The modes at the points of the error estimate."""
        return self._sample("check")

    @cached_property
    def has_fields(self) -> bool:
        """Whether it holds the mesh and the local fields."""
        with self.open() as file:
            return "fields" in file or "modes/stress" in file

    def _require_fields(self) -> None:
        if not self.has_fields:
            raise InputError(
                f"{self._name}: is a small model, without the mesh and the local fields. "
                "Take those from the model.h5 that `equino run` wrote."
            )

    @cached_property
    def quadrature(self) -> "Quadrature":
        from rve_mechanics.grid_quadrature import quadrature_of

        return quadrature_of(self.cell.layout)

    @cached_property
    def local_modes(self) -> "LocalModes":
        """The modes anywhere in the cell, in the form in which they are stored."""
        from rve_contracts.images import is_large
        from rve_reduced.files.local_modes import restore_coefficients, restore_modes
        from rve_reduced.local_modes import HeldModes, PiecewiseModes

        def read(points: Integers) -> "SnapshotModes":
            with self.open() as file:
                return restore_modes(file["fields"], self.composite, self.path, points)

        self._require_fields()
        with self.open() as file:
            if "fields" in file and is_large(self.cell.layout):
                return PiecewiseModes(self.quadrature, read, *restore_coefficients(file["fields"]))
            if "fields" in file:
                return restore_modes(file["fields"], self.composite, self.path)
            return HeldModes(
                self.quadrature, file["modes/fluctuation"][()], file["modes/stress"][()]
            )

    @cached_property
    def modes(self) -> tuple[Floats, Reals]:
        """Those of ũ (nodes, 3, r) and of P (m, 3, 3, p), whole."""
        from rve_contracts.limits import stress_precision

        entries = 9 * len(self.quadrature.weights) * len(self.scales[1])
        return self.local_modes.whole(stress_precision(entries))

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
        """`Solved.limit_normals` of the snapshots, (paths, 6); all NaN in an older file."""
        with self.open() as file:
            group = file["snapshots"]
            return np.array(group.get("limit_normal", np.full((len(group["limit"]), 6), np.nan)))

    @property
    def local_limits(self) -> Booleans:
        """`Solved.local_limits` of the snapshots, (paths,); all false in an older file."""
        with self.open() as file:
            group = file["snapshots"]
            return np.array(group.get("limit_local", np.zeros(len(group["limit"]))), dtype=bool)

    @cached_property
    def cell(self) -> "Cell":
        from rve_contracts.cell import Cell

        self._require_fields()
        with self.open() as file:
            return Cell.restore(file["cell"])

    @cached_property
    def phase(self) -> Integers:
        """Each element's place in `phase_names`, (e,)."""
        self._require_fields()
        return self.read("cell/phase")

    @cached_property
    def phase_names(self) -> list[str]:
        with self.open() as file:
            return [phase["name"] for phase in json.loads(file["cell"].attrs["phases"])]

    @cached_property
    def materials(self) -> dict[str, "Material"]:
        """The law of each phase, which needs the plugin that it came from."""
        from rve_contracts.composite import restore_materials

        with self.open() as file, blame(self._name):
            return restore_materials(file["cell"])

    @cached_property
    def family(self) -> Family | None:
        """The materials that it covers, if a constant is a range. `materials` lie in the middle."""
        with self.open() as file:
            text = file["cell"].attrs.get("family")
            return Family.restore(text) if text else None

    def laws_of(self, materials: Mapping[str, "Material"]) -> list[PhaseLaw]:
        """These materials as the cell's elements take them."""
        return phase_laws(materials.values(), self.pointwise_bulks)

    @cached_property
    def pointwise_bulks(self) -> tuple[float, ...]:
        from rve_contracts.composite import restore_pointwise_bulks

        with self.open() as file:
            return restore_pointwise_bulks(file["cell"])

    @property
    def mixed(self) -> tuple[bool, ...]:
        """Whether each phase has mixed elements."""
        return tuple(map(bool, self.pointwise_bulks))

    @property
    def laws(self) -> list[PhaseLaw]:
        """Each material as its elements take it."""
        return self.laws_of(self.materials)

    @cached_property
    def cell_moduli(self) -> CellModuli | None:
        """Those of the finite elements; None in a file of version 2 or less."""
        with self.open() as file:
            group = file["snapshots"]
            if "stiffness" not in group:
                return None
            return CellModuli(group["stiffness"][()], float(group["porosity"][()]))

    @cached_property
    def composite(self) -> "Composite":
        from rve_contracts.composite import Composite

        composite = Composite(self.cell, self.materials, self.phase, self.mixed, self.family)
        vars(composite)["quadrature"] = self.quadrature  # one will do for both
        return composite
