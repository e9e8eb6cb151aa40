"""The preconditioner: the inverse of a uniform cell's stiffness, which the FFT makes diagonal."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Reals
from rve_voxels.fourier import transforms_for
from rve_voxels.team import Team, aligned

_CACHE = 2**19  # the bytes that a thread transforms at a time
_compiled = compiler({"contract", "reassoc"}, "the solver for images")


class Reference(NamedTuple):
    """A material with the energy ½ (`shear` H : H + `bulk` (c : H)² + `mixed` ⟨c : H⟩²).

    H is the gradient, c = cof F̄ / det F̄^(2/3), and ⟨·⟩ the mean over a voxel.
    """

    shear: float
    bulk: float
    mixed: float


def _along(count: int, edge: float) -> Floats:
    """The symbols of a row of linear elements: ∫ N′N′, ∫ N′N, ∫ N N, and ∫ N ∫ N."""
    angle = 2 * np.pi * np.arange(count) / count
    cos = np.cos(angle)
    return np.array([(2 - 2 * cos) / edge**2, np.sin(angle) / edge, (2 + cos) / 3, (1 + cos) / 2])


@_compiled
def _invert(green: Any, x: Floats, y: Floats, z: Floats, c: Floats, moduli: Reference) -> None:
    """The entries 11, 22, 33, 12, 13, 23 of the inverse stiffness, at each frequency."""
    g, K = np.empty((3, 3)), np.empty((3, 3))
    for i in range(x.shape[1]):
        for j in range(y.shape[1]):
            for k in range(1 if i == j == 0 else 0, z.shape[1]):
                laplacian = x[0, i] * y[2, j] * z[2, k]
                laplacian += x[2, i] * (y[0, j] * z[2, k] + y[2, j] * z[0, k])
                g[:] = 0
                for m, bulk in ((2, moduli.bulk), (3, moduli.mixed)):
                    g[0, 0] += bulk * x[0, i] * y[m, j] * z[m, k]
                    g[1, 1] += bulk * x[m, i] * y[0, j] * z[m, k]
                    g[2, 2] += bulk * x[m, i] * y[m, j] * z[0, k]
                    g[0, 1] += bulk * x[1, i] * y[1, j] * z[m, k]
                    g[0, 2] += bulk * x[1, i] * y[m, j] * z[1, k]
                    g[1, 2] += bulk * x[m, i] * y[1, j] * z[1, k]
                g[1, 0], g[2, 0], g[2, 1] = g[0, 1], g[0, 2], g[1, 2]
                for a in range(3):
                    for b in range(a, 3):
                        entry = moduli.shear * laplacian if a == b else 0.0
                        for J in range(3):
                            for L in range(3):
                                entry += c[a, J] * g[J, L] * c[b, L]
                        K[a, b] = entry
                adjugate = (
                    K[1, 1] * K[2, 2] - K[1, 2] ** 2,
                    K[0, 0] * K[2, 2] - K[0, 2] ** 2,
                    K[0, 0] * K[1, 1] - K[0, 1] ** 2,
                    K[0, 2] * K[1, 2] - K[0, 1] * K[2, 2],
                    K[0, 1] * K[1, 2] - K[0, 2] * K[1, 1],
                    K[0, 1] * K[0, 2] - K[0, 0] * K[1, 2],
                )
                scale = 1 / (K[0, 0] * adjugate[0] + K[0, 1] * adjugate[3] + K[0, 2] * adjugate[4])
                for n in range(6):
                    green[n, i, j * z.shape[1] + k] = scale * adjugate[n]


@_compiled
def _multiply(spectrum: Any, green: Any, first: int, last: int) -> None:
    """On these columns of a spectrum (3, nx, columns, 2), its real and imaginary parts last."""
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
    """M⁻¹ on a grid of this `shape`, where M is the derivative of the mean energy of a `Reference`.

    Its image has zero mean.
    """

    def __init__(
        self, shape: tuple[int, ...], spacing: Sequence[float], precision: Any, team: Team
    ) -> None:
        self._shape, self._spacing, self._team = shape, spacing, team
        self._transforms, (nx, ny, nz) = transforms_for(shape), shape
        columns, complex_type = ny * (nz // 2 + 1), np.result_type(precision, 1j)
        self._spectrum = aligned((3, nx, columns), complex_type)
        self._green = aligned((6, nx, columns), precision)
        planes = max(1, _CACHE // (2 * columns * complex_type.itemsize))
        self._planes = [slice(k, k + planes) for k in range(0, 3 * nx, planes)]
        lines = max(1, _CACHE // (3 * nx * complex_type.itemsize * 16)) * 16
        self._lines = [(k, min(k + lines, columns)) for k in range(0, columns, lines)]

    def update(self, reference: Reference, load: Floats) -> None:
        c = np.linalg.inv(load).T * np.cbrt(np.linalg.det(load))
        edges = list(self._spacing)
        if len(edges) == 2:
            edges, c = [edges[0], 1.0, edges[1]], c[:, [0, 2, 1]]
        x, y, z = map(_along, self._shape, edges)
        half = z[:, : self._shape[2] // 2 + 1].copy()
        _invert(self._green, x, y, half, np.ascontiguousarray(c), reference)

    def _filter(self, columns: tuple[int, int]) -> None:
        spectrum = self._spectrum
        for lines in spectrum[..., slice(*columns)]:
            self._transforms.of_lines(lines, inverse=False)
        _multiply(spectrum[..., None].view(self._green.dtype), self._green, *columns)
        for lines in spectrum[..., slice(*columns)]:
            self._transforms.of_lines(lines, inverse=True)

    def __call__(self, r: Reals, out: Reals) -> None:
        """out = M⁻¹ r, for flat fields."""
        transforms, (nx, ny, nz) = self._transforms, self._shape
        spectra = self._spectrum.reshape(3 * nx, ny, -1)
        source, target = r.reshape(-1, ny, nz), out.reshape(-1, ny, nz)
        self._team.map(lambda some: transforms.of_planes(source[some], spectra[some]), self._planes)
        self._team.map(self._filter, self._lines)
        self._team.map(lambda some: transforms.to_planes(spectra[some], target[some]), self._planes)
