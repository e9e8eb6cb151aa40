"""The back end that compiles listings to vector instructions."""

import ctypes

import numpy as np
import pytest

from rve_mechanics.tracing import values
from rve_mechanics.tracing.listing import trace
from rve_mechanics.tracing.llvm import WIDTH, Slot, Stage


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["log", "exp", "sqrt", "erf", "sin", "cos"])
def test_the_functions_in_lanes_are_good_to_round_off(name, precision):
    listing, count = trace(lambda x: [getattr(values, name)(x[0])], 1), 100
    x = np.exp(np.random.default_rng(0).uniform(-4, 4, count * WIDTH)).astype(precision)
    x[::3] *= -1
    x[1:3], found = (1, np.nan), np.zeros_like(x)
    slots = [Slot(0, 0, WIDTH)], [Slot(1, 0, WIDTH)]
    stage = Stage(listing, *slots, [precision] * 2, precision, points=count)
    table = np.array([x.ctypes.data, found.ctypes.data])
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(stage.address)(table.ctypes.data)
    expected = listing.evaluate(x=x[:, None])["y"][:, 0]
    np.testing.assert_allclose(found, expected, rtol=3 * np.finfo(precision).eps, atol=0)
