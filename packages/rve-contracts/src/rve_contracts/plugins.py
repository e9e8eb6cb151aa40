"""The plugin registry. Built-ins arrive through the entry-point group `equino` like any other."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import pluggy

from rve_contracts.errors import InputError, suggestion

log = logging.getLogger(__name__)
hookimpl = pluggy.HookimplMarker("equino")
_hookspec = pluggy.HookspecMarker("equino")


@dataclass(frozen=True)
class Law:
    """`energy(invariants, parameters)` gives the strain energy as a SymPy expression."""

    name: str
    parameters: type[Any]
    energy: Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Generator:
    """`build(parameters)` gives a periodic `rve_contracts.cell.Mesh`."""

    name: str
    parameters: type[Any]
    build: Callable[[Any], Any]


@dataclass(frozen=True)
class Backend:
    """`assembler(quadrature)` gives an `rve_fem.Assembler`.

    `obstacle()` says why the backend cannot run on this machine, or gives None. The setting
    `auto` takes the backend of highest `priority` that can.
    """

    name: str
    assembler: Callable[[Any], Any]
    obstacle: Callable[[], str | None] = lambda: None
    priority: int = 0


@dataclass(frozen=True)
class Selector:
    """`select(modes, weights, count)` gives point indices, for modes (m, 9, p) and weights (m,)."""

    name: str
    select: Callable[[Any, Any, int], Any]


@dataclass(frozen=True)
class Exporter:
    """`sources(model)` gives the text of each file to write, by its name."""

    name: str
    sources: Callable[[Any], dict[str, str]]


class _Hooks:
    @_hookspec
    def register_laws(self) -> None:
        """Return a list of `Law`."""

    @_hookspec
    def register_generators(self) -> None:
        """Return a list of `Generator`."""

    @_hookspec
    def register_backends(self) -> None:
        """Return a list of `Backend`."""

    @_hookspec
    def register_selectors(self) -> None:
        """Return a list of `Selector`."""

    @_hookspec
    def register_exporters(self) -> None:
        """Return a list of `Exporter`."""


KINDS = {
    "laws": Law,
    "generators": Generator,
    "backends": Backend,
    "selectors": Selector,
    "exporters": Exporter,
}


class Registry:
    """What the plugins offer, by kind and name, and the distribution that each came from."""

    def __init__(self, entry_points: Iterable[metadata.EntryPoint]) -> None:
        self.items: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
        self.origin: dict[tuple[str, str], str] = {}
        self.broken: dict[str, str] = {}
        self._manager = pluggy.PluginManager("equino")
        self._manager.add_hookspecs(_Hooks)
        for entry in {entry.value: entry for entry in entry_points}.values():
            origin = entry.dist.name if entry.dist else entry.name
            try:
                self.add(entry.load(), origin)
            except (Exception, SystemExit) as error:  # a plugin may fail in any way
                name = f"{entry.name} ({origin})"
                self.broken[name] = f"{type(error).__name__}: {error}"
                log.warning("The plugin %s is broken and skipped: %s", name, self.broken[name])

    def add(self, plugin: object, origin: str) -> None:
        """Register a module or object with `register_*` hooks."""
        self._manager.register(plugin)
        offers = [
            (kind, item)
            for kind in KINDS
            for hook in getattr(self._manager.hook, f"register_{kind}").get_hookimpls()
            if hook.plugin is plugin
            for item in hook.function()
        ]
        for kind, item in offers:
            if not isinstance(item, KINDS[kind]):
                raise TypeError(f"register_{kind} must return a list of {KINDS[kind].__name__}")
        for kind, item in offers:
            # Neither of two rivals may win by the order of installation.
            rival = self.origin.get((kind, item.name))
            self.items[kind][item.name] = None if rival else item
            self.origin[kind, item.name] = f"{rival} and {origin}" if rival else origin

    def find(self, kind: str, name: str, key: str) -> Any:
        """The item that the study file's `key` names, or an InputError."""
        if name not in self.items[kind]:
            broken = f" Broken plugins: {', '.join(self.broken)}." if self.broken else ""
            raise InputError(
                f"{key} is '{name}', which no installed plugin provides. "
                f"{suggestion(name, self.items[kind])}{broken}"
            )
        if self.items[kind][name] is None:
            raise InputError(
                f"{key} is '{name}', which both {self.origin[kind, name]} provide. Uninstall one."
            )
        return self.items[kind][name]


@cache
def registry() -> Registry:
    """The registry of this environment."""
    return Registry(metadata.entry_points(group="equino"))
