"""From a basis file to a model file."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from equino_core import optimizers, sampling
from equino_core.default_recipe import train_default
from equino_core.fingerprints import model_inputs
from equino_core.polynomials import fit_energy
from equino_core.problem import Problem, Trained
from equino_core.ranges import enclosing
from rve_contracts import hdf5, progress
from rve_contracts.branches import Polynomial
from rve_contracts.outputs import StrPath
from rve_contracts.reduced import Nets, write_model
from rve_contracts.study import ModelSettings, Study
from rve_contracts.tensors import MANDEL, green_strain, log_strain


def _train_paper(problem: Problem, settings: ModelSettings) -> Trained:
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
    return Trained(fluctuation, stress, green_strain, states, slopes, record)


def _energy(problem: Problem, trained: Trained, settings: ModelSettings) -> Polynomial:
    """The degree sets the speed of the hyperelastic law, and so does not rise with a tolerance."""
    states, degree = trained.states, settings.degree + 1 if settings.degree else sampling.DEGREE
    if settings.recipe == "paper":  # its own paths may be too few to determine a polynomial
        states, degree = problem.covering(800).reshape(-1, 3, 3), 5
    # A perceptron leaves a little stress at the identity, which no energy can have.
    b = trained.stress(trained.strain(states)) - trained.stress(np.zeros((1, 6)))
    P = np.einsum("ijp,np->nij", problem.mean_modes, b)
    stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, problem.mean_modes, trained.stress_slopes)
    return fit_energy(log_strain(states), P, stiffness, degree)


def fit(basis: StrPath, study: Study) -> Callable[[StrPath], None]:
    """Train, and return the function that writes the model. Only that grows with the mesh."""
    settings, problem = study.model, Problem(basis, study)
    trained = (_train_paper if settings.recipe == "paper" else train_default)(problem, settings)
    region = enclosing(log_strain(trained.states), directed=study.own_states is not None)
    region = replace(region, principal=np.vstack([region.principal, problem.stable.principal]))
    energy = _energy(problem, trained, settings)
    record = trained.record | {
        "load": trained.states,
        "survey": problem.survey[:, -1],
        "estimate": problem.estimate(trained, problem.survey),
    }
    return partial(
        write_model,
        basis=basis,
        nets=Nets(settings.recipe, trained.fluctuation, trained.stress, energy, region),
        record=record,
        settings={"loads": study.loads.model_dump(), "model": settings.model_dump()},
        inputs=model_inputs(hdf5.stamp(basis, "basis"), study),
    )


def train(basis: StrPath, study: Study, output: StrPath) -> None:
    """Train the branch nets on the physics at the basis file's points, and write the model.

    Raises InputError or ConvergenceError.
    """
    fit(basis, study)(output)
