"""The onset of buckling on a load path."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats

Kind = Literal["cell", "long", "wave"]
UNSTABLE = "the cell becomes unstable (its tangent is not positive definite)"
"""The `failure` of a path that ends where the cell buckles with its own period."""
_SPOT = 0.01  # of the solid's volume


@dataclass(frozen=True, eq=False)
class Onset:
    """The first buckling on a path.

    Attributes:
        kind: "cell" for a mode with the period of the cell. "long" for waves far longer than the
            cell, at which Ā loses ellipticity. "wave" for any other Bloch wave.
        stretch: the last stable stretch U, (3, 3).
        wave: the wave vector k, (3,). Long waves are represented by a wavelength of four cells.
        mode: complex values v (n, 3) at the nodes. In the copy of the cell that is shifted by L,
            the material moves by Re v exp(i k·L).
        normal: n (6,), the outward normal of the limit of stability, or NaN. The stable range ends
            where n · log U = ±1. That is at the onset, or 15 % before it if the cell snaps through.
    """

    kind: Kind
    stretch: Floats
    wave: Floats
    mode: Any
    normal: Floats

    def pattern(self, edges: list[float]) -> str:
        """Describe in words how a cell with these `edges` buckles."""
        if self.kind == "cell":
            return "with the period of the cell"
        length = np.linalg.norm(self.wave)
        way = self.wave / length * np.sign(self.wave[np.abs(self.wave).argmax()])
        along = ", ".join(f"{x + 0:g}" for x in way.round(1))
        if self.kind == "long":
            return f"in long waves along ({along})"
        halves = self.wave * edges / np.pi
        if np.allclose(halves, halves.round()) and not (self.wave[2] and not edges[2]):
            cells = (1 + halves.round().astype(int) % 2)[: 3 if edges[2] else 2]
            return f"in a pattern of {' × '.join(map(str, cells))} cells"
        return f"with a wavelength of {2 * np.pi / length:.3g} along ({along})"

    def is_local(self, quadrature: Quadrature) -> bool:
        """Return whether only one spot buckles: half of ∫ ‖∇v‖² lies in 1 % of the solid."""
        if self.kind != "cell" or not np.isfinite(self.normal).all():
            return False
        density = np.square(quadrature.gradient(self.mode.real)).sum(axis=(1, 2))
        order = np.argsort(-density)
        volumes = quadrature.weights[order]
        spot = np.cumsum(volumes) <= _SPOT * volumes.sum()
        return bool((volumes * density[order]) @ spot > volumes @ density[order] / 2)
