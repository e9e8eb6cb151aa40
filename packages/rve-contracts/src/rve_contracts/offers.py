"""The offers that this package itself looks up, when it checks a study or builds a material.

Plugins import all the types of offer from `rve_contracts.plugins`. That module lies above the study
and the solved file, because the functions of a recipe take those.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from rve_contracts.registry import Offer

if TYPE_CHECKING:
    from pydantic import BaseModel
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants
    from rve_mechanics.laws.mechanisms import Mechanism

Keys = TypeVar("Keys", bound="BaseModel")


@dataclass(frozen=True)
class Law(Offer, Generic[Keys]):
    """A material law, which a study names in `phases.NAME.law`.

    Attributes:
        parameters: the pydantic model of the law's constants.
        energy: gives Ψ as a SymPy expression, from the invariants and the checked constants.
        history: gives a mechanism with internal variables, from the constants. The stress of that
            mechanism adds to the stress of Ψ.
    """

    hook = "laws"
    name: str
    parameters: type[Keys]
    energy: Callable[[Invariants, Keys], Expr]
    history: Callable[[Keys], Mechanism] | None = None


@dataclass(frozen=True)
class RecipeTraits(Offer):
    """The description of a `Recipe`, against which a study is checked.

    The four functions only hold their places among the arguments here. `Recipe` gives their types
    and describes them.

    Attributes:
        parameters: the pydantic model of the keys that the recipe adds to `[model]`.
        basis_keys: the recipe's own keys on which the basis file depends.
        adaptive: whether the recipe chooses paths by the error estimate, unless `loads.choice` says
            otherwise. Only such a recipe can build a model to `model.tolerance`.
        advice: what to tell a user whose model is not accurate, in place of the usual analysis.
        whole_modes: whether the recipe holds the modes over the whole mesh, and not only a sample.
        mixed: whether the recipe can train on mixed elements.
        history: whether the recipe is for cells with history. It is then for no others.
        with_history: the name of the recipe that is used instead if a phase has history.
        families: whether the recipe takes constants that are ranges.
        published: whether a run keeps its range and its sizes as given, to reproduce a study. The
            range is then not cut at buckling, and a large error does not fail the run.
    """

    hook = "recipes"
    name: str
    parameters: type[BaseModel]
    write_basis: Any
    fit: Any
    basis_size: Any
    check: Any = None
    basis_keys: tuple[str, ...] = ()
    adaptive: bool = False
    advice: str = ""
    whole_modes: bool = True
    mixed: bool = False
    history: bool = False
    with_history: str | None = None
    families: bool = False
    published: bool = False
