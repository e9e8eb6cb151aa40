"""Load sampling, reduced bases and physics-informed training for periodic cells."""

from typing import TYPE_CHECKING

from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from equino_core.bases import write_basis
    from equino_core.sampling import sampler
    from equino_core.steering import first_paths, next_paths
    from equino_core.training import train

__all__ = ["first_paths", "next_paths", "sampler", "train", "write_basis"]
__getattr__ = exports(
    __name__,
    {
        "sampler": "sampling",
        "first_paths": "steering",
        "next_paths": "steering",
        "write_basis": "bases",
        "train": "training",
    },
)
