"""The keys of the recipe `paper`."""

from pydantic import Field, PositiveInt

from rve_contracts.settings import Settings
from rve_contracts.study import LoadSettings, ModelSettings

LAYERS = (64, 64)
ADAM_STEPS = 100
LBFGS_STEPS = 1200


class PaperKeys(Settings):
    """The keys that the recipe `paper` adds to `[model]`.

    Attributes:
        layers: the widths of the hidden layers.
        adam_steps: the steps of Adam.
        lbfgs_steps: the most steps of L-BFGS after them.
    """

    layers: list[PositiveInt] = Field(default=list(LAYERS), min_length=1)
    adam_steps: int = Field(default=ADAM_STEPS, ge=0)
    lbfgs_steps: int = Field(default=LBFGS_STEPS, ge=0)


def basis_size(settings: ModelSettings, loads: LoadSettings) -> tuple[int, int]:
    """The numbers of snapshots and of modes, of which the POD keeps up to three a path."""
    snapshots = loads.snapshot_paths * loads.increments
    return snapshots, min(settings.modes or 3 * loads.snapshot_paths, snapshots)
