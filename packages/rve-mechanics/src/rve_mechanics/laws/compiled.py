"""A law's stress and its increment A : dF, compiled by Numba for fields (9, points, states).

One fused loop takes a tenth of the time of a few hundred array operations.
"""

from collections.abc import Callable
from functools import cache, partial
from textwrap import indent

from rve_mechanics.compiling import generated_module
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tracing.algebra import determinant, matrix
from rve_mechanics.tracing.listing import Listing, trace
from rve_mechanics.tracing.python_source import python_statements

_MODULE = """
import math
from rve_mechanics.compiling import compiler

@compiler({{"contract", "arcp", "nsz"}}, "the phases' laws")
def kernel(coefficients, first, last, out, H, load, weights, dF=None):
    for p in range(first, last):
        for s in range(H.shape[2]):
{body}
"""


@cache
def _compiled(listing: Listing) -> Callable[..., None]:
    """Return the loop of a law's listing over points and states. Laws of one form share it."""
    layout = listing.input_layout
    inputs = [f"coefficients[{k}]" for k in range(*layout.shapes["coefficients"])]
    inputs += (F := [f"load[{k}, s] + H[{k}, p, s]" for k in range(9)])
    if "dF" in layout.shapes:
        inputs += [f"1.0 * dF[{k}, p, s]" for k in range(9)]  # in double precision
        lines = ["weight = weights[p]"]
    else:
        lines = python_statements(trace(lambda F: [determinant(matrix(F))], 9), F, ["J"])
        lines += ["weight = weights[p] if J > 0 else math.nan"]
    lines += python_statements(listing, inputs, [f"P{k}" for k in range(9)])
    lines += [f"out[{k}, p, s] = weight * P{k}" for k in range(9)]
    source = _MODULE.format(body=indent("\n".join(lines), 12 * " "))
    return generated_module(source).kernel


def loaded_kernel(law: ElasticLaw, what: str) -> Callable[..., None]:
    """Return the compiled `stress` or `stress_increment` of a law, as `what` says.

    The first is called as `(first, last, out, H, load, weights)`, and the second takes dF as well.
    They fill `out` with `weights` (points,) times P(F), or times A(F) : dF, at the points from
    `first` to `last`. F = `load` (9, states) + H is formed in the precision of `load`, so H may
    have a lower one. The stress of an inverted point is NaN.
    """
    return partial(_compiled(law.listing(what)), law.coefficients)
