"""The plugin registry. Built-ins arrive through entry points like any other plugin.

A plugin in the entry-point group `equino` is loaded as soon as anything is asked of the registry.
One in a group such as `equino.laws` is loaded only when that kind of offer is asked for, which
keeps the start of a command short.
"""

import logging
import threading
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from typing import Any, ClassVar, Self, cast

import pluggy

from rve_contracts.errors import InputError, suggestion

log = logging.getLogger(__name__)
hookimpl = pluggy.HookimplMarker("equino")
KINDS = (
    "laws",
    "generators",
    "formats",
    "backends",
    "cell_solvers",
    "selectors",
    "recipes",
    "model_kinds",
    "scorers",
    "exporters",
    "commands",
)
"""The kinds of offer. The hook of each is `register_KIND`, and returns a list."""

_PACKAGES = {
    "cell_solvers": {"fft": "rve-voxels"},
    "recipes": dict.fromkeys(("default", "paper", "history"), "equino-core"),
    "exporters": dict.fromkeys(("c", "umat", "vumat", "calculix"), "equino-export"),
    "commands": {"homogenize fit": "equino-fit"},
}
"""The package of this project that makes an offer, for the message when it is not installed."""


def install_advice(package: str) -> str:
    """Return the sentence that tells a user to install one of this project's packages."""
    return f"Install the package {package}, as its README describes, or all of EquiNO."


class Registry:
    """The offers of the installed plugins.

    Attributes:
        origin: the distribution that made each offer, by its kind and name.
        broken: the error of each plugin that failed to load, by the plugin's name.
    """

    def __init__(self, entry_points: Iterable[metadata.EntryPoint]) -> None:
        self.origin: dict[tuple[str, str], str] = {}
        self.broken: dict[str, str] = {}
        self._items: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
        self._waiting = list(entry_points)
        self._manager, self._lock = pluggy.PluginManager("equino"), threading.RLock()

    def offers(self, kind: str) -> dict[str, Any]:
        """Return the offers of one kind by their names. A name that two plugins claim has None."""
        with self._lock:
            wanted = [e for e in self._waiting if e.group in ("equino", f"equino.{kind}")]
            self._waiting = [entry for entry in self._waiting if entry not in wanted]
            for entry in wanted:
                origin = entry.dist.name if entry.dist else entry.name
                try:
                    self.add(entry.load(), origin)
                except (Exception, SystemExit) as error:  # a plugin may fail in any way
                    name = f"{entry.name} ({origin})"
                    self.broken[name] = f"{type(error).__name__}: {error}"
                    log.warning("The plugin %s is broken and skipped: %s", name, self.broken[name])
        return self._items[kind]

    def add(self, plugin: object, origin: str) -> None:
        """Register a module or an object with `register_*` hooks, unless it is registered."""
        if self._manager.is_registered(plugin):
            return
        self._manager.register(plugin)
        offers: list[tuple[str, Any]] = [
            (hook.name.removeprefix("register_"), item)
            for hook in self._manager.get_hookcallers(plugin) or ()
            for implementation in hook.get_hookimpls()
            if implementation.plugin is plugin
            for item in cast(Iterable[Any], implementation.function())
        ]
        for kind, item in offers:
            if not isinstance(item, Offer) or item.hook != kind:
                raise TypeError(f"register_{kind} cannot return a {type(item).__name__}")
        for kind, item in offers:
            # Neither of two rivals may win by the order of installation.
            rival = self.origin.get((kind, item.name))
            self._items[kind][item.name] = None if rival else item
            self.origin[kind, item.name] = f"{rival} and {origin}" if rival else origin

    def find(self, kind: str, name: str, key: str) -> Any:
        """Return the offer of this `kind` and `name`.

        Raises InputError if there is none. Its message names the `key` that asked for the offer.
        """
        offers = self.offers(kind)
        if name not in offers:
            package = _PACKAGES.get(kind, {}).get(name)
            fix = install_advice(package) if package else suggestion(name, offers)
            broken = f" Broken plugins: {', '.join(self.broken)}." if self.broken else ""
            raise InputError(
                f"{key} is '{name}', which no installed plugin provides. {fix}{broken}"
            )
        if offers[name] is None:
            raise InputError(
                f"{key} is '{name}', which both {self.origin[kind, name]} provide. Uninstall one."
            )
        return offers[name]


@cache
def registry() -> Registry:
    """Return the registry of this environment.

    >>> registry().find("laws", "yeoh", "phases.rubber.law").name
    'yeoh'
    """
    installed = metadata.entry_points()
    return Registry(entry for entry in installed if entry.group.partition(".")[0] == "equino")


def is_known(kind: str, name: str) -> bool:
    """Return whether an offer is installed, or belongs to a missing package of this project."""
    return name in registry().offers(kind) or name in _PACKAGES.get(kind, {})


class Offer:
    """The base class of everything that a plugin can offer. `hook` is its entry in `KINDS`."""

    hook: ClassVar[str]
    name: str

    @classmethod
    def named(cls, name: str, key: str) -> Self:
        """Return the installed offer of this `name`, or raise InputError for the user's `key`."""
        return registry().find(cls.hook, name, key)

    @classmethod
    def installed(cls) -> list[Self]:
        """Return all the usable offers of this type."""
        return list(filter(None, registry().offers(cls.hook).values()))
