"""The recipe `history`: a reduced cell that carries the internal variables at a few points."""

from equino_core.recipes.deferred import deferred
from equino_core.recipes.history import keys
from rve_contracts.plugins import Recipe

RECIPE = Recipe(
    write_basis=deferred(f"{__name__}.bases", "write_basis"),
    fit=deferred(f"{__name__}.training", "fit"),
    basis_size=keys.basis_size,
    name="history",
    parameters=keys.HistoryKeys,
    check=keys.check,
    basis_keys=("tolerance",),
    adaptive=True,
    mixed=True,
    families=True,
    history=True,
)
