"""Turn the groups of a mesh file, which may overlap, into one tag for each element."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rve_mechanics.tensors import Integers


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
