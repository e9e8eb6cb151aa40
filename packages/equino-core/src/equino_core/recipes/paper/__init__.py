"""The recipe `paper`: plain POD, and perceptrons trained by Adam and L-BFGS, as published."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from equino_core.recipes.paper import keys
from rve_contracts.files.outputs import StrPath
from rve_contracts.plugins import Recipe
from rve_contracts.study import Loading, ModelSettings

if TYPE_CHECKING:
    from rve_contracts.files.solved import Solved


def _write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    from equino_core.bases.writing import write_bases
    from equino_core.recipes.paper.bases import choose_points, make_modes

    write_bases(solved, settings, output, make_modes=make_modes, choose_points=choose_points)


def _fit(basis: StrPath, settings: ModelSettings, loading: Loading) -> Callable[[StrPath], None]:
    from equino_core.recipes.paper.training import fit
    from equino_core.recipes.problem import Problem

    return fit(Problem(basis, settings, loading))


RECIPE = Recipe(
    write_basis=_write_basis,
    fit=_fit,
    basis_size=keys.basis_size,
    name="paper",
    parameters=keys.PaperKeys,
    advice="The recipe 'default' is much more accurate.",
)
