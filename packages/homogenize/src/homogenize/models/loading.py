"""Open a model file as the kind of model that it names."""

from homogenize.models.cell_model import CellModel
from homogenize.models.modal import Model
from rve_contracts.errors import InputError as InputError
from rve_contracts.errors import StepError as StepError
from rve_contracts.files.model import model_kind
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import MODAL
from rve_contracts.protocols import Outside
from rve_reduced.law.ranged import RangeError as RangeError
from rve_reduced.law.ranged import RangeWarning as RangeWarning


def load(path: StrPath, outside: Outside = "warn") -> CellModel:
    """Open a model file. Raises InputError.

    An elastic model opens as a `Model`, and one with history as a `HistoryModel`. If a constant is
    a range the result is a `FamilyModel`, whose `at` gives one of those. Plugins may add other
    kinds. All of them have the methods of `CellModel`.

    Args:
        path: the model's file.
        outside: what states beyond the trained range do. With "warn" they give one RangeWarning
            for each call, with "error" a RangeError, and with "ignore" nothing.

    >>> model = load("model.h5", outside="error")
    >>> model.stress(np.diag([1.5, 1, 1]))
    Traceback (most recent call last):
    rve_reduced.law.ranged.RangeError: 1 of 1 states lie outside the trained range, ...
    """
    kind = model_kind(path)
    if kind == MODAL:  # finding the plugins would take half as long again as the first answer
        return Model(path, outside)
    from rve_contracts.plugins import ModelKind
    from rve_contracts.registry import is_known

    if not is_known(ModelKind.hook, kind):
        raise InputError(
            f"{path}: holds a model of the kind '{kind}', which no installed plugin provides. "
            "Install the plugin that made it, or upgrade EquiNO."
        )
    return ModelKind.named(kind, f"{path}: the kind of model").load(path, outside)
