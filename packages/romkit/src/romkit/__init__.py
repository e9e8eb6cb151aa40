"""Proper orthogonal decomposition and point selection, on NumPy and SciPy alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from romkit._cubature import Cubature, cubature
    from romkit._decomposition import Basis, Spectrum, pod, spectrum
    from romkit._incremental import IncrementalPOD, incremental_pod
    from romkit._interpolant import Interpolant
    from romkit._pivots import Pivots, pivoted_qr
    from romkit._randomized import randomized_pod
    from romkit._selection import deim, oversample, qdeim
    from romkit._truncation import RankWarning

__all__ = [
    "Basis", "Cubature", "IncrementalPOD", "Interpolant", "Pivots", "RankWarning", "Spectrum",
    "cubature", "deim", "incremental_pod", "oversample", "pivoted_qr", "pod", "qdeim",
    "randomized_pod", "spectrum",
]  # fmt: skip
_MODULES = (
    "_truncation", "_decomposition", "_pivots", "_selection", "_randomized", "_incremental",
    "_interpolant", "_cubature",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `romkit --help` does not wait for SciPy.
    if name in __all__:
        for module in _MODULES:
            if found := getattr(import_module(f"romkit.{module}"), name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module 'romkit' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
