"""From trained nets to a model file: the energy, the trained range, and the survey of its error."""

from collections.abc import Callable
from functools import partial

import numpy as np

from equino_core.fits.polynomials import fit_energy
from equino_core.fits.split_energy import fit_split_energy
from equino_core.inputs import training_inputs, training_settings
from equino_core.recipes.problem import Problem, Trained
from rve_contracts.files.outputs import StrPath
from rve_mechanics.tensors import MANDEL, Floats, log_strain
from rve_reduced.beyond.fitting import fit_continuation
from rve_reduced.files.model import write_model
from rve_reduced.nets import Nets
from rve_reduced.polynomial import Polynomial
from rve_reduced.stiff_energy import StiffEnergy


def _modal_response(problem: Problem, trained: Trained, states: Floats) -> tuple[Floats, Floats]:
    """The modal mean stress at the `states`, and its stiffness (6, 6) at the identity."""
    net, means = trained.stress, problem.basis.mean_stress_modes
    # A perceptron leaves a little stress at the identity, which no energy can have.
    b = net(net.strain(states)) - net(np.zeros((1, 6)))
    stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, means, trained.stress_sensitivity)
    return np.einsum("ijp,np->nij", means, b), stiffness


def energy_of(problem: Problem, trained: Trained, states: Floats, degree: int) -> Polynomial:
    """The polynomial W̄(log U) whose stress is nearest to the modal one at the `states`."""
    return fit_energy(log_strain(states), *_modal_response(problem, trained, states), degree)


def law_of(
    problem: Problem, trained: Trained, states: Floats, degree: int
) -> tuple[Polynomial, StiffEnergy | None]:
    """That polynomial; for a range that may be thin, with the stiff part apart."""
    if not problem.chart:
        return energy_of(problem, trained, states, degree), None
    P, stiffness = _modal_response(problem, trained, states)
    return fit_split_energy(states, P, stiffness, degree, problem.chart.axial)


def model_writer(
    problem: Problem, trained: Trained, energy: Polynomial, stiff: StiffEnergy | None = None
) -> Callable[[StrPath], None]:
    """The function that writes the model file, which is the only work that grows with the mesh."""
    settings, loading = problem.settings, problem.loading
    region = problem.region_of(trained.states)
    nets = Nets(
        settings.recipe, trained.fluctuation, trained.stress, energy, region,
        stiff_energy=stiff, continuation=fit_continuation(energy, region, stiff),
    )  # fmt: skip
    record = trained.record | {
        "load": trained.states,
        "survey": problem.survey[:, -1],
        "estimate": problem.estimate(trained, problem.survey),
    }
    return partial(
        write_model,
        basis=problem.basis.path,
        nets=nets,
        record=record,
        settings=training_settings(settings, loading),
        inputs=training_inputs(problem.basis.fingerprint, settings, loading),
        warnings=loading.warnings,
    )
