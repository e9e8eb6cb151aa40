"""The keys of the recipe `history`, and the sizes that follow from them."""

from rve_contracts.errors import InputError
from rve_contracts.settings import Settings
from rve_contracts.study import LoadSettings, ModelSettings

MODES = 64
"""Those of ũ, unless `model.modes` or a tolerance says otherwise."""
MOST_MODES = 160
POINTS_A_MODE = 5
FEWEST_POINTS_A_MODE = 3
"""With fewer, the points are trained."""
_RUNGS = (8, 12, 16, 24, 32, 48, 64, 96, 128)
_WITHOUT_MEANING = ("pod_tolerance", "selector", "loss", "unsupervised_paths")


class HistoryKeys(Settings):
    """It has no keys of its own."""


def most_modes(settings: ModelSettings) -> int:
    """The number of modes of ũ that the basis file must hold."""
    usual = MOST_MODES if settings.tolerance else MODES
    return settings.modes or min(usual, (settings.points or 10**6) // FEWEST_POINTS_A_MODE)


def stress_modes(modes: int) -> int:
    """The number of modes of P that go with so many of ũ."""
    return max(3 * modes // 2, modes + 12)


def pressure_modes(modes: int) -> list[int]:
    """The numbers of modes of the pressure to try, beside its mean.

    Too few let the volume change, and too many lock the modes of ũ.
    """
    return sorted({0, 1, *(max(1, modes // share) for share in (16, 8, 4, 2))})


def ladder(settings: ModelSettings, available: int) -> list[int]:
    """The numbers of modes to try, ascending."""
    most = min(most_modes(settings), available)
    return [*(k for k in _RUNGS if k < most and settings.tolerance), most]


def basis_size(settings: ModelSettings, loads: LoadSettings) -> tuple[int, int]:
    """The numbers of snapshots that are held whole, and of modes of P with their working copy."""
    return 0, 2 * stress_modes(most_modes(settings))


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


def check_family(settings: ModelSettings, name: str) -> None:
    """Raise InputError for so few points that they would be trained, if `name` is a range."""
    if settings.points and settings.points < FEWEST_POINTS_A_MODE * most_modes(settings):
        raise InputError(
            f"model.points is {settings.points}: so few are trained for one material, and {name} "
            f"is a range. Take at least {FEWEST_POINTS_A_MODE} for each of model.modes."
        )
