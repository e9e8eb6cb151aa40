"""The built-in point selectors."""

from typing import Any

import romkit
from rve_contracts.plugins import Selector, hookimpl
from rve_contracts.tensors import Floats


def _qdeim(modes: Floats, weights: Floats, count: int) -> Any:
    return romkit.qdeim(modes, count)


def _deim(modes: Floats, weights: Floats, count: int) -> Any:
    return romkit.deim(modes, min(count, modes.shape[-1]))


@hookimpl
def register_selectors() -> list[Selector]:
    return [Selector("qdeim", _qdeim), Selector("deim", _deim)]
