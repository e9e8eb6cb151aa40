"""The basis file."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from rve_contracts.errors import InputError, blame
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_mechanics.reduced.sample import Sample
from rve_mechanics.tensors import Floats, Integers

if TYPE_CHECKING:  # these load SciPy and the plugins, which a model's mean stress does not need
    from rve_contracts.cell import Cell
    from rve_contracts.composite import Composite
    from rve_contracts.files.solved import Solved
    from rve_contracts.material import Material


@dataclass(frozen=True, eq=False)
class Modes:
    """`modes` (dofs, rank), and the root mean square (rank,) of the snapshots' coefficients."""

    modes: Floats
    scales: Floats

    def by_row(self, *shape: int) -> Floats:
        """The modes as (*shape, rank)."""
        return self.modes.reshape(*shape, len(self.scales))


def write_basis_file(
    output: StrPath,
    snapshots: "Solved",
    *,
    fluctuation: Modes,
    stress: Modes,
    sample: Sample,
    check: Sample,
    settings: Mapping[str, Any],
    inputs: str,
) -> None:
    """Write the modes, the `sample` of the loss and that of the error estimate."""
    composite = snapshots.composite
    P = stress.by_row(len(composite.volume_fractions), 3, 3)
    with hdf5.create(output, "basis", {"model": settings}, inputs) as file:
        file.attrs["problem"] = composite.digest
        composite.store(file.create_group("cell"))
        hdf5.put(file, "modes/fluctuation", fluctuation.by_row(len(composite.cell.mesh.nodes), 3))
        hdf5.put(file, "modes/stress", P)
        hdf5.put(file, "modes/mean_stress", np.einsum("m,mijp->ijp", composite.volume_fractions, P))
        hdf5.put(file, "modes/fluctuation_scales", fluctuation.scales)
        hdf5.put(file, "modes/stress_scales", stress.scales)
        for group, points in (("sample", sample), ("check", check)):
            for name, values in vars(points).items():
                hdf5.put(file, f"{group}/{name}", values)
        for name in ("load", "path", "converged", "limit"):
            hdf5.put(file, f"snapshots/{name}", getattr(snapshots, name))


class StoredBasis:
    """A basis file, each part read when it is first needed. All raise InputError."""

    file_kind = "basis"

    def __init__(self, path: StrPath) -> None:
        self._name, self.path = path, Path(path).absolute()
        with hdf5.read(path, self.file_kind) as file:
            self.identity: str = file.attrs["identity"]
            self.fingerprint: str = file.attrs["fingerprint"]
            self.settings: dict[str, Any] = json.loads(file.attrs["settings"])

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

    def _sample(self, group: str) -> Sample:
        with self.open() as file:
            return Sample(**{field.name: file[group][field.name][()] for field in fields(Sample)})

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

    @property
    def check(self) -> Sample:
        """The modes at the points of the error estimate."""
        return self._sample("check")

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Those of ũ (nodes, 3, r) and of P (m, 3, 3, p)."""
        return self.read("modes/fluctuation"), self.read("modes/stress")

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

    @cached_property
    def cell(self) -> "Cell":
        from rve_contracts.cell import Cell

        with self.open() as file:
            return Cell.restore(file["cell"])

    @cached_property
    def phase(self) -> Integers:
        """Each element's place in `phase_names`, (e,)."""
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
    def composite(self) -> "Composite":
        from rve_contracts.composite import Composite

        return Composite(self.cell, self.materials, self.phase)
