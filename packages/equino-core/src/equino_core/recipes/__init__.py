"""The built-in recipes. Every process loads this module, so their work is imported on use."""

from equino_core.recipes import history, paper, polynomial
from rve_contracts.plugins import Recipe, hookimpl


@hookimpl
def register_recipes() -> list[Recipe]:
    return [polynomial.RECIPE, paper.RECIPE, history.RECIPE]
