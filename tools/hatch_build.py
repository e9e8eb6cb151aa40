"""Gather the members' requirements and entry points into the root distribution.

The root wheel bundles the members' code, so that no installer looks a sibling up in an index.
"""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.requirements import Requirement


class WorkspaceMetadata(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        files = sorted(Path(self.root).glob("packages/*/pyproject.toml"))
        members = [tomllib.loads(file.read_text("utf-8"))["project"] for file in files]
        siblings = {member["name"] for member in members}
        needed = set(self.config["dependencies"])
        scripts = dict(self.config["scripts"])
        plugins: dict[str, dict[str, str]] = dict(self.config.get("entry-points", {}))
        extras: dict[str, list[str]] = {}
        for member in members:
            needed |= {r for r in member["dependencies"] if Requirement(r).name not in siblings}
            scripts |= member.get("scripts", {})
            for group, entries in member.get("entry-points", {}).items():
                plugins[group] = plugins.get(group, {}) | entries
            for name, requirements in member.get("optional-dependencies", {}).items():
                extras[name] = sorted({*extras.get(name, []), *requirements})
        metadata["dependencies"] = sorted(needed | set(extras.pop("cli")))
        metadata["optional-dependencies"] = extras
        metadata["scripts"] = scripts
        metadata["entry-points"] = plugins
