"""The tracer: named inputs, exact derivatives, and the back ends that run a listing."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from rve_mechanics.tracing import values
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import OPERATIONS, trace, trace_named
from rve_mechanics.tracing.principal import eigensystem
from rve_mechanics.tracing.python_source import python_statements
from tests.comparison import relative_error


def every_operation(inputs):
    x, y = inputs
    smooth = values.sqrt(x) * values.log(x) + values.exp(-y) / values.cos(y) - values.erf(x * y)
    return [smooth, values.where(x - y, values.sin(x) + y, -math.inf), x, 2.0]


def test_numba_runs_a_printed_listing_as_numpy_runs_the_listing():
    listing = trace(every_operation, 2)
    assert set(listing.code[:, 0]) == set(range(len(OPERATIONS)))
    names = {"math": math}
    body = python_statements(listing, ["x", "y"], ["a", "b", "c", "d"])
    exec("\n    ".join(["def printed(x, y):", *body, "return a, b, c, d"]), names)
    points = np.random.default_rng(0).uniform(0.1, 1.2, (20, 2))
    compiled = numba.njit(names["printed"])
    expected = listing.evaluate(x=points)["y"]
    np.testing.assert_allclose([compiled(*point) for point in points], expected, rtol=1e-13)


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
    with pytest.raises(ValueError, match="F has the shape"):
        listing.evaluate(F=np.ones((4, 9)), dt=1.0, state=np.zeros(0))


@pytest.mark.parametrize("count", [0, 1, 9000])
def test_any_number_of_real_or_complex_states_is_evaluated(count):
    listing = trace(lambda x: [x[0] * x[1] + 1, 3.0], 2)
    rows = np.random.default_rng(0).normal(size=(count, 2)) * (1 + 2j)
    expected = np.column_stack([rows.prod(axis=1) + 1, np.full(count, 3)])
    np.testing.assert_allclose(listing(rows), expected, rtol=1e-13)


@pytest.mark.parametrize("exponent", [-3, -2.5, -4 / 3, 0.3, 1, 2, 7 / 3, 2.5, 6])
def test_a_power_has_exact_derivatives(exponent):
    def function(inputs):
        (first,) = values.derivatives([inputs[0] ** exponent], inputs[0])
        return [inputs[0] ** exponent, first, *values.derivatives([first], inputs[0])]

    x = np.array([[0.0], [0.7], [30.0]])[int(exponent < 2) :]
    expected = np.cumprod([1, exponent, exponent - 1]) * x ** (exponent - np.arange(3))
    np.testing.assert_allclose(trace(function, 1).evaluate(x=x)["y"], expected, rtol=1e-13)


EIGEN = trace_named(lambda S: dict(zip("cN", eigensystem(S), strict=True)), Layout(S=(3, 3)))


@given(st.integers(0, 9999), st.sampled_from([0, 1e-12, 1e-6, 0.3]), st.integers(0, 2))
def test_the_principal_axes_diagonalize_a_tensor_also_where_eigenvalues_repeat(seed, gap, equal):
    rng = np.random.default_rng(seed)
    eigenvalues = rng.uniform(0.1, 9, 3)
    eigenvalues[:equal] = eigenvalues[2] + gap * rng.uniform(size=equal)
    Q = Rotation.random(rng=seed).as_matrix()
    for S in (Q * eigenvalues @ Q.T, np.diag(rng.permutation(eigenvalues))):
        found, axes = EIGEN.evaluate(S=S).values()
        assert relative_error(axes.T @ axes, np.eye(3)) < 1e-13
        assert relative_error(axes * found @ axes.T, S) < 1e-13
