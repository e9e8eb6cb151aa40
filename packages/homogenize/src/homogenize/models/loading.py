"""Open a model file as the kind of model that it names."""

from homogenize.models.modal import Model
from rve_contracts.errors import InputError
from rve_contracts.files.model import model_kind
from rve_contracts.files.outputs import StrPath
from rve_contracts.protocols import Outside

KINDS = {Model.kind: Model}


def load(path: StrPath, outside: Outside = "warn") -> Model:
    """Open a model file. Raises InputError.

    States outside the trained range give one RangeWarning for each call; `outside` may make that
    an "error", or "ignore" it.

    >>> model = load("model.h5", outside="error")
    >>> model.stress(np.diag([1.5, 1, 1]))
    Traceback (most recent call last):
    homogenize.models.response.RangeError: 1 of 1 states lie outside the trained range, ...
    """
    kind = model_kind(path)
    if kind not in KINDS:
        raise InputError(
            f"{path}: holds a model of the kind '{kind}', which this release does not know. "
            "Upgrade EquiNO."
        )
    return KINDS[kind](path, outside)
