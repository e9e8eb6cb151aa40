"""The built-in choices of points for the loss, for `model.selector`."""

import numpy as np

import romkit
from rve_contracts.plugins import Selector, hookimpl
from rve_mechanics.tensors import Floats, Integers


def _cubature(modes: Floats, weights: Floats, count: int) -> Integers:
    """Return the points of a quadrature rule that integrates the square of each mode."""
    return romkit.cubature(np.einsum("mcp,mcp->mp", modes, modes), weights, count).points


@hookimpl
def register_selectors() -> list[Selector]:
    """Offer romkit's four methods. DEIM can choose at most one point for each mode."""
    return [
        Selector("qdeim", lambda modes, _, count: romkit.qdeim(modes, count)),
        Selector("deim", lambda modes, _, count: romkit.deim(modes, min(count, modes.shape[-1]))),
        Selector("oversample", lambda modes, _, count: romkit.oversample(modes, count)),
        Selector("cubature", _cubature),
    ]
