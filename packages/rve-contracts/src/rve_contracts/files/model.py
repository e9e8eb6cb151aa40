"""The model file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from rve_contracts.files import hdf5
from rve_contracts.files.basis import StoredBasis
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import MODAL
from rve_mechanics.reduced.nets import Branch, Nets
from rve_mechanics.reduced.perceptron import Perceptron
from rve_mechanics.reduced.polynomial import Polynomial, monomials
from rve_mechanics.reduced.region import Region
from rve_mechanics.tensors import Floats


def model_kind(path: StrPath) -> str:
    """The kind of model in a file. Raises InputError."""
    with hdf5.read(path, "model") as file:
        return str(file.attrs.get("kind", MODAL))


def _store_branch(group: h5py.Group, net: Branch) -> None:
    if isinstance(net, Polynomial):
        group.attrs.update(type="polynomial", degree=net.degree)
        hdf5.put(group, "powers", monomials(net.degree).powers)
        hdf5.put(group, "coefficients", net.coefficients)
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
    if group.attrs["type"] == "polynomial":
        return restore_polynomial(group)
    layers = range(group.attrs["layers"])
    return Perceptron(
        weights=tuple(group[f"weights_{k}"][()] for k in layers),
        biases=tuple(group[f"biases_{k}"][()] for k in layers),
    )


def write_model(
    output: StrPath,
    basis: StrPath,
    nets: Nets,
    record: Mapping[str, Any],
    settings: Mapping[str, Any],
    inputs: str,
) -> None:
    """Write a modal model: its basis file, the nets, and the arrays of a `TrainingRecord`."""
    with (
        hdf5.read(basis, "basis") as source,
        hdf5.create(output, "model", settings, inputs) as file,
    ):
        for name in source:
            source.copy(name, file)
        file.attrs.update(problem=source.attrs["problem"], kind=MODAL)
        group = file.create_group("nets")
        group.attrs["recipe"] = nets.recipe
        for name in ("fluctuation", "stress", "energy"):
            _store_branch(group.create_group(name), getattr(nets, name))
        hdf5.put(group, "region/principal", nets.region.principal)
        hdf5.put(group, "region/planes", nets.region.planes)
        for name, array in record.items():
            hdf5.put(file, f"training/{name}", array)


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """What training left to judge a model by. Errors are fractions.

    Attributes:
        load: the unsupervised states, (n, 3, 3).
        history: rows of the step or the degree, ε_Pq, and ε_Pq of each of the nine components.
        survey: states (k, 3, 3) across the trained range on which it did not train.
        estimate: the error estimate at each of those, (k,).
        estimate_of_bases: with a tolerance, what perfect nets would leave of the largest estimate.
        adam_steps: for perceptrons, the step at which L-BFGS took over.
    """

    load: Floats
    history: Floats
    survey: Floats
    estimate: Floats
    estimate_of_bases: float | None = None
    adam_steps: int | None = None


class StoredModel(StoredBasis):
    """The file of a modal model, which holds all that its basis file does."""

    file_kind = "model"

    @cached_property
    def nets(self) -> Nets:
        with self.open() as file:
            group = file["nets"]
            return Nets(
                recipe=group.attrs["recipe"],
                fluctuation=restore_branch(group["fluctuation"]),
                stress=restore_branch(group["stress"]),
                energy=restore_polynomial(group["energy"]),
                region=Region(group["region/principal"][()], group["region/planes"][()]),
            )

    @cached_property
    def training(self) -> TrainingRecord:
        with self.open() as file:
            names = [field.name for field in fields(TrainingRecord)]
            group = file["training"]
            return TrainingRecord(**{name: group[name][()] for name in names if name in group})
