"""Plastic flow, viscous relaxation and the Mullins effect, each as one backward-Euler step."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rve_mechanics.tracing import algebra
from rve_mechanics.tracing.algebra import IDENTITY, Principal, Tensor, congruent, symmetric, upper
from rve_mechanics.tracing.values import Number, erf, exp, frozen, log, maximum, sqrt, where

_ON_THE_SURFACE = 1e-6
"""A step that exceeds the yield surface by less than this ratio has the elastic tangent.

So a step of zero length is always elastic, despite the round-off of the step before it. Host
solvers start each increment from that tangent.
"""
_FLOW_STRAIN = 0.3  # at which the secant modulus stands for the stiffness of plastic flow


class Update(NamedTuple):
    """The second Piola–Kirchhoff `stress`, the new internal variables and the stored energy."""

    stress: Tensor
    state: Sequence[Number]
    energy: Number


@dataclass(frozen=True)
class Mechanism:
    """A part of a law that has internal variables. Its stress adds to that of the law's energy.

    Attributes:
        size: the number of internal variables, which are zero in the virgin material.
        update: one step, from the new C = FᵀF, the old internal variables and the time step, which
            may be zero. It is traced, so it branches with `where` only. ∂S/∂C must be symmetric.
        times: the relaxation times; empty if the mechanism does not depend on the rate.
        flow_modulus: the secant shear modulus at a large strain, if the mechanism yields. The
            elements of such a phase get a pressure.
        fields: the places of the internal variables that are shown as fields, by their names.
            They must not be negative.
    """

    size: int
    update: Callable[[Tensor, Sequence[Number], Number], Update]
    times: tuple[float, ...] = ()
    flow_modulus: float | None = None
    fields: Mapping[str, int] = field(default_factory=dict)


def von_mises(mu: float, curve: Sequence[tuple[float, float]], last_slope: float) -> Mechanism:
    """Return the deviatoric part of J₂ plasticity with F = Fₑ Fₚ.

    The step is Simo's return mapping in logarithmic strain.
    τ = 2μ dev ε with ε = ½ log(Fₑ Fₑᵀ), and √(3/2) ‖τ‖ ≤ σ(εₚ). σ is linear between the points
    (σ, εₚ) of the `curve`, and has the `last_slope` after them. The state is Cₚ⁻¹ − I, and εₚ.
    """
    slopes = [(b[0] - a[0]) / (b[1] - a[1]) for a, b in pairwise(curve)] + [last_slope]

    def plastic_step(trial: Number, before: Number) -> Number:
        """Return the root Δεₚ of trial − 3μ Δεₚ = σ(εₚ + Δεₚ), on the piece that it reaches."""
        step: Number = None
        for (stress, strain), slope in zip(curve, slopes, strict=True):
            root = (trial - stress - slope * (before - strain)) / (3 * mu + slope)
            step = root if step is None else where(before + root - strain, root, step)
        return where(step - _ON_THE_SURFACE * curve[0][0] / mu, step, frozen(maximum(step, 0.0)))

    def update(C: Tensor, state: Sequence[Number], dt: Number) -> Update:
        L = algebra.cholesky(IDENTITY + symmetric(state[:6]))  # Fₚ⁻¹, up to a rotation
        elastic = Principal(congruent(L.T, C))
        strain = np.array([log(c) / 2 for c in elastic.values])
        strain = strain - strain.sum() / 3
        trial = 2 * mu * sqrt(1.5 * (strain @ strain) + 1e-60)
        step = plastic_step(trial, state[6])
        flow = 3 * mu * step / trial * strain
        left, axes = strain - flow, L @ elastic.axes
        S = congruent(axes, elastic.coaxial(2 * mu * left / np.array(elastic.values)))
        change = congruent(axes, np.diag([exp(-2 * e) - 1 for e in flow]))
        new = [old + more for old, more in zip(state[:6], upper(change), strict=True)]
        return Update(S, [*new, state[6] + step], mu * (left @ left))

    stresses, strains = np.transpose(curve)
    beyond = last_slope * max(_FLOW_STRAIN - strains[-1], 0)
    secant = (np.interp(_FLOW_STRAIN, strains, stresses) + beyond) / (3 * _FLOW_STRAIN)
    return Mechanism(7, update, flow_modulus=min(float(secant), mu), fields={"plastic_strain": 6})


def maxwell(mu: float, time: float) -> Mechanism:
    """Return a neo-Hookean spring in series with a dashpot (Shutov, Landgraf and Ihlemann, 2013).

    With C̄ = J^(−2/3) C, the new Cᵢ is Cᵢ + (Δt/`time`) C̄, scaled to the determinant 1, and
    S = μ J^(−2/3) (Cᵢ⁻¹ − ⅓ (C : Cᵢ⁻¹) C⁻¹). The state is Cᵢ − I.
    """

    def update(C: Tensor, state: Sequence[Number], dt: Number) -> Update:
        isochoric, relaxed = algebra.determinant(C) ** (-1 / 3), dt / (time + dt)
        blend = (1 - relaxed) * (IDENTITY + symmetric(state)) + relaxed * isochoric * C
        scale = algebra.determinant(blend) ** (1 / 3)
        spring = isochoric * scale * algebra.inverse(blend)  # J^(−2/3) Cᵢ⁻¹
        first = np.sum(C * spring)
        S = mu * (spring - first / 3 * algebra.inverse(C))
        return Update(S, upper(blend / scale - IDENTITY), mu / 2 * (first - 3))

    return Mechanism(6, update, times=(time,))


def prony(
    relaxing: Callable[[Tensor], tuple[Number, Tensor]], terms: Sequence[tuple[float, float]]
) -> Mechanism:
    """Return a Prony series, whose stress is a convolution of a law's own stress (Simo, 1987).

    Let p = ⅓ S₀ : C be the Kirchhoff pressure of the stress S₀, and S̄ = J^(2/3) (S₀ − p C⁻¹) its
    deviator. A term keeps their fading means q and Q, with τ dQ/dt = S̄ − Q. It has the stress

        S = g (S₀ − J^(−2/3) (Q − ⅓ (Q : C) C⁻¹) − q C⁻¹),

    which derives from the energy g (W − ½ J^(−2/3) Q : C − q ln J − e), so that its tangent is
    symmetric. The number e makes that energy decay like the energy of a spring behind a dashpot,
    with the square of the stress. It never lets the energy rise at a fixed C. The state of a term
    is Q (6), q and e.

    Args:
        relaxing: gives the energy W and its stress S₀, from C.
        terms: the factor g and the relaxation time τ of each term.
    """

    def update(C: Tensor, state: Sequence[Number], dt: Number) -> Update:
        W, own = relaxing(C)
        square, C_inverse = algebra.determinant(C), algebra.inverse(C)
        isochoric, pressure = square ** (-1 / 3), np.sum(own * C) / 3
        now = np.array([*upper((own - pressure * C_inverse) / isochoric), pressure])

        def work(means: Sequence[Number]) -> Number:
            """Return ½ J^(−2/3) Q : C + q ln J."""
            return (isochoric * np.sum(symmetric(means[:6]) * C) + means[6] * log(square)) / 2

        factor, memory, stored, new = 0.0, 0 * now, 0.0, list[Number]()
        for (g, time), (*old, offset) in zip(terms, np.reshape(state, (-1, 8)), strict=True):
            kept = time / (time + dt)
            means = kept * np.array(old) + dt / (time + dt) * now
            sudden = W - work(old) - offset
            left = where(sudden, kept * kept * sudden, sudden)
            factor, memory = factor + g * kept, memory + g * kept * np.array(old)
            stored, new = stored + g * left, [*new, *means, W - work(means) - left]
        Q = isochoric * symmetric(memory[:6])
        return Update(factor * own - Q + (np.sum(Q * C) / 3 - memory[6]) * C_inverse, new, stored)

    return Mechanism(8 * len(terms), update, times=tuple(time for _, time in terms))


def mullins(
    distortion: Callable[[Tensor], tuple[Number, Tensor]], r: float, m: float, beta: float
) -> Mechanism:
    """Return the softening of Ogden and Roxburgh, as a stress that is added to the elastic one.

    `distortion` gives an energy W and its stress, from C. In the sum, that stress is scaled by
    η = 1 − erf((Wₘ − W)/(m + β Wₘ))/r. The state is Wₘ, the largest W so far. The stored energy is
    what unloading gives back, ∫ η dW.
    """

    def integral_of_erf(x: Number) -> Number:
        return x * erf(x) + exp(-(x * x)) / math.sqrt(math.pi)

    def update(C: Tensor, state: Sequence[Number], dt: Number) -> Update:
        W, S = distortion(C)
        largest = where(W - state[0] * (1 + _ON_THE_SURFACE), W, frozen(maximum(W, state[0])))
        width = m + beta * largest
        below = (largest - W) / width
        lost = width / r * (integral_of_erf(largest / width) - integral_of_erf(below))
        return Update(-erf(below) / r * S, [largest], -lost)

    return Mechanism(1, update, fields={"largest_energy": 0})
