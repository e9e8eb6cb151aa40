"""Open a model file as the kind of model that it names."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from homogenize.models.modal import Model
from rve_contracts.errors import InputError
from rve_contracts.files.model import model_kind
from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY, MODAL
from rve_contracts.protocols import Outside

if TYPE_CHECKING:
    from homogenize.models.history import HistoryModel


def _history(path: StrPath, outside: Outside) -> "HistoryModel":
    from homogenize.models.history import HistoryModel  # which an elastic model need not load

    return HistoryModel(path, outside)


def _family(name: str, path: StrPath, outside: Outside) -> Any:
    from homogenize.families import elastic, history

    return {MODAL: elastic.ElasticFamily, HISTORY: history.HistoryFamily}[name](path, outside)


KINDS: dict[str, Callable[[StrPath, Outside], Any]] = {MODAL: Model, HISTORY: _history}
KINDS |= {family: partial(_family, kind) for kind, family in FAMILY_OF.items()}


def load(path: StrPath, outside: Outside = "warn") -> Any:
    """Open a model file, as a `Model` or, if a phase has history, a `HistoryModel`.

    If a constant is a range it is a `FamilyModel`, whose `at` gives one of those. Raises
    InputError.

    States outside the trained range give one RangeWarning for each call; `outside` may make that
    an "error", or "ignore" it.

    >>> model = load("model.h5", outside="error")
    >>> model.stress(np.diag([1.5, 1, 1]))
    Traceback (most recent call last):
    homogenize.models.ranged.RangeError: 1 of 1 states lie outside the trained range, ...
    """
    kind = model_kind(path)
    if kind not in KINDS:
        raise InputError(
            f"{path}: holds a model of the kind '{kind}', which this release does not know. "
            "Upgrade EquiNO."
        )
    return KINDS[kind](path, outside)
