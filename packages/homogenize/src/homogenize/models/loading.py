"""Open a model file as the kind of model that it names."""

from typing import Any

from rve_contracts.errors import InputError as InputError
from rve_contracts.errors import StepError as StepError
from rve_contracts.files.model import model_kind
from rve_contracts.files.outputs import StrPath
from rve_contracts.plugins import ModelKind
from rve_contracts.protocols import Outside
from rve_contracts.registry import is_known
from rve_reduced.law.ranged import RangeError as RangeError
from rve_reduced.law.ranged import RangeWarning as RangeWarning


def load(path: StrPath, outside: Outside = "warn") -> Any:
    """Open a model file, as a `Model` or, if a phase has history, a `HistoryModel`.

    If a constant is a range it is a `FamilyModel`, whose `at` gives one of those. Raises
    InputError.

    States outside the trained range give one RangeWarning for each call; `outside` may make that
    an "error", or "ignore" it.

    >>> model = load("model.h5", outside="error")
    >>> model.stress(np.diag([1.5, 1, 1]))
    Traceback (most recent call last):
    rve_reduced.law.ranged.RangeError: 1 of 1 states lie outside the trained range, ...
    """
    kind = model_kind(path)
    if not is_known(ModelKind.hook, kind):
        raise InputError(
            f"{path}: holds a model of the kind '{kind}', which no installed plugin provides. "
            "Install the plugin that made it, or upgrade EquiNO."
        )
    return ModelKind.named(kind, f"{path}: the kind of model").load(path, outside)
