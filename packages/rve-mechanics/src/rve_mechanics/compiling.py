"""Compile with Numba, and keep the machine code on disk for later processes."""

import hashlib
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from numba import njit
from numba.core import caching, event, serialize
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Tells the user on standard error that a compilation is starting, once for each purpose."""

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


class _SealedResults(caching.CompileResultCacheImpl):
    """Stores machine code with a checksum, since damaged code could give wrong numbers."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return super().get_filename_base(f"{fullname}.checked", abiflags)

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(result))
        return content, hashlib.sha256(content).digest()

    def rebuild(self, context: Any, sealed: tuple[bytes, bytes]) -> Any:
        content, checksum = sealed
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("the checksum is wrong")
        return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    """Numba's cache of one function. Whatever cannot be read is compiled again."""

    _impl_class = _SealedResults

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling garbage can raise nearly any error
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # the disk is full, or a damaged index could not be replaced
            super().save_overload(signature, result)


def compiler(fastmath: set[str], purpose: str) -> Callable[[Function], Function]:
    """Return a decorator that compiles a function with Numba, and caches the result on disk.

    The compiled function releases the interpreter's lock, and division by zero gives inf or NaN.

    Args:
        fastmath: LLVM's fast-math flags, such as "contract".
        purpose: what is being compiled, for the message that tells the user why to wait.
    """
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}

    def compiled(function: Function) -> Function:
        dispatcher = njit(**options)(function)
        with suppress(RuntimeError):  # there is no folder to cache in
            dispatcher._cache = _Cache(function)
        _announcer.purposes[dispatcher] = purpose
        return dispatcher

    return compiled


def _write_unless_equal(file: Path, content: bytes) -> None:
    """Give a file this content. It is left alone if it has it, or Numba would compile it again."""
    if not file.is_file() or file.read_bytes() != content:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("wb", dir=file.parent, delete=False) as draft:
            draft.write(content)
        Path(draft.name).replace(file)


def generated_module(source: str) -> ModuleType:
    """Return the module that has this generated source.

    Numba caches only code that lies in a file, so a copy of the source is kept in the user's cache
    folder. That copy is never run.
    """
    name = f"equino_kernel_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    if name not in sys.modules:
        try:
            file = user_cache_path("equino", appauthor=False) / "laws" / f"{name}.py"
            _write_unless_equal(file, source.encode())
        except (OSError, RuntimeError):  # there is no folder to cache in
            file = Path("<generated>")
        module = ModuleType(name)
        exec(compile(source, file, "exec"), vars(module))
        sys.modules.setdefault(name, module)
    return sys.modules[name]
