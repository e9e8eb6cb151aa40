"""The built-in point selectors."""

import numpy as np

import romkit
from rve_contracts.plugins import Selector, hookimpl
from rve_mechanics.tensors import Floats, Integers


def _qdeim(modes: Floats, weights: Floats, count: int) -> Integers:
    return romkit.qdeim(modes, count)


def _deim(modes: Floats, weights: Floats, count: int) -> Integers:
    return romkit.deim(modes, min(count, modes.shape[-1]))


def _oversample(modes: Floats, weights: Floats, count: int) -> Integers:
    return romkit.oversample(modes, count)


def _cubature(modes: Floats, weights: Floats, count: int) -> Integers:
    """The points of a rule that integrates the square of each mode."""
    return romkit.cubature(np.einsum("mcp,mcp->mp", modes, modes), weights, count).points


@hookimpl
def register_selectors() -> list[Selector]:
    return [
        Selector("qdeim", _qdeim),
        Selector("deim", _deim),
        Selector("oversample", _oversample),
        Selector("cubature", _cubature),
    ]
