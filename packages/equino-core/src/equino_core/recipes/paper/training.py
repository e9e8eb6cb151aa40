"""Training by the recipe `paper`."""

from collections.abc import Callable

import numpy as np

from equino_core.loads.sampling import shortened
from equino_core.loss.residual import Residual
from equino_core.recipes.finishing import energy_of, model_writer
from equino_core.recipes.paper.keys import PaperKeys
from equino_core.recipes.paper.optimizers import Trainer
from equino_core.recipes.problem import Problem, Trained
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.study import Loading, ModelSettings

_ENERGY_PATHS, _ENERGY_DEGREE = 800, 5


def fit(basis: StrPath, settings: ModelSettings, loading: Loading) -> Callable[[StrPath], None]:
    """Train the perceptrons and the energy, and return the function that writes the model."""
    problem = Problem(basis, settings, loading)
    keys = settings.own_keys(PaperKeys)
    paths = problem.sampler.filtered_unsupervised(settings.unsupervised_paths)
    states = shortened(paths, problem.stable).reshape(-1, 3, 3)
    residual = Residual(problem.basis.sample, list(problem.basis.materials.values()))
    trainer = Trainer(residual, states, problem.basis.scales, keys.layers, settings.seed)
    with progress.task("Training", max(keys.adam_steps + keys.lbfgs_steps, 1)) as advance:
        trainer.adam(keys.adam_steps, advance)
        trainer.lbfgs(keys.lbfgs_steps, advance)
    fluctuation, stress = (net.export() for net in trainer.nets)
    trained = Trained(
        fluctuation,
        stress,
        states,
        stress_sensitivity=stress.with_jacobian(np.zeros((1, 6)))[1][0].T,
        record={"history": np.reshape(trainer.history, (-1, 11)), "adam_steps": keys.adam_steps},
    )
    # Its own paths may be too few to determine a polynomial.
    covering = problem.covering(_ENERGY_PATHS).reshape(-1, 3, 3)
    return model_writer(problem, trained, energy_of(problem, trained, covering, _ENERGY_DEGREE))
