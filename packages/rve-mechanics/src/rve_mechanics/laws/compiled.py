"""A law's stress and its increment A : dF, compiled for fields (9, points, states).

Fused in one loop they take a tenth of the time of a few hundred array operations.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from rve_mechanics.compiling import generated_module
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.laws.principal import principal_frame
from rve_mechanics.tensors import Reals, determinant

_MODULE = """
from math import *
import numpy as np
from rve_mechanics.compiling import compiler

compiled = compiler({{"contract", "arcp", "nsz"}}, "the phases' laws")
Any = object

@compiled
{determinant}
@compiled
{principal_frame}
@compiled
{stress_at}
@compiled
{increment_at}
@compiled
def stress(constants, first, last, out, H, load, weights):
    for p in range(first, last):
        for s in range(H.shape[2]):
            F = {F}
            factor = weights[p] if determinant(F) > 0 else nan
            values = stress_at(*constants, *F{frame})
            for k in range(9):
                out[k, p, s] = factor * values[k]

@compiled
def stress_increment(constants, first, last, out, H, load, weights, dF):
    for p in range(first, last):
        for s in range(H.shape[2]):
            F = {F}
            values = increment_at(*constants, *F, {dF}{frame})
            for k in range(9):
                out[k, p, s] = weights[p] * values[k]
"""


def _source(law: ElasticLaw) -> str:
    def formula(what: str, name: str) -> str:
        function = law.general_formula(what, "math")
        return inspect.getsource(function).replace(function.__name__, name)

    return _MODULE.format(
        determinant=inspect.getsource(determinant),
        principal_frame=inspect.getsource(principal_frame),
        frame=", *principal_frame(F)" if law.in_stretches else "",
        stress_at=formula("stress", "stress_at"),
        increment_at=formula("stress_increment", "increment_at"),
        F=", ".join(f"load[{k}, s] + H[{k}, p, s]" for k in range(9)),
        dF=", ".join(f"1.0 * dF[{k}, p, s]" for k in range(9)),  # in double, whatever it holds
    )


@cache
def _generator() -> str:
    """The code that writes the code."""
    modules = "compiled", "derivation", "principal", "program", "stretches"
    return "".join(Path(__file__).with_stem(name).read_text("utf-8") for name in modules)


def loaded_kernel(law: ElasticLaw, what: str) -> Callable[..., None]:
    """`stress(first, last, out, H, load, weights)`, or `stress_increment` with one more, dF.

    They fill `out` with `weights` (points,) times P(F), or times A(F) : dF, at the points from
    `first` to `last`. F = `load` (9, states) + H is formed in the precision of `load`, so that H
    may have less. The stress of an inverted point is NaN.
    """
    module = generated_module(law.form + _generator(), partial(_source, law))
    return partial(getattr(module, what), law.coefficients)


def kernel(material: ElasticLaw, what: str) -> Callable[..., None]:
    """`stress(first, last, out, F)` or `stress_increment(first, last, out, F, dF)`."""
    loaded = loaded_kernel(material, what)

    def unloaded(first: int, last: int, out: Reals, F: Reals, *dF: Reals) -> None:
        loaded(first, last, out, F, np.zeros((9, F.shape[2]), F.dtype), np.ones(F.shape[1]), *dF)

    return unloaded
