"""Plugins: what they can offer, and the registry that finds them."""

from rve_contracts.plugins.discovery import KINDS, Registry, hookimpl, registry
from rve_contracts.plugins.offers import Backend, Exporter, Generator, Law, Recipe, Selector

__all__ = [
    "KINDS",
    "Backend",
    "Exporter",
    "Generator",
    "Law",
    "Recipe",
    "Registry",
    "Selector",
    "hookimpl",
    "registry",
]
