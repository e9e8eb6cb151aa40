"""Fit a hyperelastic law to mean stresses, by weighted least squares.

The energy W̄ is a polynomial of e = log U. Its quadratic terms are fixed by the stiffness at rest.
Its higher terms are fitted so that ∂W̄/∂e matches the stress that is conjugate to e.

A rubber keeps its volume J, and stiff fibres keep their stretch λ₃, so the range of loads is thin
in those directions. The energy is then W̄ = S(J − 1, λ₃ − 1) + a polynomial of e. The stiff part S
takes the large moduli, so the polynomial is no larger than the shear stresses. The states do not
determine the polynomial across the thin directions, and a ridge keeps it flat there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve

from equino_core.fits.polynomials import bombieri_scales, weighted_features
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import MANDEL, Floats, log_strain, to_mandel
from rve_reduced.beyond.fitting import fit_continuation
from rve_reduced.chart import Chart
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.polynomial import Polynomial, monomials, raised
from rve_reduced.region import Region
from rve_reduced.stiff_energy import DEGREE, StiffEnergy

_PLAIN_RIDGE = 1e-11


def _conjugate_stress(strain: Floats, P: Floats) -> Floats:
    """Return P : ∂U/∂e (n, 6) at U = exp e, for the `strain` e (n, 6) and P (n, 3, 3)."""
    values, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
    half_gap = (values[:, :, None] - values[:, None, :]) / 2
    middle = np.exp(values[:, None, :] + half_gap)
    quotient = middle * np.sinc(1j * half_gap / np.pi).real  # (λₐ − λᵦ) / (eₐ − eᵦ)
    return to_mandel(axes @ (axes.mT @ P @ axes * quotient) @ axes.mT)


def _normal_equations(features: Floats, stress: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return the normal equations for k energies whose gradients should be `stress` (n, 6, k).

    The unknowns are the coefficients of the terms from degree 3 up to `degree`. `features` holds
    the monomials of one degree less, weighted like the stress.
    """
    terms, gram = monomials(degree), features.T @ features
    normal = np.zeros((len(terms.powers),) * 2)
    right = np.zeros((len(terms.powers), stress.shape[2]))
    for k, places in enumerate(raised(degree)):
        exponents = terms.powers[places, k]
        normal[np.ix_(places, places)] += gram * exponents * exponents[:, None]
        right[places] += exponents[:, None] * (features.T @ stress[:, k])
    free = slice(terms.starts[3], None)
    return normal[free, free], right[free]


def _energy(stiffness: Floats, higher: Floats, degree: int) -> Polynomial:
    """Return ½ e · `stiffness` e plus the terms from degree 3 up, of the coefficients `higher`."""
    coefficients = np.append(np.zeros(monomials(degree).starts[3]), higher)
    for k, places in enumerate(raised(degree)):
        coefficients[places[1:7]] += stiffness[k] / 2
    return Polynomial(degree, coefficients[:, None])


def _stiff_stresses(U: Floats, powers: list[tuple[int, int]]) -> Floats:
    """Return the derivatives by e of the terms (J − 1)ⁱ (λ₃ − 1)ᵏ, (n, 6, terms)."""
    strain, length = log_strain(U), np.linalg.norm(U[..., 2], axis=1)
    x, s = np.linalg.det(U)[:, None] - 1, length[:, None] - 1
    of_x = _conjugate_stress(strain, cofactors(U))
    of_s = _conjugate_stress(strain, U * [0, 0, 1] / length[:, None, None])
    terms = [
        i * x ** max(i - 1, 0) * s**k * of_x + k * x**i * s ** max(k - 1, 0) * of_s
        for i, k in powers
    ]
    return np.stack(terms, axis=2)


