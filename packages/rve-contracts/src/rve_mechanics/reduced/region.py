"""The trained range: a convex region of log U around the identity."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats


@dataclass(frozen=True, eq=False)
class Region:
    """The strains e = log U with `principal` · (ascending eigenvalues of e) ≤ 1, `planes` · e ≤ 1.

    `principal` (k, 3) bounds the stretches whatever their directions; `planes` (l, 6), on Mandel
    components, cuts off what depends on direction.
    """

    principal: Floats
    planes: Floats

    def reach(self, strain: Floats) -> Floats:
        """The factor by which the region must be scaled to hold each strain: (..., 6) -> (...)."""
        values = np.linalg.eigvalsh(np.tensordot(strain, MANDEL, axes=1))
        bounds = np.concatenate([values @ self.principal.T, strain @ self.planes.T], axis=-1)
        return bounds.max(axis=-1, initial=0.0)
