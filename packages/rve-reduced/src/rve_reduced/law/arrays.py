"""P̄ and Ā by array operations: twenty times slower than `kernels`, but with nothing to compile.

The chain rule is the same. It works in the principal frames of C = FᵀF, with divided differences
of f(c) = ½ ln c, which stay exact where stretches repeat.
"""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats, to_mandel
from rve_reduced.beyond.continuation import Derivatives
from rve_reduced.nets import Branch
from rve_reduced.polynomial import Polynomial, monomials

_UNITS = MANDEL.reshape(6, 9)


def _first_difference(x: Floats, y: Floats) -> Floats:
    """f[1 + x, 1 + y]"""
    ratio = (x - y) / (1 + y)
    safe = np.where(ratio == 0, 1, ratio)
    return np.where(ratio == 0, 1, np.log1p(safe) / safe) / (2 + 2 * y)


def _second_difference(x: Floats, y: Floats, z: Floats) -> Floats:
    """f[1 + x, 1 + y, 1 + z] for x ≤ y ≤ z; by its series where they are close."""
    apart, u, v = z - x > 0.02 * (1 + y), (y - x) / (1 + y), (y - z) / (1 + y)
    term, total = np.ones_like(u), np.full_like(u, 0.5)
    for k in range(3, 11):
        term = term * v + u ** (k - 2)
        total += term / k
    quotient = (_first_difference(y, z) - _first_difference(x, y)) / np.where(apart, z - x, 1)
    return np.where(apart, quotient, -total / (2 * (1 + y) ** 2))


@dataclass(frozen=True)
class _Principal:
    """States F (n, 3, 3) with C − I = N diag(x) Nᵀ. x (n, 3) ascends."""

    F: Floats
    x: Floats
    N: Floats

    @classmethod
    def of(cls, F: Floats) -> "_Principal":
        H = F - np.eye(3)  # so that small strains keep all their digits
        return cls(F, *np.linalg.eigh(H + H.mT + H.mT @ H))

    def tensor(self, values: Floats) -> Floats:
        """The Mandel components (n, 6) of the tensor with these principal values."""
        return to_mandel(self.N * values[:, None] @ self.N.mT)

    @property
    def frame(self) -> Floats:
        """(n, 6, 9): from a symmetric tensor's principal components to its Mandel ones."""
        return _UNITS @ np.einsum("nIa,nJb->nIJab", self.N, self.N).reshape(-1, 9, 9)

    @property
    def gain(self) -> Floats:
        """2 f[a, b], (n, 9): the derivative of log U by Ē, component by component."""
        return 2 * _first_difference(self.x[:, :, None], self.x[:, None]).reshape(-1, 9)

    @property
    def green_rates(self) -> Floats:
        """∂Ē_ab/∂F_iJ, (n, 3, 3, 9)."""
        B = np.einsum("nia,nJb->nabiJ", self.F @ self.N, self.N).reshape(-1, 3, 3, 9)
        return (B + B.swapaxes(1, 2)) / 2


def _integrals(derivative: Polynomial, x: Floats) -> Floats:
    """(3, n, outputs): Σ p_d, Σ p_d/(d + 1) and Σ p_d/((d + 1)(d + 2)), over its degrees d.

    By Euler's theorem, the second dotted with x is the function of which p is the derivative.
    """
    terms = monomials(derivative.degree)
    d = terms.powers.sum(axis=1)
    factors = 1 / np.array([np.ones(len(d)), d + 1, (d + 1) * (d + 2)])
    return terms(x) * factors[:, None] @ derivative.coefficients


def integrated(hessian: Polynomial, e: Floats) -> tuple[Floats, Floats, Floats]:
    """An energy (n,), its gradient and its Hessian at e (n, 6), from a `hessian` triangle."""
    places = np.zeros((6, 6), dtype=int)
    places[np.triu_indices(6)] = np.arange(21)
    H, once, twice = _integrals(hessian, e)[..., np.maximum(places, places.T)]
    return np.einsum("nj,njk,nk->n", e, twice, e), (once @ e[..., None])[..., 0], H


def hyperelastic(F: Floats, energy: Derivatives, tangent: bool) -> tuple[Floats, Floats, Floats]:
    """W (n,), P (n, 9), and A (n, 9, 9) or none, for an `energy` of e = log U.

    With T = ∂W/∂e, S_ab = 2 f[a,b] T_ab, and ∂²W/∂Ē² has the term 8 Σ T_ac f[a,b,c] dĒ_ab dĒ_bc.
    """
    state = _Principal.of(F)
    W, gradient, H = energy(state.tensor(np.log1p(state.x) / 2))
    frame, gain = state.frame, state.gain
    T = (gradient[:, None] @ frame).reshape(-1, 3, 3)
    S = state.N @ (gain.reshape(-1, 3, 3) * T) @ state.N.mT
    P = (F @ S).reshape(-1, 9)
    if not tangent:
        return W, P, np.empty((0, 9, 9))
    B = state.green_rates
    de = frame * gain[:, None] @ B.reshape(-1, 9, 9)
    second = _second_difference(*state.x[:, np.sort(np.indices((3, 3, 3)), axis=0)].swapaxes(0, 1))
    weighted = (8 * second * T[:, :, None]).swapaxes(1, 2) @ B  # (n, b, a, 9), since B is symmetric
    A = de.mT @ H @ de + B.reshape(-1, 9, 9).mT @ weighted.reshape(-1, 9, 9)
    A += np.einsum("ik,nJL->niJkL", np.eye(3), S).reshape(-1, 9, 9)
    return W, P, (A + A.mT) / 2


def modal(F: Floats, net: Branch, tangent: bool) -> tuple[Floats, Floats]:
    """P = R T (n, 9), and A (n, 9, 9) or none, from a net of T(Ē), or a polynomial of ∂T/∂e.

    dR = R Ω, with Ω_ab = (dF_ab − dF_ba) / (λ_a + λ_b) in the principal frames.
    """
    state = _Principal.of(F)
    if not isinstance(net, Polynomial):
        (T, dT), gain = net.with_jacobian(state.tensor(state.x / 2)), np.ones((1, 9))
    else:
        e = state.tensor(np.log1p(state.x) / 2)
        dT, once, _ = _integrals(net, e).reshape(3, -1, 9, 6)
        T, gain = once @ e[..., None], state.gain
    N, stretch = state.N, np.sqrt(1 + state.x)
    turned = F @ N / stretch[:, None]
    R, T = turned @ N.mT, T.reshape(-1, 3, 3)
    if not tangent:
        return (R @ T).reshape(-1, 9), np.empty((0, 9, 9))
    by_F = dT @ (state.frame * gain[:, None] @ state.green_rates.reshape(-1, 9, 9))
    spin = np.einsum("nia,nJb->nabiJ", turned, N).reshape(-1, 3, 3, 9)
    spin = (spin - spin.swapaxes(1, 2)) / (stretch[:, :, None] + stretch[:, None])[..., None]
    image = np.einsum("nia,nbJ->niJab", turned, N.mT @ T).reshape(-1, 9, 9)
    A = (R @ by_F.reshape(-1, 3, 27)).reshape(-1, 9, 9) + image @ spin.reshape(-1, 9, 9)
    return (R @ T).reshape(-1, 9), A
