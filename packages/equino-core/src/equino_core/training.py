"""From a basis file to a model file."""

import json
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from equino_core import optimizers, sampling
from equino_core.marching import Marcher
from equino_core.physics import Physics, mismatches, tensor
from equino_core.polynomials import fit_branch, fit_energy
from equino_core.ranges import enclosing
from rve_contracts import hdf5, progress
from rve_contracts.branches import Branch
from rve_contracts.composite import restore_materials
from rve_contracts.errors import ConvergenceError, InputError, blame
from rve_contracts.outputs import StrPath
from rve_contracts.reduced import Nets, Sample, write_model
from rve_contracts.study import LoadSettings, ModelSettings
from rve_contracts.tensors import MANDEL, Floats, green_strain, log_strain

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Trained:
    fluctuation: Branch
    stress: Branch
    states: Floats
    stress_slopes: Floats
    """∂b/∂U at the identity, (6, p)."""
    record: dict[str, Any]


def _default(physics: Physics, loads: LoadSettings, settings: ModelSettings) -> _Trained:
    degree = settings.degree or sampling.DEGREE
    count = sampling.unsupervised_count(settings)
    paths = sampling.covering_unsupervised(loads, count)
    marcher = Marcher(physics)
    with progress.task("Training", count) as advance:
        found = marcher.march(paths, advance)
    reached = found.reached.numpy()
    if reached.mean() < 0.5:
        raise ConvergenceError(
            f"training found no equilibrium at {1 - reached.mean():.0%} of its states. "
            "Narrow the loads, or solve more snapshot paths."
        )
    if not reached.all():
        log.warning("Training found no equilibrium at %d of its states.", (~reached).sum())
    states = paths[reached]
    slopes = torch.cat(marcher.at_rest(), dim=1).numpy()
    values = torch.cat([found.a, found.b], dim=2).numpy()[reached]
    strain = log_strain(states)
    a, b = np.split(np.eye(values.shape[1]), [found.a.shape[2]], axis=1)
    history, some = [], slice(None, None, 7)
    for order in range(2, degree + 1):
        both = fit_branch(strain, values, slopes, order)
        fitted = both(strain[some])
        history.append([order, *mismatches(physics, *map(tensor, (states[some], fitted @ a, fitted @ b)))])
    record = {"history": history}
    return _Trained(both.followed_by(a), both.followed_by(b), states, slopes @ b, record)


def _paper(
    physics: Physics, loads: LoadSettings, settings: ModelSettings, scales: tuple[Floats, Floats]
) -> _Trained:
    states = sampling.filtered_unsupervised(loads, settings.unsupervised_paths).reshape(-1, 3, 3)
    adam = optimizers.ADAM_STEPS if settings.adam_steps is None else settings.adam_steps
    lbfgs = optimizers.LBFGS_STEPS if settings.lbfgs_steps is None else settings.lbfgs_steps
    layers = settings.layers or optimizers.LAYERS
    trainer = optimizers.Trainer(physics, states, scales, layers, settings.seed)
    with progress.task("Training", max(adam + lbfgs, 1)) as advance:
        trainer.adam(adam, advance)
        trainer.lbfgs(lbfgs, advance)
    fluctuation, stress = (net.export() for net in trainer.nets)
    slopes = stress.with_slopes(np.zeros((1, 6)))[1][0].T
    record = {"history": np.reshape(trainer.history, (-1, 11)), "adam_steps": adam}
    return _Trained(fluctuation, stress, states, slopes, record)


def model_inputs(basis: str, loads: LoadSettings, settings: ModelSettings) -> str:
    """The fingerprint of a model file, from that of its basis."""
    ranges = loads.model_dump(include={"stretch", "volume", "seed"})
    return hdf5.fingerprint(basis, ranges, settings.model_dump())


def train(basis: StrPath, loads: LoadSettings, settings: ModelSettings, output: StrPath) -> None:
    """Train the branch nets on the physics at the basis file's points, and write the model.

    Nothing that was solved is used but the bases. Raises InputError or ConvergenceError.
    """
    with hdf5.read(basis, "basis") as file:
        with blame(basis):
            materials = list(restore_materials(file["cell"]).values())
        made_with = json.loads(file.attrs["settings"])["model"]
        physics = Physics(Sample.restore(file["sample"]), materials)
        scales = file["modes/fluctuation_scales"][()], file["modes/stress_scales"][()]
        mean_modes = file["modes/mean_stress"][()]
        inputs = model_inputs(file.attrs["fingerprint"], loads, settings)
    for key, value in made_with.items():
        if value != getattr(settings, key):
            raise InputError(
                f"{basis}: was made with another model.{key} than the study's. "
                "Run `equino-core basis` again."
            )

    paper = settings.recipe == "paper"
    trained = _paper(physics, loads, settings, scales) if paper else _default(physics, loads, settings)
    states, strain = trained.states, log_strain(trained.states)
    b = trained.stress(green_strain(states) if paper else strain)
    stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, mean_modes, trained.stress_slopes)
    P = np.einsum("ijp,np->nij", mean_modes, b)
    energy = fit_energy(strain, P, stiffness, 4 if paper else (settings.degree or sampling.DEGREE) + 1)
    nets = Nets(settings.recipe, trained.fluctuation, trained.stress, energy, enclosing(strain))
    record = {"load": states, **trained.record}
    both = {"loads": loads.model_dump(), "model": settings.model_dump()}
    write_model(output, basis, nets, record, both, inputs)
