"""Keep the import paths of released modules that have moved, without a file for each."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


class _MovedModules(MetaPathFinder, Loader):
    def __init__(self) -> None:
        self.homes: dict[str, list[str]] = {}
        self.renamed: dict[str, str] = {}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.homes else None

    def exec_module(self, module: ModuleType) -> None:
        homes, names = self.homes[module.__name__], vars(module)
        renamed = {
            old.rpartition(".")[2]: new
            for old, new in self.renamed.items()
            if old.rpartition(".")[0] == module.__name__
        }
        if len(homes) == 1 and not renamed:
            sys.modules[module.__name__] = import_module(homes[0])
            return
        module.__doc__ = f"The released names of what is now in {', '.join(homes)}."
        for home in reversed(homes):
            found = vars(import_module(home))
            names.update({name: value for name, value in found.items() if name[:2] != "__"})
        names.update({old: names[new] for old, new in renamed.items()})


_FINDER = _MovedModules()
sys.meta_path.append(_FINDER)


def keep_released(
    package: str, homes: Mapping[str, Sequence[str]], renamed: Mapping[str, str] | None = None
) -> None:
    """Let each module of `package` in `homes` import, with the names of the modules listed for it.

    A home that begins with a dot lies in the package. `renamed` gives today's name for
    `module.name`.
    """
    for module, places in homes.items():
        _FINDER.homes[f"{package}.{module}"] = [
            package + place if place.startswith(".") else place for place in places
        ]
    _FINDER.renamed |= {f"{package}.{old}": new for old, new in (renamed or {}).items()}
