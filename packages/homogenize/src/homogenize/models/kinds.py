"""The built-in kinds of model. Each imports its code when a file of that kind is opened."""

from typing import Any

from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF, HISTORY, MODAL
from rve_contracts.plugins import ModelKind, hookimpl
from rve_contracts.protocols import Outside


def _modal(path: StrPath, outside: Outside) -> Any:
    from homogenize.models.modal import Model

    return Model(path, outside)


def _history(path: StrPath, outside: Outside) -> Any:
    from homogenize.models.history import HistoryModel

    return HistoryModel(path, outside)


def _modal_family(path: StrPath, outside: Outside) -> Any:
    from homogenize.families.elastic import ElasticFamily

    return ElasticFamily(path, outside)


def _history_family(path: StrPath, outside: Outside) -> Any:
    from homogenize.families.history import HistoryFamily

    return HistoryFamily(path, outside)


@hookimpl
def register_model_kinds() -> list[ModelKind]:
    """Offer elastic models, models with history, and the families of both."""
    return [
        ModelKind(MODAL, _modal),
        ModelKind(HISTORY, _history),
        ModelKind(FAMILY_OF[MODAL], _modal_family),
        ModelKind(FAMILY_OF[HISTORY], _history_family),
    ]
