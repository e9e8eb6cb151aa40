"""The offer by which a kind of model supplies its scores and its report, and the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equino
from equino.metrics.learning import needs_more_paths
from rve_contracts.model_kinds import FAMILY_OF, HISTORY, MODAL
from rve_contracts.registry import Offer, hookimpl, is_known


@dataclass(frozen=True)
class Scorer(Offer):
    """The way in which `equino run` judges one kind of model. `register_scorers` offers it.

    Attributes:
        name: the `kind` of the model.
        assessment: a subclass of `Assessment`, or a function that takes the same arguments.
        needs_more_paths: tells from a newly trained model and `model.tolerance` whether the run
            should solve another round of paths, and train again.
    """

    hook = "scorers"
    name: str
    assessment: Callable[..., "equino.Assessment"]
    needs_more_paths: Callable[[Any, float], bool] = lambda model, tolerance: False


def scorer_of(kind: str) -> Scorer:
    """Return the scorer of a kind of model. A plugin's kind that has none gets generic scores."""
    if is_known(Scorer.hook, kind) or kind in (*FAMILY_OF, *FAMILY_OF.values()):
        return Scorer.named(kind, "the kind of model to score")
    return Scorer(kind, equino.Assessment)


@hookimpl
def register_scorers() -> list[Scorer]:
    """Offer the scorers of the built-in kinds of model.

    The lambdas put off the import of each class, and of Matplotlib, until a model is scored.
    """
    return [
        Scorer(MODAL, lambda *run: equino.ModalAssessment(*run), needs_more_paths),
        Scorer(FAMILY_OF[MODAL], lambda *run: equino.ElasticFamilyAssessment(*run)),
        Scorer(HISTORY, lambda *run: equino.HistoryAssessment(*run)),
        Scorer(FAMILY_OF[HISTORY], lambda *run: equino.HistoryAssessment(*run)),
    ]
