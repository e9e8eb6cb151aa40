"""A closed-form energy that is physically sound at any strain."""

from dataclasses import dataclass

import numpy as np

from rve_mechanics.tensors import VOIGT, Floats
from rve_mechanics.tracing.arrays import Array, exp, where
from rve_mechanics.tracing.program import Evaluator
from rve_reduced import jets

_SHEARS = np.eye(6)[3:]


@dataclass(frozen=True, eq=False)
class FarEnergy:
    """V(e) = Σ c Σₐ φ(α eₐ + β tr e) + Σ c φ(n·e), with φ(x) = exp x − 1 − x and e = log U.

    Attributes:
        isotropic: (k, 3). Each row (c, α, β) gives a term of Ogden's kind in the eigenvalues eₐ.
            α = 2 and β = 0 give the neo-Hookean I₁ − 3 − 2 ln J, and α = 0 gives a function of J.
        directed: (l, 7). Each row (c, n) gives a term of the second sum, which is anisotropic.
    """

    isotropic: Floats
    directed: Floats

    def radial_rate(self, rays: Floats, logs: Floats, t: float) -> Floats:
        """Return dV(t e)/dt (n,), for the `rays` e (n, 6) with the eigenvalues `logs` (n, 3)."""
        c, alpha, beta = np.repeat(self.isotropic, 3, axis=0).T
        x = alpha * np.tile(logs, len(self.isotropic)) + beta * logs.sum(axis=1, keepdims=True)
        x = np.hstack([x, rays @ self.directed[:, 1:].T])
        return (x * np.expm1(t * x)) @ np.append(c, self.directed[:, 0])


def _exponential_terms(c: Array, normals: Array, strain: Array) -> tuple[Array, Array, Array]:
    """Return the jet of Σ c φ(x) with x = n·e, and then x and exp x, each (n, k)."""
    x = strain @ normals.T
    growth = exp(x)
    return jets.ridge_sum(normals, c * (growth - 1 - x), c * (growth - 1), c * growth), x, growth


def _add_isotropic_terms(rows: Array, total: Array, logs: Array) -> Array:
    """Add the isotropic terms to a jet in the principal axes, at the eigenvalues `logs` (n, 3)."""
    for c, alpha, beta in rows:
        normals = np.hstack([alpha * np.eye(3) + beta, np.zeros((3, 3))])
        terms, x, growth = _exponential_terms(c, normals, logs @ np.eye(3, 6))
        # The turning of the axes gives the shears the stiffness (Tₐ − Tᵦ) / (eₐ − eᵦ).
        a, b = np.transpose(VOIGT[3:])
        gap, series = x[:, a] - x[:, b], 1.0
        for k in range(7, 1, -1):
            series = 1 + series * gap / k
        apart = gap * gap - 0.02**2
        quotient = (growth[:, a] - growth[:, b]) / where(apart, gap, 1.0)
        moduli = c * alpha**2 * where(apart, quotient, growth[:, b] * series)
        total = total + terms + jets.ridge_sum(_SHEARS, 0 * gap, 0 * gap, moduli)
    return total


def _turn_to_cell_axes(jet: Array, Q: Array) -> Array:
    """Return a jet of the isotropic terms in the axes of the cell."""
    value, gradient, hessian = jets.split(jet)
    return jets.join(value, jets.times(Q, gradient), Q @ hessian @ Q.mT)


def _add_directed_terms(rows: Array, total: Array, strain: Array) -> Array:
    """Add the anisotropic terms to a jet, at the strains (n, 6)."""
    return total + _exponential_terms(rows[:, 0], rows[:, 1:], strain)[0]


def far_energy(run: Evaluator, strain: Array, logs: Array, Q: Array) -> Array:
    """Return the jet of V, from the tables "isotropic" and "directed".

    Args:
        run: evaluates or records the stages.
        strain: e, (n, 6).
        logs: the eigenvalues of e, (n, 3).
        Q: the `mandel_rotation` of the principal axes of e, (n, 6, 6).
    """
    principal = run.over("isotropic", _add_isotropic_terms, run.zeros(strain, jets.JET), logs)
    isotropic = run.apply(_turn_to_cell_axes, principal, Q)
    return run.over("directed", _add_directed_terms, isotropic, strain)
