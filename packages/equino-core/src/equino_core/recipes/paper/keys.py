"""The keys of the recipe `paper`."""

from itertools import pairwise

from pydantic import Field, PositiveInt

from equino_core.recipes.torch_extra import require_torch
from rve_contracts.settings import Settings
from rve_contracts.study import LoadSettings, ModelSettings

_LAYERS = [64, 64]
_WEIGHT_BYTES = 8 * 6  # for two nets, each with its gradient and a step


class PaperKeys(Settings):
    """The keys that the recipe `paper` adds to `[model]`.

    Attributes:
        layers: the widths of the hidden layers.
        adam_steps: the steps of Adam.
        lbfgs_steps: the most steps of L-BFGS after them.
    """

    layers: list[PositiveInt] = Field(default=_LAYERS, min_length=1)
    adam_steps: int = Field(default=100, ge=0)
    lbfgs_steps: int = Field(default=1200, ge=0)


def check(settings: ModelSettings) -> None:
    """Raise InputError if PyTorch is missing, or if the nets do not fit in memory."""
    from rve_contracts.limits import require  # loads the meshes, which registering does not need

    require_torch(f"model.recipe '{settings.recipe}'", "take the default recipe")
    layers = settings.model_dump().get("layers") or _LAYERS
    weights = sum(a * b for a, b in pairwise([6, *layers, 6]))
    require(weights * _WEIGHT_BYTES, "the nets of model.layers", "Take narrower layers.")


def basis_size(settings: ModelSettings, loads: LoadSettings) -> tuple[int, int]:
    """Return the expected numbers of snapshots and of modes. The POD keeps up to three a path."""
    snapshots = loads.snapshot_paths * loads.increments
    return snapshots, min(settings.modes or 3 * loads.snapshot_paths, snapshots)
