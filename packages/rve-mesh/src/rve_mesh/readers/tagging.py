"""Turn the arrays or groups of a file, which may overlap, into one tag for each element."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rve_contracts.errors import InputError, listed, short_suggestion
from rve_mechanics.tensors import Integers

_USUAL_ARRAYS = re.compile(
    r"gmsh:physical|medit:ref|phases?|mat(erial)?s?[_ ]?(id)?s?|(cell_?)?tags?|yarnindex", re.I
)
_NEVER_TAGS = re.compile(
    r"gmsh:geometrical|vtk.*|cell_?ids?|global_?ids?|.* \(component \d+\)", re.I
)


def tags_of_groups(
    count: int, groups: Mapping[int, Any], names: Mapping[str, int]
) -> tuple[Integers, dict[str, list[int]]]:
    """The tags of `count` elements, and the tags that each name stands for.

    `groups` holds the element indices of each group number. An element in one group has its
    number, and one in none has 0. A group of all the elements, beside others, counts for nothing.
    Elements in several groups get a new tag that each of them stands for, under its number too, so
    that giving two such groups to two phases is found out.
    """
    members = {number: np.unique(rows) for number, rows in groups.items() if len(rows)}
    parts = {number: rows for number, rows in members.items() if len(rows) < count}
    parts = parts or dict(list(members.items())[:1])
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


def is_usual(name: str) -> bool:
    """Whether programs give this name to an array of phases or grains."""
    return bool(_USUAL_ARRAYS.fullmatch(name))


def is_whole(values: NDArray[Any]) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "biu"
    return bool((np.abs(values) < 2**53).all() and (values == np.floor(values)).all())


def offered(arrays: Mapping[str, NDArray[Any]]) -> list[str]:
    """The names of the arrays that may hold the phases."""
    names = [name for name in arrays if not _NEVER_TAGS.fullmatch(name)]
    return [name for name in names if is_usual(name)] or names


def chosen_array(arrays: Mapping[str, NDArray[Any]], wanted: str | None) -> str | None:
    """The name of the array of the phases, or None. Raises InputError if that is not certain."""
    if wanted:
        if wanted not in arrays:
            hint = short_suggestion(wanted, arrays)
            raise InputError(f"has no cell array '{wanted}' of whole numbers. {hint}")
        return wanted
    names = offered(arrays)
    if not all(np.array_equal(arrays[name], arrays[names[0]]) for name in names[1:]):
        raise InputError(
            f"the phases may be in any of its cell arrays {listed(names)}. "
            "Name one with cell.tag_array."
        )
    return names[0] if names else None
