"""Tag the elements of a deck by their sets, and name them by material, instance and part too.

A *row* is the number of a solid element in the whole `Assembly`.
"""

from collections import Counter

import numpy as np

from rve_mechanics.tensors import Integers
from rve_mesh.readers.tagging import tags_of_groups
from rve_readers.abaqus.assembly import Assembly

Groups = dict[str, Integers]
"""The rows that each name stands for."""


def _gather(groups: Groups, name: str, rows: Integers) -> None:
    """Add rows to a name. Names that differ only in their case are one."""
    if len(rows):
        name = next((known for known in groups if known.upper() == name.upper()), name)
        groups[name] = np.union1d(groups[name], rows) if name in groups else rows


def _sets(assembly: Assembly) -> tuple[Groups, Groups]:
    """Return the sets in their order, and names `Instance.Set` for the sets that share a name.

    If a set of the assembly has the name of a part's set, it is known only as `Assembly.Set`.
    """
    sets = [(own, key) for key, scope in assembly.scopes.items() for own in scope.sets.values()]
    found = [(own, key, assembly.rows(key, own.members)) for own, key in sets]
    uses = Counter(own.name.upper() for own, _, rows in found if len(rows))
    plain: Groups = {}
    qualified: Groups = {}
    for own, key, rows in sorted(found, key=lambda entry: entry[0].rank):
        shared = uses[own.name.upper()] > 1
        if key or not shared:
            _gather(plain, own.name, rows)
        if shared:
            _gather(qualified, f"{assembly.scopes[key].name or 'Assembly'}.{own.name}", rows)
    return plain, qualified


def _other_groups(assembly: Assembly) -> dict[str, Groups]:
    """Return the rows of each material, of each instance and of each part."""
    groups: dict[str, Groups] = {"Material": {}, "Instance": {}, "Part": {}}
    for _, block, rows in assembly.solid_sections():
        if name := block.parameters.get("MATERIAL", "").strip('"'):
            _gather(groups["Material"], name, rows)
    for key, scope in assembly.scopes.items():
        if key and len(rows := assembly.bodies[key].rows) < assembly.count:
            _gather(groups["Instance"], scope.name, rows)
            _gather(groups["Part"], scope.part or scope.name, rows)
    return groups


def tags_and_names(assembly: Assembly) -> tuple[Integers, dict[str, list[int]]]:
    """Return the tag of each row, and the tags that each name stands for.

    The element sets get the numbers 1, 2, and so on. A material, instance or part gets a number
    only if the tags of the sets cannot tell its elements from the others.
    """
    numbered, further = _sets(assembly)
    for kind, groups in _other_groups(assembly).items():
        taken = {name.upper(): rows for name, rows in (numbered | further).items()}
        for name, rows in groups.items():
            if name.upper() not in taken:
                further[name] = rows
            elif not np.array_equal(taken[name.upper()], rows):
                further[f"{kind}.{name}"] = rows

    def tagged(groups: Groups) -> tuple[Integers, dict[str, list[int]]]:
        numbers = {name: k for k, name in enumerate(groups, start=1)}
        return tags_of_groups(assembly.count, dict(enumerate(groups.values(), start=1)), numbers)

    tags, names = tagged(numbered)
    for name, rows in further.items():
        if np.isin(tags, tags[rows]).sum() > len(rows):
            numbered[name] = rows
            tags, names = tagged(numbered)
    of_further = {name: np.unique(tags[rows]).tolist() for name, rows in further.items()}
    return tags, of_further | names
