"""The size of a specimen, as a file states it above its curve or in a table of results."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import pi

from equino_fit import units
from equino_fit.reading.headings import first_rule, mentions
from rve_contracts.errors import InputError
from rve_contracts.numerals import is_number, numbers
from rve_contracts.sheets import Row

_LABELS = {  # the first rule that matches holds
    "": r"final|after|nach|bruch|ultime|change|anderung|overall|total|gesamt|reduction",
    "wall": r"wall|inner|\bwand|innen|paroi|interieur",
    "area": r"area|cross.?section|querschnitt|flache|\bsection\b|\baire\b|^[as]0\b",
    "width": r"width|breite|largeur|^b0\b",
    "thickness": r"thickness|dicke|epaisseur|^a0\b",
    "diameter": r"diamet|durchmesser|^d0\b",
    "grips": r"grip.*(sep|dist)|einspannl|distance.*mors",
    "gauge": r"ga(u)?ge.?length|messlange|longueur.*(initiale|mesure|reference)|^l0\b",
    "height": r"height|hohe|hauteur",
    "length": r"length|lange|longueur",
}
_NUMBER = r"(?<![\w^.,])\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?"
Sizes = dict[str, set[float]]
"""The values that are stated for each dimension, in mm or mm²."""


def _statements(
    rows: Sequence[list[str]], specimen: str, place_among: tuple[int, int]
) -> Iterator[tuple[str, str]]:
    """Yield each label of a dimension, with the text that follows it in its row or its column."""
    for k, cells in enumerate(rows):
        labelled = [place for place, cell in enumerate(cells) if first_rule(_LABELS, cell)]
        if any(re.search(_NUMBER, cell) for cell in cells):
            for place, end in zip(labelled, [*labelled[1:], len(cells)], strict=False):
                yield cells[place], " | ".join(cells[place:end])
        elif labelled:
            below = list(rows[k + 1 :])
            unit_row = below.pop(0) if below and not any(map(is_number, below[0])) else []
            count = next((n for n, row in enumerate(below) if not any(map(is_number, row))), None)
            values, (number, total) = below[:count], place_among
            by_order = [values[number]] if len(values) == total else values
            values = [row for row in values if specimen in row[:2]] or by_order
            for place in labelled:
                parts = (row[place : place + 1] for row in (cells, unit_row, *values))
                yield cells[place], " | ".join(cell for part in parts for cell in part)


def stated_sizes(
    rows: Sequence[Row], marks: str, specimen: str = "", place_among: tuple[int, int] = (0, 1)
) -> Sizes:
    """Find the dimensions in rows such as `Width, 6, mm`, or in the row of a `specimen`.

    That row is known by the specimen's name, or by its place among all specimens, (index, count).
    `marks` are the decimal marks of the file. A value without a unit is not taken.
    """
    found: Sizes = {}
    for label, text in _statements([cells for _, cells in rows], specimen or "\n", place_among):
        words = re.findall(r"[^\W\d][\w^²/]*", text)
        dimension = first_rule(_LABELS, label)
        if mentions(r"^a0\b", label) and not any(word[-1] in "2²" for word in words):
            dimension = "thickness"
        known = units.SQUARE_MILLIMETRES if dimension == "area" else units.MILLIMETRES
        sizes = [size for word in words if (size := units.size_of(word, known))]
        stated = re.findall(_NUMBER, text)
        if not sizes:
            continue
        with suppress(InputError):  # the flags are then asked for
            values = numbers(label, stated, [0] * len(stated), marks)
            found.setdefault(dimension, set()).update(sizes[-1] * x for x in values if x > 0)
    return {dimension: values for dimension, values in found.items() if values}


def _only(values: set[float]) -> float | None:
    """Return the one value of a dimension, or None if it has none or several that differ."""
    return min(values) if values and max(values) < 1.005 * min(values) else None


def area_of(sizes: Sizes, compression: bool) -> float | None:
    """Return the cross-section in mm², or None if it is not stated or the statements differ."""
    is_block = compression and "thickness" in sizes and "height" not in sizes
    if "wall" in sizes or is_block:  # a tube, or a block whose loaded face is not known
        return _only(sizes.get("area", set()))
    flat = {w * t for w in sizes.get("width", ()) for t in sizes.get("thickness", ())}
    return _only(sizes.get("area") or flat | {pi / 4 * d**2 for d in sizes.get("diameter", ())})


def length_of(sizes: Sizes, travel: str, compression: bool) -> float | None:
    """Return the length in mm over which the column headed `travel` is measured, or None."""
    if mentions(r"extensom|standardweg|gauge", travel):
        order = ["gauge", "length", "grips"]
    else:
        order = ["grips", "gauge", "length"]
    if compression:  # a block may have been pressed along its thickness
        order = ["height"] if "thickness" in sizes else ["height", *order]
    return _only(next((sizes[dimension] for dimension in order if dimension in sizes), set()))
