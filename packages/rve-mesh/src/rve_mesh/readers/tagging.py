"""Turn the arrays or groups of a file, which may overlap, into one tag for each element."""

import re

import numpy as np

from rve_contracts.errors import InputError, listed, short_suggestion
from rve_mechanics.tensors import Integers
from rve_mesh.readers.request import Arrays

PHASE_ARRAY = re.compile(
    r"gmsh:physical|medit:ref|phases?|mat(erial)?s?[_ ]?(id)?s?|(cell_?)?tags?|yarnindex", re.I
)
"""The names that programs usually give to an array of phases or grains."""
_NOT_TAGS = re.compile(r"gmsh:geometrical|vtk.*|(cell|global)_?ids?|.* \(component \d+\)", re.I)


def tags_of_groups(
    count: int, groups: dict[int, Integers], names: dict[str, int]
) -> tuple[Integers, dict[str, list[int]]]:
    """Return one tag for each of `count` elements, and the tags that each name stands for.

    `groups` holds the elements of each group number, and `names` the number of each named group.
    An element in one group gets that group's number, and an element in none gets 0. A group of all
    the elements is ignored if there are others. Elements in several groups get a new tag, which
    the names and numbers of all those groups stand for. A study that gives two such groups to
    different phases can then be refused.
    """
    members = {number: np.unique(rows) for number, rows in groups.items() if len(rows)}
    parts = {number: rows for number, rows in members.items() if len(rows) < count}
    parts = parts or dict(list(members.items())[:1])
    # The element e is in the groups owners[combination[e]].
    combination, owners = np.zeros(count, dtype=np.int64), [list[int]()]
    for number, rows in parts.items():
        before, inverse = np.unique(combination[rows], return_inverse=True)
        combination[rows] = len(owners) + inverse
        owners += [[*owners[k], number] for k in before]

    tag_of, stands_for = np.zeros(len(owners), dtype=np.int64), {n: list[int]() for n in members}
    fresh = max([0, *groups])
    for k in np.unique(combination):
        fresh += len(owners[k]) > 1
        tag_of[k] = fresh if len(owners[k]) > 1 else sum(owners[k])
        for number in (*owners[k], *(members.keys() - parts.keys())):
            stands_for[number].append(int(tag_of[k]))
    labels = {str(number): tags for number, tags in stands_for.items() if tags != [number]}
    named = {name: stands_for[number] for name, number in names.items() if number in stands_for}
    return tag_of[combination], labels | named


def is_whole(values: np.ndarray) -> bool:
    """Return whether an array of any type holds only whole numbers."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    return bool((np.abs(values) < 2**53).all() and (values == np.floor(values)).all())


def candidates(arrays: Arrays) -> list[str]:
    """Return the names of the arrays that may hold the phases. The usual names exclude others."""
    names = [name for name in arrays if not _NOT_TAGS.fullmatch(name)]
    return [name for name in names if PHASE_ARRAY.fullmatch(name)] or names


def chosen_array(arrays: Arrays, wanted: str | None) -> str | None:
    """Return the name of the array of the phases, or None if no array could be that.

    Raises InputError if the `wanted` array is absent, or if several different ones could be meant.
    """
    if wanted and wanted not in arrays:
        hint = short_suggestion(wanted, arrays)
        raise InputError(f"has no cell array '{wanted}' of whole numbers. {hint}")
    names = [wanted] if wanted else candidates(arrays)
    if not all(np.array_equal(arrays[name], arrays[names[0]]) for name in names[1:]):
        raise InputError(
            f"the phases may be in any of its cell arrays {listed(names)}. "
            "Name one with cell.tag_array."
        )
    return names[0] if names else None
