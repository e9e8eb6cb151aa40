"""Compile with Numba, and keep the result on disk. The package that compiles brings Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiler(fastmath: set[str]) -> Callable[[Function], Function]:
    """A decorator with these of LLVM's liberties. Its functions release the interpreter's lock."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}

    def compiled(function: Function) -> Function:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # there is no folder to cache in
            return njit(**options)(function)

    return compiled
