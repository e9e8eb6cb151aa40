"""The built-in kinds of model."""

import homogenize
from rve_contracts.model_kinds import FAMILY_OF, HISTORY, MODAL
from rve_contracts.plugins import ModelKind, hookimpl


@hookimpl
def register_model_kinds() -> list[ModelKind]:
    """Offer elastic models, models with history, and the families of both.

    The lambdas put off the import of each class until a file of its kind is opened.
    """
    return [
        ModelKind(MODAL, lambda *given: homogenize.Model(*given)),
        ModelKind(HISTORY, lambda *given: homogenize.HistoryModel(*given)),
        ModelKind(FAMILY_OF[MODAL], lambda *given: homogenize.ElasticFamily(*given)),
        ModelKind(FAMILY_OF[HISTORY], lambda *given: homogenize.HistoryFamily(*given)),
    ]
