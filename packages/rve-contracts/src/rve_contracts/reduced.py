"""The basis file and the model file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import h5py

from rve_contracts import hdf5
from rve_contracts.branches import Branch, Polynomial, restore_branch, restore_polynomial
from rve_contracts.outputs import StrPath
from rve_contracts.region import Region
from rve_contracts.tensors import Floats, Integers, green_strain, log_strain


@dataclass(frozen=True, eq=False)
class Sample:
    """The modes at q points, sorted by phase: all that a loss needs to know of the mesh.

    `points` (q,) index the integration points; `rank` (q,) is a point's place in the selector's
    order, or −1 if it was drawn. `gradient` is (q, 3, 3, r) and `stress` (q, 3, 3, p).
    """

    points: Integers
    rank: Integers
    phase: Integers
    weights: Floats
    gradient: Floats
    stress: Floats

    def store(self, group: h5py.Group) -> None:
        for field in fields(self):
            hdf5.put(group, field.name, getattr(self, field.name))

    @classmethod
    def restore(cls, group: h5py.Group) -> "Sample":
        return cls(*(group[field.name][()] for field in fields(cls)))


@dataclass(frozen=True, eq=False)
class Nets:
    """What training makes. At a stretch U, the nets take `strain(U)`.

    `fluctuation` and `stress` give the coefficients of the modes. `energy` is a polynomial of
    log U whatever the recipe.
    """

    recipe: str
    fluctuation: Branch
    stress: Branch
    energy: Polynomial
    region: Region

    def strain(self, F: Floats) -> Floats:
        """The input of the branch nets: (..., 3, 3) -> (..., 6)."""
        return green_strain(F) if self.recipe == "paper" else log_strain(F)

    def store(self, group: h5py.Group) -> None:
        group.attrs["recipe"] = self.recipe
        for name in ("fluctuation", "stress", "energy"):
            getattr(self, name).store(group.create_group(name))
        hdf5.put(group, "region/principal", self.region.principal)
        hdf5.put(group, "region/planes", self.region.planes)

    @classmethod
    def restore(cls, group: h5py.Group) -> "Nets":
        return cls(
            group.attrs["recipe"],
            restore_branch(group["fluctuation"]),
            restore_branch(group["stress"]),
            restore_polynomial(group["energy"]),
            Region(group["region/principal"][()], group["region/planes"][()]),
        )


def write_model(
    output: StrPath,
    basis: StrPath,
    nets: Nets,
    record: Mapping[str, Any],
    settings: Mapping[str, Any],
    inputs: str,
) -> None:
    """A model file is its basis file, the nets, and the arrays of `record` on their training."""
    with (
        hdf5.read(basis, "basis") as source,
        hdf5.create(output, "model", settings, inputs) as file,
    ):
        for name in source:
            source.copy(name, file)
        file.attrs["problem"] = source.attrs["problem"]
        nets.store(file.create_group("nets"))
        for name, array in record.items():
            hdf5.put(file, f"training/{name}", array)
