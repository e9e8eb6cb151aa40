"""Proper orthogonal decomposition and point selection, on NumPy and SciPy alone."""

__all__ = [
    "Basis", "Cubature", "IncrementalPOD", "Interpolant", "Pivots", "RankWarning", "Spectrum",
    "cubature", "deim", "incremental_pod", "oversample", "pivoted_qr", "pod", "qdeim",
    "randomized_pod", "spectrum",
]  # fmt: skip


def __getattr__(name: str) -> object:
    # The public names are loaded on first use, so that `romkit --help` does not wait for SciPy.
    if name not in __all__:
        raise AttributeError(f"module 'romkit' has no attribute '{name}'")
    import romkit._public as public

    return vars(public)[name]


def __dir__() -> list[str]:
    return __all__
