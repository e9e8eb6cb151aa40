"""The keys of the recipe `history`, and the sizes that follow from them."""

from rve_contracts.errors import InputError
from rve_contracts.settings import Settings
from rve_contracts.study import LoadSettings, ModelSettings

MODES = 64
"""Those of ũ, unless `model.modes` or a tolerance says otherwise."""
MOST_MODES = 160
POINTS_A_MODE = 5
_WITHOUT_MEANING = ("pod_tolerance", "selector", "loss", "unsupervised_paths")


class HistoryKeys(Settings):
    """It has no keys of its own."""


def most_modes(settings: ModelSettings) -> int:
    """The number of modes of ũ that the basis file must hold."""
    return settings.modes or (MOST_MODES if settings.tolerance else MODES)


def basis_size(settings: ModelSettings, loads: LoadSettings) -> tuple[int, int]:
    """The numbers of snapshots that are held whole, and of modes of P."""
    return 0, 2 * most_modes(settings)


def check(settings: ModelSettings) -> None:
    """Raise InputError for keys that a reduced cell has no use for, or that leave it singular."""
    defaults = ModelSettings()
    for key in _WITHOUT_MEANING:
        if getattr(settings, key) != getattr(defaults, key):
            raise InputError(f"model.{key} has no meaning where a phase has history. Remove it.")
    if settings.points and settings.points < (settings.modes or 8):
        raise InputError(
            f"model.points is {settings.points}: too few to hold {settings.modes or 8} modes. "
            f"Take about {POINTS_A_MODE} points for each of model.modes."
        )
