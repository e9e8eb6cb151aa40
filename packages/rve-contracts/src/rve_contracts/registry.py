"""The plugin registry. Built-ins arrive through entry points like any other plugin.

A plugin in the entry-point group `equino` is loaded as soon as anything is asked of the registry.
One in a group such as `equino.laws` is loaded only when that kind of offer is asked for, which
keeps the start of a command short. Such a plugin makes offers only of the kinds of its groups, so
that the offers do not depend on the order in which they are asked for.
"""

import logging
import threading
from collections.abc import Collection, Iterable
from functools import cache
from importlib import metadata
from itertools import chain
from typing import Any, ClassVar, Self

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
    return f"Install the package {package}, by the command in packages/{package}/README.md."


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
        self._lock = threading.RLock()
        # A module may be listed in several groups, and is loaded only once.
        self._waiting: dict[str, tuple[metadata.EntryPoint, list[str]]] = {}
        groups = ["equino", *(f"equino.{kind}" for kind in KINDS)]
        for entry in entry_points:
            if entry.group not in groups:
                log.warning(
                    "%s is no group of plugins. %s", entry.group, suggestion(entry.group, groups)
                )
            _, kinds = self._waiting.setdefault(entry.value, (entry, []))
            kinds += [kind for kind in KINDS if entry.group in ("equino", f"equino.{kind}")]

    def offers(self, kind: str) -> dict[str, Any]:
        """Return the offers of one kind by their names. A name that two plugins claim has None."""
        with self._lock:
            # A plugin may itself ask for offers while it loads, and so load those after it.
            for module, (entry, kinds) in list(self._waiting.items()):
                if kind in kinds and module in self._waiting:
                    del self._waiting[module]
                    self._load(entry, kinds)
        return self._items[kind]

    def _load(self, entry: metadata.EntryPoint, kinds: list[str]) -> None:
        """Import a plugin and add its offers of these `kinds`, or else note that it is broken."""
        origin = entry.dist.name if entry.dist else entry.name
        try:
            self.add(entry.load(), origin, kinds)
        except KeyboardInterrupt:  # an interactive session goes on, and will need the plugin
            self._waiting[entry.value] = entry, kinds
            raise
        except (Exception, SystemExit) as error:  # a plugin may fail in any way
            name = f"{entry.name} ({origin})"
            self.broken[name] = f"{type(error).__name__}: {error}"
            log.warning("The plugin %s is broken and skipped: %s", name, self.broken[name])

    def add(self, plugin: object, origin: str, kinds: Collection[str] = KINDS) -> None:
        """Add the offers of a module or an object with `register_*` hooks, or none if one fails.

        `origin` names the plugin's distribution. A hook that is for none of the `kinds` is ignored,
        with a warning.
        """
        manager = pluggy.PluginManager("equino")
        manager.register(plugin)
        offers: list[tuple[str, str, Offer]] = []
        for hook in manager.get_hookcallers(plugin) or ():
            if (kind := hook.name.removeprefix("register_")) not in kinds:
                fix = f"List it in the entry-point group equino.{kind}."
                if kind not in KINDS:
                    fix = suggestion(hook.name, [f"register_{known}" for known in KINDS])
                log.warning("The hook %s of the plugin %s is ignored. %s", hook.name, origin, fix)
                continue
            for item in chain(*hook()):
                if not isinstance(item, Offer) or item.hook != kind:
                    raise TypeError(f"register_{kind} cannot return a {type(item).__name__}")
                offers.append((kind, item.name, item))
        for kind, name, item in offers:
            # Neither of two rivals may win by the order of installation.
            rival = self.origin.get((kind, name))
            self._items[kind][name] = None if rival else item
            self.origin[kind, name] = f"{rival} and {origin}" if rival else origin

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
    groups = sorted(group for group in installed.groups if group.partition(".")[0] == "equino")
    return Registry(entry for group in groups for entry in installed.select(group=group))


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
