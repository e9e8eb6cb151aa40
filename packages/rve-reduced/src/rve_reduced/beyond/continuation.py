"""The transition of the energy from its polynomial p to the far energy V."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import Floats, triangle_places
from rve_mechanics.tracing.arrays import Array, exp, log, maximum, tanh_of_positive
from rve_mechanics.tracing.program import Evaluator
from rve_reduced import jets
from rve_reduced.beyond.far_energy import FarEnergy, far_energy
from rve_reduced.beyond.gauge import POWER, Gauge, add_gauge_terms
from rve_reduced.jets import dot, outer, times


@dataclass(frozen=True, eq=False)
class Continuation:
    """W(e) = V(e) + p(ê) − V(ê), where ê is e = log U pulled back along its ray.

    Up to ρ = 1, ê = e and W = p. Beyond that ê = e h/ρ, with h = 1 + w tanh((ρ − 1)/w). So W is
    twice differentiable, p is never evaluated beyond ρ = 1 + w, and far out the stress is that of
    V. Along a ray, W′ = V′(e) − h′ V′(ê) + h′ p′(ê) with 0 < h′ ≤ 1. So if p grows up to ρ = 1 + w
    and V is convex, W grows without bound.

    Attributes:
        gauge: the measure ρ of the strain.
        width: the width w of the transition.
        far: the energy V.
        onset: the reach up to which ρ ≤ 1 is certain, so that ρ need not be computed.
        stiff_bounds: the `bounds` of the law's `StiffEnergy`, if it has one.
    """

    gauge: Gauge
    width: float
    far: FarEnergy
    onset: float
    stiff_bounds: Floats

    def tables(self) -> dict[str, Floats]:
        """Return the tables that `continued_energy` needs beside the polynomial."""
        scalars = {"width": np.array([[self.width]]), "onset": np.array([[self.onset]])}
        return vars(self.gauge) | vars(self.far) | scalars


def _pull_back_factor(width: Array, _: Array, power: Array) -> Array:
    """Return the jet of s = ê/e = h/ρ, from the jet of ρ⁶, where ρ > 1."""
    value, gradient, hessian = jets.split(power)
    value = maximum(value, 1.0)
    rho = exp(log(value) / POWER)
    t = tanh_of_positive((rho - 1) / width)
    # The derivatives of s by ρ follow from those of h = s ρ.
    s = (1 + width * t) / rho
    ds = (1 - t * t - s) / rho
    dds = (-2 * t * (1 - t * t) / width - 2 * ds) / rho
    rate = rho / (POWER * value)  # of ρ by ρ⁶
    first, second = ds * rate, rate * (dds * rate - (POWER - 1) / POWER * ds / value)
    hessian = first[..., None] * hessian + outer(second * gradient, gradient)
    return jets.join(s, first * gradient, hessian)


def _integrate_polynomial(sums: Array, strain: Array) -> Array:
    """Return the jet of p by Euler's theorem, from the sums (n, 3, 21) of its Hessian."""
    hessian, once, twice = sums[..., triangle_places(6)].swapaxes(0, 1)
    return jets.join(dot(strain, times(twice, strain)), times(once, strain), hessian)


def _blend_energies(far: Array, near: Array, far_pulled: Array, factor: Array, e: Array) -> Array:
    """Return the jet of V(e) + D(s e), from the jets of V(e), p(ê), V(ê) and s. D is p − V."""
    D, dD, ddD = jets.split(near - far_pulled)
    s, ds, dds = jets.split(factor)
    radial, along = dot(dD, e), times(ddD, e)
    mixed = outer(dD + s * along + dot(along, e) / 2 * ds, ds)
    hessian = (s * s)[..., None] * ddD + mixed + mixed.mT + radial[..., None] * dds
    return far + jets.join(D, s * dD + radial * ds, hessian)


def continued_energy(run: Evaluator, strain: Array, logs: Array, Q: Array, reach: Array) -> Array:
    """Return the jet of W, for the arguments of `far_energy` and the `reach` (n, 1).

    The table "polynomial" holds the upper triangle of the Hessian of p.
    """
    zero = run.zeros(strain, jets.JET)
    past_onset = run.over("onset", lambda onset, reach: reach - onset, reach)
    power = run.when(past_onset, lambda: run.over("normals", add_gauge_terms, zero, strain), zero)
    beyond = run.apply(lambda value: value - 1, power[:, :1])
    one = run.apply(lambda zero: zero + np.eye(1, jets.JET), zero)
    factor = run.when(beyond, lambda: run.over("width", _pull_back_factor, one, power), one)
    pulled = run.apply(np.multiply, factor[:, :1], strain)
    near = run.apply(_integrate_polynomial, run.polynomial(pulled), pulled)

    def blended() -> Array:
        far = far_energy(run, strain, logs, Q)
        far_pulled = far_energy(run, pulled, run.apply(np.multiply, factor[:, :1], logs), Q)
        return run.apply(_blend_energies, far, near, far_pulled, factor, strain)

    return run.when(beyond, blended, near)
