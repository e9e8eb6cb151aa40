"""Training by the recipe `paper`."""

from collections.abc import Callable

import numpy as np

from equino_core.fits.branches import TrainedBranches
from equino_core.loads.sampling import shortened
from equino_core.recipes.paper.keys import PaperKeys, check
from equino_core.recipes.training import Training
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.study import Loading, ModelSettings

_ENERGY_PATHS, _ENERGY_DEGREE = 800, 5


def fit_paper(
    basis: StrPath, settings: ModelSettings, loading: Loading
) -> Callable[[StrPath], None]:
    """Train the perceptrons and the energy, and return the function that writes the model file."""
    check(settings)
    from equino_core.recipes.paper.optimizers import Trainer  # needs torch, which was just checked

    training, keys = Training(basis, settings, loading), settings.own_keys(PaperKeys)
    paths = training.sampler.filtered_unsupervised(settings.unsupervised_paths)
    states = shortened(paths, training.stable).reshape(-1, 3, 3)
    trainer = Trainer(training.basis, states, keys.layers, settings.seed)
    with progress.task("Training", max(keys.adam_steps + keys.lbfgs_steps, 1)) as advance:
        trainer.adam(keys.adam_steps, advance)
        trainer.lbfgs(keys.lbfgs_steps, advance)
    fluctuation, stress = (net.export() for net in trainer.nets)
    b_rates = stress.with_jacobian(np.zeros((1, 6)))[1][0].T
    record = {"history": np.reshape(trainer.history, (-1, 11)), "adam_steps": keys.adam_steps}
    trained = TrainedBranches(fluctuation, stress, states, b_rates, record)
    # The training paths may be too few to determine a polynomial, so the energy gets its own.
    covering = training.covering(_ENERGY_PATHS).reshape(-1, 3, 3)
    return training.finish(trained, covering, _ENERGY_DEGREE, chart=None)
