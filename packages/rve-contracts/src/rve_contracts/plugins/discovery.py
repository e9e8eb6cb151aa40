"""The plugin registry. Built-ins arrive through the entry-point group `equino` like any other."""

import logging
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from typing import Any, Literal, overload

import pluggy

from rve_contracts.errors import InputError, suggestion
from rve_contracts.plugins.offers import Backend, Exporter, Generator, Law, Recipe, Selector

log = logging.getLogger(__name__)
hookimpl = pluggy.HookimplMarker("equino")
_hookspec = pluggy.HookspecMarker("equino")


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
    def register_recipes(self) -> None:
        """Return a list of `Recipe`."""

    @_hookspec
    def register_exporters(self) -> None:
        """Return a list of `Exporter`."""


KINDS: dict[str, type] = {
    "laws": Law,
    "generators": Generator,
    "backends": Backend,
    "selectors": Selector,
    "recipes": Recipe,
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

    @overload
    def find(self, kind: Literal["laws"], name: str, key: str) -> Law: ...
    @overload
    def find(self, kind: Literal["generators"], name: str, key: str) -> Generator: ...
    @overload
    def find(self, kind: Literal["backends"], name: str, key: str) -> Backend: ...
    @overload
    def find(self, kind: Literal["selectors"], name: str, key: str) -> Selector: ...
    @overload
    def find(self, kind: Literal["recipes"], name: str, key: str) -> Recipe: ...
    @overload
    def find(self, kind: Literal["exporters"], name: str, key: str) -> Exporter: ...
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
    """The registry of this environment.

    >>> registry().find("laws", "yeoh", "phases.rubber.law").name
    'yeoh'
    """
    return Registry(metadata.entry_points(group="equino"))
