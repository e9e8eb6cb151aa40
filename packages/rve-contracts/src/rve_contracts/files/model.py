"""What all model files have in common. `rve_reduced.files` holds the built-in kinds."""

from dataclasses import dataclass

from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import MODAL
from rve_mechanics.tensors import Floats


def model_kind(path: StrPath) -> str:
    """The kind of model in a file. Raises InputError."""
    with hdf5.read(path, "model") as file:
        return str(file.attrs.get("kind", MODAL))


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    """What training left to judge a model by. Errors are fractions.

    Attributes:
        load: the unsupervised states, (n, 3, 3).
        history: rows of the step or the degree, ε_Pq, and ε_Pq of each of the nine components.
        survey: states (k, 3, 3) across the trained range on which it did not train.
        estimate: the error estimate at each of those, (k,).
        estimate_of_bases: with a tolerance, what perfect nets would leave of the largest estimate.
        adam_steps: for perceptrons, the step at which L-BFGS took over.
    """

    load: Floats
    history: Floats
    survey: Floats
    estimate: Floats
    estimate_of_bases: float | None = None
    adam_steps: int | None = None
