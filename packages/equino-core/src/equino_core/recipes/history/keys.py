"""The sizes that `[model]` gives the recipe `history`, which adds no keys of its own."""

from equino_core.recipes.torch_extra import require_torch
from rve_contracts.errors import InputError
from rve_contracts.study import LoadSettings, ModelSettings

MODES = 64
"""The number of modes of ũ, unless `model.modes` or a tolerance says otherwise."""
MOST_MODES = 160
POINTS_A_MODE = 5
FEWEST_POINTS_A_MODE = 3
"""With fewer points for each mode, the points are trained."""
_SMALLER_COUNTS = (8, 12, 16, 24, 32, 48, 64, 96, 128)
_WITHOUT_MEANING = ("pod_tolerance", "selector", "loss", "unsupervised_paths")


def most_modes(settings: ModelSettings) -> int:
    """Return the number of modes of ũ that the basis file must hold."""
    usual = MOST_MODES if settings.tolerance else MODES
    return settings.modes or min(usual, (settings.points or 10**6) // FEWEST_POINTS_A_MODE)


def stress_modes(modes: int) -> int:
    """Return the number of modes of P that go with so many modes of ũ."""
    return max(3 * modes // 2, modes + 12)


def pressure_modes(modes: int) -> list[int]:
    """Return the numbers of modes of the pressure to try, not counting the mean pressure.

    With too few the volume can change, and with too many the modes of ũ lock.
    """
    return sorted({0, 1, *(max(1, modes // share) for share in (16, 8, 4, 2))})


def mode_counts(settings: ModelSettings, available: int) -> list[int]:
    """Return the numbers of modes of ũ to try, in ascending order. Only a tolerance has several."""
    most = min(most_modes(settings), available)
    return [*(k for k in _SMALLER_COUNTS if k < most and settings.tolerance), most]


def basis_size(settings: ModelSettings, loads: LoadSettings) -> tuple[int, int]:
    """Return the numbers of whole snapshots and of modes in memory. Each mode of P has a copy."""
    return 0, 2 * stress_modes(most_modes(settings))


def _trains_points(settings: ModelSettings) -> bool:
    """Return whether `model.points` is so small that the points are trained."""
    return bool(settings.points and settings.points < FEWEST_POINTS_A_MODE * most_modes(settings))


def check_torch(settings: ModelSettings) -> None:
    """Raise InputError if the points are so few that they are trained, and PyTorch is missing."""
    if _trains_points(settings):
        advice = f"take at least {FEWEST_POINTS_A_MODE} points for each of model.modes"
        require_torch(f"model.points is {settings.points}: training so few points", advice)


def check(settings: ModelSettings) -> None:
    """Raise InputError for keys that do not apply, for too few points, or for missing PyTorch."""
    defaults = ModelSettings()
    for key in _WITHOUT_MEANING:
        if getattr(settings, key) != getattr(defaults, key):
            raise InputError(f"model.{key} has no meaning where a phase has history. Remove it.")
    if settings.points and settings.points < (settings.modes or 8):
        raise InputError(
            f"model.points is {settings.points}: too few to hold {settings.modes or 8} modes. "
            f"Take about {POINTS_A_MODE} points for each of model.modes."
        )
    check_torch(settings)


def check_family(settings: ModelSettings, name: str) -> None:
    """Raise InputError if the points would be trained, although the constant `name` is a range."""
    if _trains_points(settings):
        raise InputError(
            f"model.points is {settings.points}: so few are trained for one material, and {name} "
            f"is a range. Take at least {FEWEST_POINTS_A_MODE} for each of model.modes."
        )
