"""Register the built-in recipes. The lambdas put off importing their work until it is needed."""

from typing import Any

from equino_core import recipes
from equino_core.recipes.history import keys as history
from equino_core.recipes.paper import keys as paper
from equino_core.recipes.polynomial import keys as polynomial
from rve_contracts.plugins import Recipe, hookimpl
from rve_contracts.settings import Settings


def _train_members(stored: Any) -> Any:
    """Return the trainer of a stored family's members, whose module loads slowly."""
    from equino_core.members.training import SharedTraining

    return SharedTraining(stored)


@hookimpl
def register_recipes() -> list[Recipe]:
    """Offer the recipes `default`, `paper` and `history`."""
    default = Recipe(
        name="default",
        parameters=polynomial.PolynomialKeys,
        write_basis=lambda solved, keys, output: recipes.write_default_basis(solved, keys, output),
        fit=lambda basis, keys, loading: recipes.fit_default(basis, keys, loading),
        basis_size=polynomial.basis_size,
        check=polynomial.unsupervised_count,
        adaptive=True,
        whole_modes=False,
        mixed=True,
        families=True,
        train_members=_train_members,
        with_history="history",
    )
    published = Recipe(
        name="paper",
        parameters=paper.PaperKeys,
        write_basis=lambda solved, keys, output: recipes.write_paper_basis(solved, keys, output),
        fit=lambda basis, keys, loading: recipes.fit_paper(basis, keys, loading),
        basis_size=paper.basis_size,
        check=paper.check,
        advice="The recipe 'default' is much more accurate.",
        published=True,
    )
    reduced_cell = Recipe(
        name="history",
        parameters=Settings,
        write_basis=lambda solved, keys, output: recipes.write_history_modes(solved, keys, output),
        fit=lambda basis, keys, loading: recipes.fit_history(basis, keys, loading),
        basis_size=history.basis_size,
        check=history.check,
        basis_keys=("tolerance",),
        adaptive=True,
        mixed=True,
        families=True,
        history=True,
    )
    return [default, published, reduced_cell]
