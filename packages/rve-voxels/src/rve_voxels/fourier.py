"""The real FFT of a grid, in two halves that threads can share: on planes, and along lines.

A transform is a function of a source, a target, and whether it is the inverse. It does one of two
things, and normalizes neither:

- If the target is the source, that array holds complex lines (nx, n), which are transformed in
  place along the first axis.
- Otherwise real planes (n, ny, nz) are transformed to their spectra (n, ny, nz // 2 + 1). The
  inverse goes from the spectra to the planes, and may overwrite the spectra.
"""

import ctypes
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from rve_fem.linear import pardiso

# Values and settings from mkl_dfti.h. Strides and distances have one for the input and the output.
_COMPLEX, _REAL, _COMPLEX_COMPLEX, _NOT_INPLACE = 32, 33, 39, 44
_TRANSFORMS, _STORAGE, _PLACEMENT, _THREADS = 7, 10, 11, 27
_STRIDES, _DISTANCES = (12, 13), (14, 15)


def scipy_transform(source: Any, target: Any, inverse: bool) -> None:
    """Transform lines or planes with SciPy."""
    if source is target and inverse:
        result = fft.ifft(source, axis=0, norm="forward", overwrite_x=True)
    elif source is target:
        result = fft.fft(source, axis=0, overwrite_x=True)
    elif inverse:
        result = fft.irfft2(source, target.shape[1:], norm="forward", overwrite_x=True)
    else:
        result = fft.rfft2(source)
    if not np.may_share_memory(result, target):
        target[:] = result


def _mkl(name: str, *arguments: Any) -> None:
    if status := getattr(pardiso.library(), name)(*arguments):
        raise (MemoryError if status == 1 else RuntimeError)(f"{name} of MKL gave {status}")


def _longs(values: list[int]) -> Any:
    return (ctypes.c_long * len(values))(*values)


class MklTransform(threading.local):
    """Transforms lines or planes with MKL. Each thread has its own plans."""

    def __init__(self) -> None:
        self._plans: dict[Any, ctypes.c_void_p] = {}

    def _plan(self, source: Any, target: Any) -> ctypes.c_void_p:
        """Return MKL's descriptor for transforms between arrays that are laid out like these."""
        plan, batch = ctypes.c_void_p(), 1 if source is target else 0
        create = f"DftiCreateDescriptor_{'d' if source.real.itemsize == 8 else 's'}"
        settings = {_TRANSFORMS: ctypes.c_long(source.shape[batch]), _THREADS: 1}
        if source is target:
            _mkl(f"{create}_1d", ctypes.byref(plan), _COMPLEX, ctypes.c_long(len(source)))
        else:
            sizes = (source if np.isrealobj(source) else target).shape[1:]
            _mkl(f"{create}_md", ctypes.byref(plan), _REAL, ctypes.c_long(2), _longs(sizes))
            settings |= {_STORAGE: _COMPLEX_COMPLEX, _PLACEMENT: _NOT_INPLACE}
        weakref.finalize(self, pardiso.library().DftiFreeDescriptor, ctypes.byref(plan))
        for array, strides, distance in zip((source, target), _STRIDES, _DISTANCES, strict=True):
            steps = [stride // array.itemsize for stride in array.strides]
            settings[distance] = ctypes.c_long(steps.pop(batch))
            settings[strides] = _longs([0, *steps])
        for key, value in settings.items():
            _mkl("DftiSetValue", plan, key, value)
        _mkl("DftiCommitDescriptor", plan)
        return plan

    def __call__(self, source: Any, target: Any, inverse: bool) -> None:
        """Transform the `source` into the `target`."""
        if (key := (source.shape, source.strides, source.dtype)) not in self._plans:
            self._plans[key] = self._plan(source, target)
        name = "DftiComputeBackward" if inverse else "DftiComputeForward"
        _mkl(name, self._plans[key], source.ctypes, target.ctypes)


def transform_for(shape: tuple[int, ...]) -> Callable[[Any, Any, bool], None]:
    """Return the fastest transform for a grid. MKL's is two to three times as fast as SciPy's."""
    return MklTransform() if pardiso.library() and min(shape) > 2 else scipy_transform
