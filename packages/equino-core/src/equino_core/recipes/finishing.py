"""From trained nets to a model file: the energy, the trained range, and the survey of its error."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from equino_core.inputs import training_inputs
from equino_core.loads.ranges import enclosing
from equino_core.recipes.fitting import fit_energy
from equino_core.recipes.problem import Problem, Trained
from rve_contracts.files.model import write_model
from rve_contracts.files.outputs import StrPath
from rve_mechanics.reduced.nets import Nets
from rve_mechanics.reduced.polynomial import Polynomial
from rve_mechanics.tensors import MANDEL, Floats, log_strain


def energy_of(problem: Problem, trained: Trained, states: Floats, degree: int) -> Polynomial:
    """The polynomial W̄(log U) whose stress is nearest to the modal one at the `states`."""
    net, means = trained.stress, problem.basis.mean_stress_modes
    # A perceptron leaves a little stress at the identity, which no energy can have.
    b = net(net.strain(states)) - net(np.zeros((1, 6)))
    P = np.einsum("ijp,np->nij", means, b)
    stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, means, trained.stress_sensitivity)
    return fit_energy(log_strain(states), P, stiffness, degree)


def model_writer(
    problem: Problem, trained: Trained, energy: Polynomial
) -> Callable[[StrPath], None]:
    """The function that writes the model file, which is the only work that grows with the mesh."""
    settings, loading = problem.settings, problem.loading
    region = enclosing(log_strain(trained.states), directed=loading.own_states is not None)
    region = replace(region, principal=np.vstack([region.principal, problem.stable.principal]))
    record = trained.record | {
        "load": trained.states,
        "survey": problem.survey[:, -1],
        "estimate": problem.estimate(trained, problem.survey),
    }
    return partial(
        write_model,
        basis=problem.basis.path,
        nets=Nets(settings.recipe, trained.fluctuation, trained.stress, energy, region),
        record=record,
        settings={"loads": loading.keys.model_dump(), "model": settings.model_dump()},
        inputs=training_inputs(problem.basis.fingerprint, settings, loading),
    )
