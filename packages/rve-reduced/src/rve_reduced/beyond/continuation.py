"""The energy's way from its polynomial p to the far energy V."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats
from rve_reduced.beyond.far_energy import FarEnergy
from rve_reduced.beyond.gauge import Gauge

Derivatives = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""From strains (n, 6) to an energy (n,), its gradient (n, 6) and its Hessian (n, 6, 6)."""


@dataclass(frozen=True, eq=False)
class Continuation:
    """W(e) = V(e) + p(ê) − V(ê), where ê is e = log U pulled back along its ray.

    Up to ρ = 1, by the `gauge`, ê = e and W = p. Beyond it ê = e h/ρ, with
    h = 1 + w tanh((ρ − 1)/w) and the `width` w. So W is twice differentiable, p is never asked
    beyond ρ = 1 + w, and far out the stress is that of V. Along a ray, W′ = V′(e) − h′ V′(ê) +
    h′ p′(ê) with 0 < h′ ≤ 1: if p grows up to ρ = 1 + w and V is convex, W grows for ever.
    """

    gauge: Gauge
    width: float
    far: FarEnergy
    onset: float
    """Up to this reach nothing is changed."""
    stiff_bounds: Floats
    """The `bounds` of the law's stiff part, if it has one."""

    def derivatives(self, polynomial: Derivatives, strain: Floats) -> tuple[Floats, Floats, Floats]:
        """W and its derivatives by e, at strains (n, 6) that are not zero."""
        rho, normal, curvature = self.gauge.derivatives(strain)
        t = np.tanh(np.maximum(rho - 1, 0) / self.width)
        # ê = s e. Its derivatives by ρ follow from those of h = s ρ.
        s = (np.minimum(rho, 1) + self.width * t) / rho
        ds = (1 - t * t - s) / rho
        dds = (-2 * t * (1 - t * t) / self.width - 2 * ds) / rho
        gradient = ds[:, None] * normal
        hessian = dds[:, None, None] * normal[:, :, None] * normal[:, None]
        hessian += ds[:, None, None] * curvature

        pulled = s[:, None] * strain
        of_p, of_V = polynomial(pulled), self.far.derivatives(pulled)
        D, dD, ddD = (p - V for p, V in zip(of_p, of_V, strict=True))
        jacobian = s[:, None, None] * np.eye(6) + strain[:, :, None] * gradient[:, None]
        radial, cross = np.vecdot(dD, strain), dD[:, :, None] * gradient[:, None]
        V, dV, ddV = self.far.derivatives(strain)
        return (
            V + D,
            dV + s[:, None] * dD + radial[:, None] * gradient,
            ddV + jacobian.mT @ ddD @ jacobian + cross + cross.mT + radial[:, None, None] * hessian,
        )
