"""The energy of a cell with a thin range: W = S(J − 1, λ₃ − 1) + a polynomial of log U.

S takes the large moduli, so that the polynomial is no larger than the shear stresses. Across the
thin directions the states do not determine it, and a ridge keeps it flat there.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from equino_core.fits.polynomials import (
    bombieri_scales,
    conjugate_stress,
    energy_equations,
    quadratic_energy,
    weighted_features,
)
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.stiff_energy import DEGREE, StiffEnergy

_RIDGE = 1e-8


def _stiff_stresses(U: Floats, powers: list[tuple[int, int]]) -> Floats:
    """The derivatives by log U of the terms (J − 1)ⁱ (λ₃ − 1)ᵏ, (n, 6, terms)."""
    strain, length = log_strain(U), np.linalg.norm(U[..., 2], axis=1)
    x, s = np.linalg.det(U)[:, None] - 1, length[:, None] - 1
    of_x = conjugate_stress(strain, cofactors(U))
    of_s = conjugate_stress(strain, U * [0, 0, 1] / length[:, None, None])
    terms = [
        i * x ** max(i - 1, 0) * s**k * of_x + k * x**i * s ** max(k - 1, 0) * of_s
        for i, k in powers
    ]
    return np.stack(terms, axis=2)


def fit_split_energy(
    U: Floats,
    P: Floats,
    stiffness: Floats,
    degree: int,
    axial: bool,
    factors: Floats | float = 1.0,
    ridge: float = _RIDGE,
) -> tuple[Polynomial, StiffEnergy]:
    """The two parts whose stress at U is nearest to P, with the Hessian `stiffness` at rest.

    S depends on λ₃ only if `axial`. Its quadratic terms are the stiffness with which the cell
    resists J and λ₃ when all other strains are free. The `factors` (n, 1) scale the weights of the
    states.
    """
    cell, strain = CellModuli((stiffness + stiffness.T) / 2), log_strain(U)
    N = np.array([[1.0, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0]])[: 1 + axial]
    M = np.zeros((2, 2))
    M[: len(N), : len(N)] = relaxed = np.linalg.inv(N @ np.linalg.solve(cell.stiffness, N.T))
    soft, table = cell.stiffness - N.T @ relaxed @ N, np.zeros((DEGREE + 1, DEGREE + 1))
    table[2, 0], table[1, 1], table[0, 2] = M[0, 0] / 2, M[0, 1], M[1, 1] / 2
    quadratic = [(2, 0), (1, 1), (0, 2)]
    known = strain @ soft + _stiff_stresses(U, quadratic) @ [table[term] for term in quadratic]

    # The ridge holds each term to the size that it is expected to have.
    terms, extent = monomials(degree), np.linalg.norm(strain, axis=1).max()
    free = slice(terms.starts[3], None)
    scales = cell.shear * extent**2 * bombieri_scales(terms.powers[free], extent)
    higher = [(n - k, k) for n in range(3, DEGREE + 1) for k in range(n + 1 if axial else 1)]
    expected = np.array([M[0, 0] if k == 0 else M[1, 1] for _, k in higher])

    features, weights = weighted_features(strain, degree - 1, factors)
    rest = conjugate_stress(strain, P) - known
    columns = np.dstack([_stiff_stresses(U, higher) * expected, rest]) * weights[..., None]
    of_terms, across = energy_equations(features, columns, degree)
    across, own = scales[:, None] * across[free], np.einsum("nka,nkb->ab", columns, columns)
    of_terms = scales * of_terms[free, free] * scales[:, None]
    normal = np.block([[of_terms, across[:, :-1]], [across[:, :-1].T, own[:-1, :-1]]])
    ridge *= of_terms.diagonal()[: terms.starts[4] - terms.starts[3]].mean()
    normal[np.diag_indices(len(normal))] += ridge + 1e-13 * normal.diagonal()
    solution = cho_solve(cho_factor(normal), np.append(across[:, -1], own[:-1, -1]))

    coefficients = quadratic_energy(soft, degree)
    coefficients[free, 0] = scales * solution[: len(scales)]
    table[tuple(np.transpose(higher))] = expected * solution[len(scales) :]
    return Polynomial(degree, coefficients), StiffEnergy(table, cell.bulk)
