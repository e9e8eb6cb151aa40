"""Real FFTs of a grid, in two halves that threads can share: on planes, and along lines.

MKL's are taken where there is MKL, for they are two to three times as fast as SciPy's. None is
normalized.
"""

import ctypes
import threading
import weakref
from typing import Any

import numpy as np
from scipy import fft

from rve_fem.linear import pardiso

# The names of mkl_dfti.h.
_COMPLEX, _REAL, _COMPLEX_COMPLEX, _NOT_INPLACE = 32, 33, 39, 44
_TRANSFORMS, _STORAGE, _PLACEMENT, _STRIDES, _DISTANCES, _THREADS = (
    7,
    10,
    11,
    (12, 13),
    (14, 15),
    27,
)


class Transforms:
    """By SciPy. Planes are (n, ny, nz), and their spectra (n, ny, nz // 2 + 1)."""

    def of_planes(self, planes: Any, spectra: Any) -> None:
        spectra[:] = fft.rfft2(planes)

    def to_planes(self, spectra: Any, planes: Any) -> None:
        """The inverse. It may overwrite the spectra."""
        planes[:] = fft.irfft2(spectra, planes.shape[1:], norm="forward", overwrite_x=True)

    def of_lines(self, lines: Any, inverse: bool) -> None:
        """Along the first axis of complex `lines` (nx, n), in place."""
        transform, norm = (fft.ifft, "forward") if inverse else (fft.fft, "backward")
        result = transform(lines, axis=0, norm=norm, overwrite_x=True)
        if not np.may_share_memory(result, lines):
            lines[:] = result


class _Plan:
    """A descriptor of MKL, for transforms along all axes but `batch` of two such arrays."""

    def __init__(self, source: Any, target: Any, batch: int) -> None:
        self._mkl, self._handle = pardiso.library(), ctypes.c_void_p()
        real = next((array for array in (source, target) if array.dtype.kind == "f"), None)
        sizes = np.delete((source if real is None else real).shape, batch).tolist()
        name = f"DftiCreateDescriptor_{'sd'[source.real.itemsize // 8]}_{'1m'[len(sizes) - 1]}d"
        size = [ctypes.c_long(len(sizes)), _longs(sizes)] if sizes[1:] else [ctypes.c_long(*sizes)]
        self._check(name, ctypes.byref(self._handle), _COMPLEX if real is None else _REAL, *size)
        weakref.finalize(self, self._mkl.DftiFreeDescriptor, ctypes.byref(self._handle))
        settings: dict[int, Any] = {_TRANSFORMS: ctypes.c_long(source.shape[batch]), _THREADS: 1}
        if real is not None:
            settings |= {_STORAGE: _COMPLEX_COMPLEX, _PLACEMENT: _NOT_INPLACE}
        for array, strides, distance in zip((source, target), _STRIDES, _DISTANCES, strict=True):
            steps = [stride // array.itemsize for stride in array.strides]
            settings[distance] = ctypes.c_long(steps.pop(batch))
            settings[strides] = _longs([0, *steps])
        for key, value in settings.items():
            self._check("DftiSetValue", self._handle, key, value)
        self._check("DftiCommitDescriptor", self._handle)

    def _check(self, name: str, *arguments: Any) -> None:
        if status := getattr(self._mkl, name)(*arguments):
            raise (MemoryError if status == 1 else RuntimeError)(f"{name} of MKL gave {status}")

    def run(self, inverse: bool, *arrays: Any) -> None:
        name = "DftiComputeBackward" if inverse else "DftiComputeForward"
        self._check(name, self._handle, *(ctypes.c_void_p(array.ctypes.data) for array in arrays))


def _longs(values: list[int]) -> Any:
    return (ctypes.c_long * len(values))(*values)


class MklTransforms(Transforms):
    """The same by MKL. Each thread has plans of its own."""

    def __init__(self) -> None:
        self._own = threading.local()

    def _plan(self, source: Any, target: Any, batch: int) -> _Plan:
        plans, key = vars(self._own), str((source.shape, source.strides, source.dtype.char))
        if key not in plans:
            plans[key] = _Plan(source, target, batch)
        return plans[key]

    def of_planes(self, planes: Any, spectra: Any) -> None:
        self._plan(planes, spectra, 0).run(False, planes, spectra)

    def to_planes(self, spectra: Any, planes: Any) -> None:
        self._plan(spectra, planes, 0).run(True, spectra, planes)

    def of_lines(self, lines: Any, inverse: bool) -> None:
        self._plan(lines, lines, 1).run(inverse, lines)


def transforms_for(shape: tuple[int, ...]) -> Transforms:
    return MklTransforms() if pardiso.library() and min(shape) > 2 else Transforms()
