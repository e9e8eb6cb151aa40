"""The terms that assumed strains add to the residual at one point, and their compiled loops.

`mixed_points` has the equations. The two functions here are traced once, and printed as Numba loops
over the m points of a phase and over n states. Those loops take the following arrays by name. The
strains are θ̂ − 1 and Ĵ − 1, followed in a stiff phase by the six Mandel components of Ê.

    first       the index of the phase's first point among all the q points
    H, load     ∇ũ (9, q, n) and the mean stretch (9, n), whose sum is F
    assumed     the assumed strains, (2 or 8, m, n)
    pressure    U′(θ̂), (m, n)
    bulk        the bulk modulus κ₀ of Ψ₀ at rest
    stiffness   the remaining stiffness ℂ₀ in Mandel components, flattened to (36,)
    weights     the weights w of the stress residual, (m,)
    penalty     the weights (m, 3) of J − Ĵ, of E − Ê, and of tr(E − Ê) − (J − Ĵ)
    stress      the stress residual, (9, q, n)
    strain      the strain residual, (2 or 8, m, n)
    by_H        the derivative by H, (9, q, n)
    by_assumed  the derivative by the assumed strains, (2 or 8, m, n)
"""

from collections.abc import Callable
from functools import cache
from textwrap import indent
from types import SimpleNamespace

import numpy as np

from rve_mechanics.compiling import generated_module
from rve_mechanics.tensors import MANDEL_WEIGHTS, cofactor_increment
from rve_mechanics.tracing.algebra import Tensor, cofactor, determinant, matrix, symmetric, upper
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import trace_named
from rve_mechanics.tracing.python_source import python_statements
from rve_reduced.assumed_strains import COUNT, STRAIN, VOLUME

_LOOP = """
from rve_mechanics.compiling import compiler

@compiler({{"contract", "arcp", "nsz"}}, "the loss of mixed elements")
def kernel(
    first, H, load, assumed, pressure, bulk, stiffness, weights, penalty, stress, strain,
    by_H=None, by_assumed=None,
):
    for p in range(assumed.shape[1]):
        for s in range(H.shape[2]):
{body}
"""
_ENTRIES = {
    "F": "load[{k}, s] + H[{k}, first + p, s]",
    "assumed": "assumed[{k}, p, s]",
    "pressure": "pressure[p, s]",
    "bulk": "bulk",
    "stiffness": "stiffness[{k}]",
    "w": "weights[p]",
    "penalty": "penalty[p, {k}]",
    "stress": "stress[{k}, first + p, s]",
    "strain": "strain[{k}, p, s]",
    "by_H": "by_H[{k}, first + p, s]",
    "by_assumed": "by_assumed[{k}, p, s]",
}
"""The code for entry k of each input and output, at point p and state s."""


def _strain_gap(x: SimpleNamespace) -> Tensor:
    """Return E(F) − Ê in Mandel components."""
    return MANDEL_WEIGHTS * upper(x.F.T @ x.F - np.eye(3)) / 2 - x.assumed[STRAIN]


def _residual(x: SimpleNamespace) -> dict[str, Tensor]:
    """Return `stress` + w (P − ∂Ψ₀/∂F), and the strain residual."""
    of_J, of_E, of_trace = x.penalty
    J_gap = determinant(x.F) - 1 - x.assumed[VOLUME]
    stress = x.stress + x.w * (x.pressure - x.bulk * J_gap) * cofactor(x.F)
    strain = [-of_trace * J_gap, of_J * J_gap]
    if len(x.assumed) == COUNT:
        gap = _strain_gap(x)
        stress -= x.F @ symmetric(x.w * (x.stiffness @ gap) / MANDEL_WEIGHTS)
        strain = [strain[0] + of_trace * sum(gap[:3]), strain[1], *(of_E * gap)]
    return {"stress": stress, "strain": np.array(strain)}


def _transpose(x: SimpleNamespace) -> dict[str, Tensor]:
    """Multiply the transposed Jacobian of `_residual` by the vector (`stress`, `strain`).

    The derivative by H is added to `by_H`. The first derivative by the assumed strains is by the
    pressure, and not yet by θ̂.
    """
    of_J, of_E, of_trace = x.penalty
    R, J_gap = x.w * x.stress, determinant(x.F) - 1 - x.assumed[VOLUME]
    by_pressure = np.sum(cofactor(x.F) * R)
    by_J = of_J * x.strain[1] - of_trace * x.strain[0] - x.bulk * by_pressure
    of_cofactor = matrix(cofactor_increment(x.F.ravel(), R.ravel()))
    by_H = x.by_H + (x.pressure - x.bulk * J_gap) * of_cofactor + by_J * cofactor(x.F)
    by_assumed = [by_pressure, -by_J]
    if len(x.assumed) == COUNT:
        dE = MANDEL_WEIGHTS * upper(x.F.T @ R + R.T @ x.F) / 2
        by_E = x.stiffness @ dE - of_E * x.strain[STRAIN]
        by_E[:3] = by_E[:3] - of_trace * x.strain[0]
        by_H -= x.F @ symmetric(by_E / MANDEL_WEIGHTS)
        by_H -= R @ symmetric(x.stiffness @ _strain_gap(x) / MANDEL_WEIGHTS)
        by_assumed += list(by_E)
    return {"by_H": by_H, "by_assumed": np.array(by_assumed)}


def _entries(layout: Layout) -> list[str]:
    """Return the code for every entry of the arrays in a layout, in its order."""
    counts = {name: int(np.prod(shape)) for name, shape in layout.shapes.items()}
    return [_ENTRIES[name].format(k=k) for name in counts for k in range(counts[name])]


@cache
def kernel(strains: int, transposed: bool) -> Callable[..., None]:
    """Return the compiled residual, or its transpose, for a phase with so many assumed strains."""
    function = _transpose if transposed else _residual
    tensors = dict.fromkeys(("F", "stress", "by_H"), (3, 3))
    of_phase = {"stiffness": (6, 6), "penalty": (3,), "bulk": (), "pressure": (), "w": ()}
    inputs = Layout(assumed=strains, strain=strains, **tensors, **of_phase)
    listing = trace_named(lambda **named: function(SimpleNamespace(**named)), inputs)
    in_double = [f"1.0 * ({entry})" for entry in _entries(inputs)]
    lines = python_statements(listing, in_double, _entries(listing.output_layout))
    source = _LOOP.format(body=indent("\n".join(lines), 12 * " "))
    return generated_module(source).kernel
