"""Adds the kind of model `small-strain`, and the command `homogenize linearize` that writes one."""

from pathlib import Path

import click
import numpy as np
from numpy.typing import ArrayLike

import homogenize
from rve_contracts import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.model import model_kind
from rve_contracts.files.outputs import check_output
from rve_contracts.plugins import ModelKind, Subcommand, hookimpl
from rve_contracts.protocols import Outside
from rve_mechanics.tensors import MANDEL, Floats
from rve_reduced.region import Region


class SmallStrain(homogenize.CellModel):
    """The law S = ℂ : E in Green's strain, with the stiffness ℂ of a cell at rest."""

    kind = "small-strain"

    def __init__(self, path: Path, outside: Outside = "warn") -> None:
        super().__init__(path, outside)
        self.moduli = np.einsum("aIJ,ab,bKL->IJKL", MANDEL, self.stored.read("stiffness"), MANDEL)
        # The range bounds the least and the largest principal strain.
        principal = np.array([[-1, 0, 0], [0, 0, 1]]) / self.stored.read("strain")
        self.region = Region(principal, planes=np.zeros((0, 6)))

    def stress_and_tangent(self, F: ArrayLike) -> tuple[Floats, Floats]:
        """Return P = F S (..., 3, 3) and its derivative by F (..., 3, 3, 3, 3)."""
        F = self.checked(F)
        S = np.tensordot((F.mT @ F - np.eye(3)) / 2, self.moduli)
        geometric = np.einsum("ik,...JL->...iJkL", np.eye(3), S)
        material = np.einsum("...iI,IJKL,...kK->...iJkL", F, self.moduli, F)
        return F @ S, geometric + material


def objection_to_replacing(file: Path) -> str | None:
    """Say why an existing file must be kept. Only an earlier result of `linearize` is replaced."""
    is_ours = hdf5.kind_of(file) == "model" and model_kind(file) == SmallStrain.kind
    return None if is_ours else "is not from `homogenize linearize`"


@click.command()
@click.argument("model", type=click.Path(path_type=Path))
@click.option("-o", "--output", type=click.Path(path_type=Path), required=True)
@click.option("--strain", type=click.FloatRange(0, min_open=True), default=0.01, help="Its range.")
def linearize(model: Path, output: Path, strain: float) -> None:
    """Write a small-strain model with the stiffness that MODEL has at rest."""
    check_output(output, model, kind=objection_to_replacing)
    source = homogenize.load(model)
    if source.state_size:
        raise InputError(f"{model}: has history, which a stiffness cannot hold. Give another.")
    stiffness = source.small_strain_stiffness()
    with hdf5.create(output, "model", settings={}, inputs=hdf5.fingerprint(stiffness)) as file:
        file.attrs["kind"] = SmallStrain.kind
        file["stiffness"] = stiffness
        file["strain"] = strain


@hookimpl
def register_model_kinds() -> list[ModelKind]:
    """Offer the kind of model to `homogenize.load`."""
    return [ModelKind(SmallStrain.kind, SmallStrain)]


@hookimpl
def register_commands() -> list[Subcommand]:
    """Add the command to the program `homogenize`."""
    return [Subcommand("homogenize linearize", linearize)]
