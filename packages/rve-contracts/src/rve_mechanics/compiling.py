"""Compile with Numba, and keep the result on disk. The package that compiles brings Numba."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Says on standard error, once for each purpose, why an answer is about to take seconds."""

    def __init__(self) -> None:
        self.purposes: dict[Any, str] = {}
        self._said: set[str] = set()

    def on_start(self, compilation: Any) -> None:
        purpose = self.purposes.get(compilation.data["dispatcher"])
        if purpose and purpose not in self._said:
            self._said.add(purpose)
            print(f"Compiling {purpose} for this machine, once ...", file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def compiler(fastmath: set[str], purpose: str) -> Callable[[Function], Function]:
    """A decorator with these of LLVM's liberties. Its functions release the interpreter's lock."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}

    def compiled(function: Function) -> Function:
        try:
            dispatcher = njit(cache=True, **options)(function)
        except RuntimeError:  # there is no folder to cache in
            dispatcher = njit(**options)(function)
        _announcer.purposes[dispatcher] = purpose
        return dispatcher

    return compiled


def generated_module(key: str, source: Callable[[], str]) -> ModuleType:
    """The module that `source()` generates. `key` holds all on which that depends.

    Numba caches only code that lies in a file, so it is kept in the user's cache folder.
    """
    name = f"equino_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    if name in sys.modules:
        return sys.modules[name]
    try:
        file = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "equino/laws")
        file /= f"{name}.py"
        if not file.is_file():
            file.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile("wb", dir=file.parent, delete=False) as draft:
                draft.write(source().encode())
                draft.flush()
                os.fsync(draft.fileno())
            Path(draft.name).replace(file)
        code = compile(file.read_bytes(), file, "exec")
    except (OSError, RuntimeError):  # there is no folder to cache in
        code = compile(source(), "<generated>", "exec")
    module = ModuleType(name)
    exec(code, vars(module))
    return sys.modules.setdefault(name, module)
