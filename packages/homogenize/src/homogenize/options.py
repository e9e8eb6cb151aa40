"""The options that several commands share, and the reading of their values."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import homogenize
from rve_contracts.errors import InputError, blame
from rve_contracts.frontend.commands import FILE, output_option

Named = dict[str, float]
"""Numbers by their names, as `--set` gives them."""

MODEL = click.argument("model", type=FILE)
STRICT = click.option("--strict", is_flag=True, help="Refuse states outside the trained range.")
TABLE = output_option("The CSV file to write; standard output if absent.", required=False)


def numbers(text: str, count: int | None, option: str) -> list[float]:
    """Return the numbers in the `text` of an `option`. Raises InputError.

    There must be `count` of them, or at least one if `count` is None.
    """
    try:
        values = [float(word) for word in re.split(r"[\s,;]+", text.strip("[]() "))]
    except ValueError:
        values = []
    if not values or len(values) != (count or len(values)):
        several = f"{count or ''} numbers, with commas between them".lstrip()
        wanted = "one number" if count == 1 else several
        raise InputError(f"{option} is '{text}'; give {wanted}.")
    return values


def vector(text: str, option: str) -> list[float]:
    """Return the direction that an `option` gives as 1, 2, 3, x, y, z or a,b,c."""
    for names in ("123", "xyz"):
        if len(text) == 1 and text.lower() in names:
            return [float(name == text.lower()) for name in names]
    return numbers(text, 3, option)


def _constants_of_fit(file: str) -> dict[str, Any]:
    """Return the constants in the .json file of a fit."""
    from rve_contracts.files.text import decode, read_bytes

    data = read_bytes(file)
    with blame(file):
        text = decode(data, "the .json file of a fit")
        try:
            return dict(json.loads(text)["constants"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                "has no constants. Give the .json file that `homogenize fit` wrote."
            ) from None


def assignments(given: Sequence[str]) -> Named:
    """Return the values of `--set` by name. A value that is typed overrides that of a file."""
    of_files, found = Named(), Named()
    for item in given:
        key, sign, value = item.rpartition("=")
        if item.lower().endswith(".json"):
            of_files |= _constants_of_fit(item)
        elif not sign:
            raise InputError(f"--set is '{item}'; give a name and its value, as in glass.E=30.")
        elif key.strip() in found:
            raise InputError(f"--set gives {key.strip()} twice. Keep one.")
        else:
            found[key.strip()] = numbers(value, 1, f"--set {key}")[0]
    return of_files | found


def set_option(meaning: str) -> Any:
    """Return the option `--set`, with this help. A command gets its `assignments` as `values`."""
    return click.option(
        "--set", "values", multiple=True, metavar="NAME=VALUE", help=meaning,
        callback=lambda _context, _option, given: assignments(given),
    )  # fmt: skip


SET = set_option("A constant of a family, as glass.E=30; or the .json file of a fit.")


def member(model: Path, values: Named, strict: bool = False) -> "homogenize.CellModel":
    """Open a model file, and return its material with these `values`. Raises InputError.

    Args:
        model: the file.
        values: the constants that are ranges, if the file holds a family.
        strict: whether a state outside the trained range is an error.
    """
    trained = homogenize.load(model, "error" if strict else "warn")
    if trained.parameters and not values:
        flags = " ".join(f"--set {name}={value:.3g}" for name, value in trained.centre.items())
        raise InputError(
            f"{model}: holds a family of materials, and needs their values, as in {flags}."
        )
    return trained.at(values)


def show_warnings(lines: Sequence[str]) -> None:
    """Print each of these lines as a warning, on standard error."""
    for line in lines:
        click.echo(f"Warning: {line}", err=True)
