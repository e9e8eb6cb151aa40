"""Name a function without importing it, for every process loads the recipes, and few need torch."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def deferred(module: str, name: str) -> Callable[..., Any]:
    """The function `name` of `module`, which is imported when it is first called."""
    return lambda *arguments: getattr(import_module(module), name)(*arguments)
