"""From a basis file to a model file."""

import json
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from equino_core import perceptrons, sampling
from equino_core.marching import Marcher
from equino_core.physics import Physics, tensor
from equino_core.polynomials import fit_branch, fit_energy
from equino_core.ranges import enclosing
from rve_contracts import hdf5, progress
from rve_contracts.branches import Branch, monomials
from rve_contracts.composite import restore_materials
from rve_contracts.errors import ConvergenceError, InputError, blame
from rve_contracts.outputs import StrPath
from rve_contracts.reduced import Nets, Sample, write_model
from rve_contracts.study import LoadSettings, ModelSettings
from rve_contracts.tensors import MANDEL, Floats, green_strain, log_strain

log = logging.getLogger(__name__)
DEGREE = 6
_PATHS_PER_TERM = 3.25  # of the highest degree: a path is nearly a ray, and pins one of those


@dataclass(frozen=True)
class _Trained:
    fluctuation: Branch
    stress: Branch
    states: Floats
    stress_slopes: Floats
    """∂b/∂U at the identity, (6, p)."""
    record: dict[str, Any]


def _default(physics: Physics, loads: LoadSettings, settings: ModelSettings) -> _Trained:
    degree = settings.degree or DEGREE
    top_terms = int(np.diff(monomials(degree).starts)[-1])
    count = settings.unsupervised_paths or max(200, round(_PATHS_PER_TERM * top_terms))
    if count < 1.5 * top_terms:
        raise InputError(
            f"model.unsupervised_paths is {count}: too few for a polynomial of degree {degree}. "
            f"Take at least {int(np.ceil(1.5 * top_terms))}, or lower model.degree."
        )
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
    both = fit_branch(log_strain(states), values, slopes, degree)
    a, b = np.split(np.eye(values.shape[1]), [found.a.shape[2]], axis=1)
    return _Trained(both.followed_by(a), both.followed_by(b), states, slopes @ b, {})


def _paper(
    physics: Physics, loads: LoadSettings, settings: ModelSettings, scales: tuple[Floats, Floats]
) -> _Trained:
    states = sampling.filtered_unsupervised(loads, settings.unsupervised_paths).reshape(-1, 3, 3)
    steps = (
        perceptrons.ADAM_STEPS if settings.adam_steps is None else settings.adam_steps,
        perceptrons.LBFGS_STEPS if settings.lbfgs_steps is None else settings.lbfgs_steps,
    )
    layers = settings.layers or perceptrons.LAYERS
    with progress.task("Training", max(sum(steps), 1)) as advance:
        fit = perceptrons.fit_perceptrons(
            physics, states, scales, layers, steps, settings.seed, advance
        )
    slopes = fit.stress.with_slopes(np.zeros((1, 6)))[1][0].T
    record = {"history": fit.history, "adam_steps": steps[0]}
    return _Trained(fit.fluctuation, fit.stress, states, slopes, record)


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
    x = green_strain(states) if paper else strain
    a, b = trained.fluctuation(x), trained.stress(x)
    stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, mean_modes, trained.stress_slopes)
    P = np.einsum("ijp,np->nij", mean_modes, b)
    energy = fit_energy(strain, P, stiffness, 4 if paper else (settings.degree or DEGREE) + 1)
    nets = Nets(settings.recipe, trained.fluctuation, trained.stress, energy, enclosing(strain))
    step = max(1, 100_000 // physics.points)
    chunks = zip(*(tensor(array).split(step) for array in (states, a, b)), strict=True)
    mismatch = torch.cat([physics.mismatch(*chunk) for chunk in chunks]).numpy()
    record = {"load": states, "mismatch": mismatch, **trained.record}
    both = {"loads": loads.model_dump(), "model": settings.model_dump()}
    write_model(output, basis, nets, record, both, inputs)
