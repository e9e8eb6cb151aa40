"""The recipe `default`: bases enriched with sensitivities, and polynomial branch nets."""

from equino_core.recipes.deferred import deferred
from equino_core.recipes.polynomial import keys
from rve_contracts.plugins import Recipe

RECIPE = Recipe(
    write_basis=deferred(f"{__name__}.bases", "write_basis"),
    fit=deferred(f"{__name__}.training", "fit"),
    basis_size=keys.basis_size,
    name="default",
    parameters=keys.PolynomialKeys,
    check=keys.unsupervised_count,
    adaptive=True,
    whole_modes=False,
    mixed=True,
    families=True,
    train_members=deferred("equino_core.members.training", "SharedTraining"),
    with_history="history",
)
