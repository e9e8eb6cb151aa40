"""The tracer: named inputs, exact derivatives, and the back ends that run a listing."""

import math

import numba
import numpy as np

from rve_mechanics.tracing import values
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import OPERATIONS, trace, trace_named
from rve_mechanics.tracing.python_source import python_function


def every_operation(inputs):
    x, y = inputs
    smooth = values.sqrt(x) * values.log(x) + values.exp(-y) / values.cos(y) - values.erf(x * y)
    return [smooth, values.where(x - y, values.sin(x) + y, -math.inf), x, 2.0]


def test_numba_runs_a_printed_listing_as_numpy_runs_the_listing():
    listing = trace(every_operation, 2)
    assert set(listing.code[:, 0]) == set(range(len(OPERATIONS)))
    names = {"math": math}
    exec(python_function(listing, "printed"), names)
    points = np.random.default_rng(0).uniform(0.1, 1.2, (20, 2))
    compiled = numba.njit(names["printed"])
    np.testing.assert_allclose([compiled(*point) for point in points], listing(points), rtol=1e-13)


def test_named_tensors_keep_their_shapes_and_are_broadcast():
    def function(F, dt, state):
        return {"scaled": dt * F.T, "trace": np.trace(F), "state": state}

    listing = trace_named(function, Layout(F=(3, 3), dt=(), state=0))
    F = np.random.default_rng(0).normal(size=(4, 2, 3, 3))
    found = listing.evaluate(F=F, dt=np.array([2.0, 3.0]), state=np.zeros(0))
    np.testing.assert_allclose(found["scaled"], np.array([2, 3])[:, None, None] * F.mT)
    np.testing.assert_allclose(found["trace"], np.einsum("...ii", F))
    assert found["state"].shape == (4, 2, 0)
    assert listing.output_layout["trace"] == slice(9, 10)
