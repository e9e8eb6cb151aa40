"""Load sampling, reduced bases and physics-informed training for periodic cells."""

from typing import TYPE_CHECKING

from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from equino_core.bases import write_basis
    from equino_core.sampling import snapshot_paths, unseen_paths
    from equino_core.training import train

__all__ = ["snapshot_paths", "train", "unseen_paths", "write_basis"]
__getattr__ = exports(
    __name__,
    {
        "snapshot_paths": "sampling",
        "unseen_paths": "sampling",
        "write_basis": "bases",
        "train": "training",
    },
)