@dataclass(frozen=True, eq=False)
class EnergyFit:
    """The form of a hyperelastic law, whose coefficients `law` fits.

    Attributes:
        stiffness: the stiffness at rest in Mandel components, (6, 6). Its symmetric part is used.
        degree: the degree of the polynomial.
        region: the trained range, beyond which the law is extrapolated.
        chart: the coordinates of a thin range, for which the energy gets a stiff part; or None.
        thin_ridge: the weight of the ridge on a thin range.
    """

    stiffness: Floats
    degree: int
    region: Region
    chart: Chart | None
    thin_ridge: float = 1e-8

    def law(self, U: Floats, P: Floats, factors: Floats | float = 1.0) -> Hyperelastic:
        """Return the law whose stress at the stretches U is nearest to P, both (n, 3, 3).

        The `factors` (n, 1) multiply the weights of the states.
        """
        strain, stiffness = log_strain(U), (self.stiffness + self.stiffness.T) / 2
        stress = _conjugate_stress(strain, P)
        if self.chart:
            energy, stiff = self._with_stiff_part(U, stress, stiffness, factors)
        else:
            energy, stiff = self._plain(strain, stress, stiffness, factors), None
        continuation = fit_continuation(energy, self.region, stiff)
        return Hyperelastic(energy, self.region, "ignore", stiff, continuation)

    def _plain(
        self, strain: Floats, stress: Floats, stiffness: Floats, factors: Floats | float
    ) -> Polynomial:
        """Fit one polynomial. Terms that the states do not determine come out near zero."""
        features, weights = weighted_features(strain, self.degree - 1, factors)
        nonlinear = (stress - strain @ stiffness) * weights
        normal, right = _normal_equations(features, nonlinear[..., None], self.degree)
        scale = np.abs(strain).max() ** -monomials(self.degree).powers[-len(right) :].sum(axis=1)
        normal = normal * scale * scale[:, None]
        normal += np.diag(_PLAIN_RIDGE * (normal.diagonal() + 1e-6 * normal.diagonal().max()))
        unit = 1 / np.sqrt(normal.diagonal())
        normal, scale = normal * unit * unit[:, None], scale * unit
        solution = solve(normal, scale * right[:, 0], assume_a="pos", check_finite=False)
        return _energy(stiffness, scale * solution, self.degree)

    def _with_stiff_part(
        self, U: Floats, stress: Floats, stiffness: Floats, factors: Floats | float
    ) -> tuple[Polynomial, StiffEnergy]:
        """Fit the polynomial and S together. S depends on λ₃ only if the chart is `axial`.

        The quadratic terms of S are the stiffness M with which the cell resists J and λ₃ when all
        the other strains are free.
        """
        cell, strain = CellModuli(stiffness), log_strain(U)
        axial = bool(self.chart and self.chart.axial)
        N = np.array([[1.0, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0]])[: 1 + axial]  # ∂(J, λ₃)/∂e at rest
        M = np.zeros((2, 2))
        M[: len(N), : len(N)] = relaxed = np.linalg.inv(N @ np.linalg.solve(stiffness, N.T))
        soft, table = stiffness - N.T @ relaxed @ N, np.zeros((DEGREE + 1, DEGREE + 1))
        table[2, 0], table[1, 1], table[0, 2] = M[0, 0] / 2, M[0, 1], M[1, 1] / 2
        quadratic = [(2, 0), (1, 1), (0, 2)]
        known = strain @ soft + _stiff_stresses(U, quadratic) @ [table[term] for term in quadratic]

        # Each unknown is scaled by the size that it is expected to have, for the ridge to act on.
        terms, extent = monomials(self.degree), np.linalg.norm(strain, axis=1).max()
        scales = cell.shear * extent**2 * bombieri_scales(terms.powers[terms.starts[3] :], extent)
        higher = [(n - k, k) for n in range(3, DEGREE + 1) for k in range(n + 1 if axial else 1)]
        expected = np.array([M[0, 0] if k == 0 else M[1, 1] for _, k in higher])

        # The columns are the higher terms of S, and last the right-hand side.
        features, weights = weighted_features(strain, self.degree - 1, factors)
        columns = np.dstack([_stiff_stresses(U, higher) * expected, stress - known])
        columns *= weights[..., None]
        of_terms, coupling = _normal_equations(features, columns, self.degree)
        of_terms, coupling = scales * of_terms * scales[:, None], scales[:, None] * coupling
        of_stiff = np.einsum("nka,nkb->ab", columns, columns)
        normal = np.block([[of_terms, coupling[:, :-1]], [coupling[:, :-1].T, of_stiff[:-1, :-1]]])
        ridge = self.thin_ridge * of_terms.diagonal()[: terms.starts[4] - terms.starts[3]].mean()
        normal[np.diag_indices(len(normal))] += ridge + 1e-13 * normal.diagonal()
        solution = cho_solve(cho_factor(normal), np.append(coupling[:, -1], of_stiff[:-1, -1]))

        table[tuple(np.transpose(higher))] = expected * solution[len(scales) :]
        energy = _energy(soft, scales * solution[: len(scales)], self.degree)
        return energy, StiffEnergy(table, cell.bulk)
