"""The one definition of each elastic law, from which NumPy, Numba, C and Fortran all take it.

See `rve_mechanics.tracing.program` for the form of a definition. Each law here takes F (n, 9), and
yields W (n, 1), P (n, 9), the reach (n, 1) and last A (n, 9, 9), which a caller may leave out.
"""

from collections.abc import Iterator

import numpy as np

from rve_mechanics.tensors import triangle_places
from rve_mechanics.tracing.arrays import Array
from rve_mechanics.tracing.program import Evaluator
from rve_reduced import jets, stiff_energy
from rve_reduced.beyond.continuation import continued_energy
from rve_reduced.law import chain_rule
from rve_reduced.region import reach_of


def _strains(run: Evaluator, F: Array) -> tuple[Array, ...]:
    """Return the results of `principal_strains`, the rotation Q, log U and the reach."""
    N, FN, x, logs = run.apply(chain_rule.principal_strains, F)
    Q, strain, log_axial = run.apply(chain_rule.logarithmic_strain, F, N, logs)
    return N, FN, x, logs, Q, strain, reach_of(run, logs, strain, log_axial)


def reach_alone(run: Evaluator, F: Array) -> Iterator[Array]:
    """Yield only the reach, from the tables of a `Region`."""
    yield _strains(run, F)[-1]


def hyperelastic_law(run: Evaluator, F: Array) -> Iterator[Array]:
    """Yield the results of the law with an energy, from the tables of a `Hyperelastic`."""
    N, FN, x, logs, Q, strain, reach = _strains(run, F)
    energy = continued_energy(run, strain, logs, Q, reach)
    rates = run.apply(chain_rule.log_rates, x, logs)
    B = run.apply(chain_rule.green_rates, N, FN)
    T, P = run.apply(chain_rule.stress_of_energy, energy, Q, rates, B)
    stiff = run.over("stiff", stiff_energy.stiff_derivatives, run.zeros(F, 9), F)
    P = run.over("stiff", stiff_energy.add_stiff_stress, P, stiff, F)
    yield run.apply(np.add, energy[:, :1], stiff[:, :1])
    yield P
    yield run.apply(chain_rule.reach_if_valid, reach, F, x, P)
    A = run.apply(chain_rule.tangent_of_energy, energy, T, x, Q, rates, B)
    A = run.over("stiff", stiff_energy.add_stiff_tangent, A, stiff, F)
    yield A[:, triangle_places(9)]


def modal_law(run: Evaluator, F: Array) -> Iterator[Array]:
    """Yield the results of P = R T, where the table "polynomial" holds ∂T/∂(log U). W is zero."""
    N, FN, x, logs, Q, strain, reach = _strains(run, F)
    sums = run.polynomial(strain)
    T = run.apply(jets.times, sums[:, 1].reshape(-1, 9, 6), strain)
    R, P = run.apply(chain_rule.rotated_stress, T, N, FN, x)
    yield from (run.zeros(F, 1), P, run.apply(chain_rule.reach_if_valid, reach, F, x, P))
    rates = run.apply(chain_rule.log_rates, x, logs)
    B = run.apply(chain_rule.green_rates, N, FN)
    of_strain = run.apply(lambda Q, rates, B: Q * rates[:, None] @ B, Q, rates, B)
    yield run.apply(chain_rule.rotated_tangent, T, sums[:, 0], of_strain, R, N, x)


def given_stress_law(run: Evaluator, inputs: Array) -> Iterator[Array]:
    """Yield the results of P = R T, where `inputs` (n, 72) holds F, T and ∂T/∂Ē. W is zero."""
    F, T, dT = np.split(inputs, [9, 18], axis=1)
    N, FN, x, _, Q, _, reach = _strains(run, F)
    R, P = run.apply(chain_rule.rotated_stress, T, N, FN, x)
    yield from (run.zeros(F, 1), P, run.apply(chain_rule.reach_if_valid, reach, F, x, P))
    of_strain = run.apply(np.matmul, Q, run.apply(chain_rule.green_rates, N, FN))
    yield run.apply(chain_rule.rotated_tangent, T, dT, of_strain, R, N, x)
