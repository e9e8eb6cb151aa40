"""From a basis file to a model file."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from equino_core import optimizers, sampling
from equino_core.fingerprints import model_inputs
from equino_core.marching import Marcher
from equino_core.physics import Physics, mismatches, tensor
from equino_core.polynomials import fit_branch, fit_energy
from equino_core.ranges import enclosing, short_of
from rve_contracts import hdf5, progress
from rve_contracts.branches import Branch
from rve_contracts.composite import restore_materials
from rve_contracts.errors import ConvergenceError, InputError, blame
from rve_contracts.material import Material
from rve_contracts.outputs import StrPath
from rve_contracts.reduced import Nets, Sample, write_model
from rve_contracts.region import Region
from rve_contracts.study import ModelSettings, Study
from rve_contracts.tensors import MANDEL, Floats, green_strain, log_strain

log = logging.getLogger(__name__)
_HIGHEST_DEGREE = 8


@dataclass(frozen=True)
class _Problem:
    """What training knows: nothing that was solved but the bases, and where paths ended."""

    physics: Physics
    materials: Sequence[Material]
    check: Sample
    scales: tuple[Floats, Floats]
    stable: Region
    source: sampling.Sampler


@dataclass(frozen=True)
class _Trained:
    fluctuation: Branch
    stress: Branch
    states: Floats
    stress_slopes: Floats
    """∂b/∂U at the identity, (6, p)."""
    record: dict[str, Any]


def _polynomials(problem: _Problem, marcher: Marcher, settings: ModelSettings) -> _Trained:
    count = sampling.unsupervised_count(settings)
    top = settings.degree or sampling.DEGREE
    paths = sampling.shortened(problem.source.covering_unsupervised(10 * count), problem.stable)
    paths = sampling.influential(paths, count, top, settings.seed)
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
    states, values = paths[reached], torch.cat([found.a, found.b], dim=2).numpy()[reached]
    strain, slopes = log_strain(states), torch.cat(marcher.at_rest(), dim=1).numpy()
    a, b = np.split(np.eye(values.shape[1]), [found.a.shape[2]], axis=1)
    history, some = [], slice(None, None, 7)
    for degree in range(2, top + 1):
        both = fit_branch(strain, values, slopes, degree)
        fitted = both(strain[some])
        arguments = map(tensor, (states[some], fitted @ a, fitted @ b))
        history.append([degree, *mismatches(problem.physics, *arguments)])
    record = {"history": history}
    return _Trained(both.followed_by(a), both.followed_by(b), states, slopes @ b, record)


def _survey(problem: _Problem, trained: _Trained, strain_of: Any) -> tuple[Floats, Floats]:
    """Fresh paths over the range, and the error estimate at the end of each."""
    paths = sampling.shortened(problem.source.survey(), problem.stable)
    x = strain_of(paths[:, -1])
    a, b = trained.fluctuation(x), trained.stress(x)
    return paths, problem.check.mismatch(problem.materials, paths[:, -1], a, b)


def _default(problem: _Problem, settings: ModelSettings) -> _Trained:
    """With a tolerance, the degree rises for as long as the net is what misses it."""
    marcher = Marcher(problem.physics)
    trained = _polynomials(problem, marcher, settings)
    if settings.degree or settings.unsupervised_paths or not settings.tolerance:
        return trained
    for degree in range(sampling.DEGREE + 1, _HIGHEST_DEGREE + 1):
        paths, estimate = _survey(problem, trained, log_strain)
        worst = paths[np.argsort(estimate)[-16:]]
        found = marcher.march(worst)
        a, b = found.a[:, -1].numpy(), found.b[:, -1].numpy()
        of_bases = problem.check.mismatch(problem.materials, worst[:, -1], a, b).max()
        if estimate.max() <= max(settings.tolerance, 1.3 * of_bases):
            break
        log.info("The net limits the accuracy; raising its degree to %d.", degree)
        trained = _polynomials(problem, marcher, settings.model_copy(update={"degree": degree}))
    return trained


def _paper(problem: _Problem, settings: ModelSettings) -> _Trained:
    paths = problem.source.filtered_unsupervised(settings.unsupervised_paths)
    states = sampling.shortened(paths, problem.stable).reshape(-1, 3, 3)
    adam = optimizers.ADAM_STEPS if settings.adam_steps is None else settings.adam_steps
    lbfgs = optimizers.LBFGS_STEPS if settings.lbfgs_steps is None else settings.lbfgs_steps
    layers = settings.layers or optimizers.LAYERS
    trainer = optimizers.Trainer(problem.physics, states, problem.scales, layers, settings.seed)
    with progress.task("Training", max(adam + lbfgs, 1)) as advance:
        trainer.adam(adam, advance)
        trainer.lbfgs(lbfgs, advance)
    fluctuation, stress = (net.export() for net in trainer.nets)
    slopes = stress.with_slopes(np.zeros((1, 6)))[1][0].T
    record = {"history": np.reshape(trainer.history, (-1, 11)), "adam_steps": adam}
    return _Trained(fluctuation, stress, states, slopes, record)


def _read_problem(basis: StrPath, study: Study) -> tuple[_Problem, Floats]:
    """The problem, and the means (3, 3, p) of the stress modes."""
    with hdf5.read(basis, "basis") as file:
        for key, value in json.loads(file.attrs["settings"])["model"].items():
            if value != getattr(study.model, key):
                raise InputError(
                    f"{basis}: was made with another model.{key} than the study's. "
                    "Run `equino-core basis` again."
                )
        with blame(basis):
            materials = list(restore_materials(file["cell"]).values())
        problem = _Problem(
            Physics(Sample.restore(file["sample"]), materials),
            materials,
            Sample.restore(file["check"]),
            (file["modes/fluctuation_scales"][()], file["modes/stress_scales"][()]),
            short_of(file["snapshots/limit"][()]),
            sampling.sampler(study),
        )
        return problem, file["modes/mean_stress"][()]


def train(basis: StrPath, study: Study, output: StrPath) -> None:
    """Train the branch nets on the physics at the basis file's points, and write the model.

    Raises InputError or ConvergenceError.
    """
    settings, (problem, mean_modes) = study.model, _read_problem(basis, study)
    paper = settings.recipe == "paper"
    trained = (_paper if paper else _default)(problem, settings)
    strain_of = green_strain if paper else log_strain
    strain = log_strain(trained.states)
    stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, mean_modes, trained.stress_slopes)
    states = trained.states
    if paper:  # its own paths may be too few to determine a polynomial
        paths = sampling.shortened(problem.source.covering_unsupervised(800), problem.stable)
        states = paths.reshape(-1, 3, 3)
    # A perceptron leaves a little stress at the identity, which no energy can have.
    b = trained.stress(strain_of(states)) - trained.stress(np.zeros((1, 6)))
    P = np.einsum("ijp,np->nij", mean_modes, b)
    degree = 5 if paper else trained.record["history"][-1][0] + 1
    region = enclosing(strain, directed=study.own_states is not None)
    region = replace(region, principal=np.vstack([region.principal, problem.stable.principal]))
    energy = fit_energy(log_strain(states), P, stiffness, degree)
    paths, estimate = _survey(problem, trained, strain_of)
    write_model(
        output,
        basis,
        Nets(settings.recipe, trained.fluctuation, trained.stress, energy, region),
        {"load": trained.states, "survey": paths[:, -1], "estimate": estimate, **trained.record},
        {"loads": study.loads.model_dump(), "model": settings.model_dump()},
        model_inputs(hdf5.stamp(basis, "basis"), study),
    )
