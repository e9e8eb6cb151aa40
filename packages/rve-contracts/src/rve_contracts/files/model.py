"""What all model files have in common. `rve_reduced.files` holds the built-in kinds."""

from dataclasses import dataclass

from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import MODAL
from rve_mechanics.tensors import Floats


def model_kind(path: StrPath) -> str:
    """Return the kind of model that a file holds. Raises InputError."""
    with hdf5.read(path, "model") as file:
        return str(file.attrs.get("kind", MODAL))


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """The record of a model's training, by which the model can be judged. Errors are fractions.

    Attributes:
        load: the unsupervised states, (n, 3, 3).
        history: one row for each step or degree, with its number, the loss ε_Pq, and the ε_Pq of
            each of the nine components.
        survey: states (k, 3, 3) across the trained range, on which the model did not train.
        estimate: the error estimate at each state of `survey`, (k,).
        estimate_of_bases: with `model.tolerance`, the largest estimate that would remain even with
            perfect nets.
        adam_steps: for perceptrons, the step at which L-BFGS took over from Adam.
    """

    load: Floats
    history: Floats
    survey: Floats
    estimate: Floats
    estimate_of_bases: float | None = None
    adam_steps: int | None = None
