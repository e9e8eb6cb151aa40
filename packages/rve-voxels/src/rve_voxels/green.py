"""The preconditioner: the inverse stiffness of a uniform cell, which the FFT makes diagonal."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import VOIGT, Floats, Reals, cofactor
from rve_mechanics.threads import ThreadPool
from rve_voxels.fourier import transform_for
from rve_voxels.vectors import aligned, compiled

_CACHE = 2**19  # the bytes that a thread transforms at a time
_FREQUENCIES = 4096  # the stiffness is inverted at about so many at a time, which fit the cache
_SLOPES, _SLOPE_VALUE, _VALUES, _MEANS = range(4)  # the rows of `_symbols`
_SYMMETRIC = [3 * i + j for i, j in VOIGT]


def _symbols(count: int, edge: float) -> Floats:
    """Return the Fourier symbols (4, count) of a periodic row of linear elements.

    They are those of the element matrices ∫ N′N′, ∫ N′N, ∫ N N, and ∫ N ∫ N.
    """
    angle = 2 * np.pi * np.arange(count) / count
    cos = np.cos(angle)
    return np.array([(2 - 2 * cos) / edge**2, np.sin(angle) / edge, (2 + cos) / 3, (1 + cos) / 2])


def reference_moduli(laws: Sequence[PhaseLaw]) -> Floats:
    """Return the moduli μ, λ and κ of the uniform cell for these phases, as `Green` defines them.

    They are geometric means of the softest and the stiffest phase, and so equally near to both.
    """

    def between(values: Any) -> float:
        return np.sqrt(min(values) * max(values))

    pointwise = [law.pointwise for law in laws]
    sudden = [np.linalg.eigvalsh(law.sudden_stiffness)[0] / 2 for law in pointwise]
    shear = between([*sudden, *(law.flow_modulus or law.shear_modulus for law in pointwise)])
    bulks = np.array([law.bulk_modulus + law.shear_modulus / 3 for law in pointwise])
    mixed = [law.volumetric.bulk if law.volumetric else 0.0 for law in laws]
    return np.array([shear, between(bulks), between(bulks + mixed) - between(bulks)])


@compiled
def _multiply(spectrum: Any, green: Any, first: int, last: int) -> None:
    """Multiply the columns from `first` to `last` of a spectrum by the inverse stiffness.

    The spectrum is (3, nx, columns, 2), with the real and imaginary parts on the last axis. `green`
    is (6, nx, columns), with the entries of the symmetric matrix in the order of VOIGT.
    """
    for i in range(spectrum.shape[1]):
        x, y, z = spectrum[0, i].ravel(), spectrum[1, i].ravel(), spectrum[2, i].ravel()
        for k in range(np.uint64(first), np.uint64(last)):
            xx, yy, zz = green[0, i, k], green[1, i, k], green[2, i, k]
            xy, xz, yz = green[3, i, k], green[4, i, k], green[5, i, k]
            for n in (k + k, k + k + np.uint64(1)):
                a, b, c = x[n], y[n], z[n]
                x[n] = xx * a + xy * b + xz * c
                y[n] = xy * a + yy * b + yz * c
                z[n] = xz * a + yz * b + zz * c


class Green:
    """M⁻¹ on a periodic grid, where M is the stiffness of a uniform cell. Results have zero mean.

    The uniform material has the energy ½ (μ H : H + λ (c : H)² + κ ⟨c : H⟩²). H is the gradient of
    the displacement, c = cof F̄ / (det F̄)^(2/3), and ⟨·⟩ is the mean over a voxel.

    Args:
        shape: (nx, ny, nz). A plane cell has (nx, 1, ny).
        spacing: the two or three edges of a voxel.
        dtype: the precision of the fields.
        pool: the threads that share the work.
    """

    def __init__(self, shape: Any, spacing: Sequence[float], dtype: Any, pool: ThreadPool) -> None:
        nx, ny, nz = self._shape = shape
        self._pool, self._transform = pool, transform_for(shape)
        self._axes = [0, 2, 1] if len(spacing) == 2 else [0, 1, 2]  # the coordinate of each axis
        edges = np.append(spacing, 1.0)[self._axes]
        self._symbols = [_symbols(*axis) for axis in zip(shape, edges, strict=True)]
        columns, complex_type = ny * (nz // 2 + 1), np.result_type(dtype, 1j)
        self._spectrum = aligned((3, nx, columns), complex_type)
        self._green = aligned((6, nx, columns), dtype)
        planes = max(1, _CACHE // (2 * columns * complex_type.itemsize))
        self._planes = [slice(k, k + planes) for k in range(0, 3 * nx, planes)]
        lines = max(1, _CACHE // (3 * nx * complex_type.itemsize * 16)) * 16
        self._lines = [slice(k, min(k + lines, columns)) for k in range(0, columns, lines)]

    def update(self, moduli: Floats, load: Floats) -> None:
        """Invert the stiffness at each frequency, for the `moduli` μ, λ, κ and the `load` F̄.

        The stiffness is a sum of terms, one for each pair of derivatives ∂/∂X_J and ∂/∂X_L. Each
        term is a 3 × 3 matrix times one symbol along each axis.
        """
        shear, bulk, mixed = moduli
        c = np.linalg.inv(load)[self._axes] * np.cbrt(np.linalg.det(load))
        matrices, rows = [], []
        for J, L in product(range(3), repeat=2):
            dyad = np.outer(c[J], c[L])
            matrices += [bulk * dyad + shear * (J == L) * np.eye(3), mixed * dyad]
            derivatives = np.bincount([J, L], minlength=3)  # along each axis
            rows += [np.choose(derivatives, [k, _SLOPE_VALUE, _SLOPES]) for k in (_VALUES, _MEANS)]
        x, y, z = (along[row] for along, row in zip(self._symbols, np.transpose(rows), strict=True))
        across = (y[:, :, None] * z[:, None, : self._shape[2] // 2 + 1]).reshape(len(rows), -1)
        weighted = np.einsum("tab,ti->abit", matrices, x).reshape(9, -1, len(rows))
        count = max(1, _FREQUENCIES // across.shape[1])
        for planes in (slice(k, k + count) for k in range(0, self._shape[0], count)):
            K = np.tensordot(weighted[:, planes], across, axes=1)
            adjugate = np.array(cofactor(K))
            det = (K[:3] * adjugate[:3]).sum(axis=0)  # zero only for a uniform displacement
            np.divide(adjugate[_SYMMETRIC], det, out=self._green[:, planes], where=det != 0)

    def _filter(self, columns: slice) -> None:
        """Finish the FFT of some columns, apply the inverse stiffness, and transform them back."""
        for lines in self._spectrum[..., columns]:
            self._transform(lines, lines, False)
        parts = self._spectrum[..., None].view(self._green.dtype)
        _multiply(parts, self._green, columns.start, columns.stop)
        for lines in self._spectrum[..., columns]:
            self._transform(lines, lines, True)

    def __call__(self, r: Reals, out: Reals) -> None:
        """Write M⁻¹ r into `out`. Both are flat fields, (3 nx ny nz,)."""
        nx, ny, nz = self._shape
        spectra = self._spectrum.reshape(3 * nx, ny, -1)
        source, target = r.reshape(-1, ny, nz), out.reshape(-1, ny, nz)
        self._pool.map(lambda k: self._transform(source[k], spectra[k], False), self._planes)
        self._pool.map(self._filter, self._lines)
        self._pool.map(lambda k: self._transform(spectra[k], target[k], True), self._planes)
