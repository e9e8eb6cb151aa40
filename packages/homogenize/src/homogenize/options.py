"""What the commands share: their options, the numbers in those, and the model that they name."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import homogenize
from rve_contracts.errors import InputError, blame
from rve_contracts.frontend.commands import FILE

MODEL = click.argument("model", type=FILE)
STRICT = click.option("--strict", is_flag=True, help="Refuse states outside the trained range.")
MODAL = click.option("--modal", is_flag=True, help="The modal stress, not the hyperelastic law.")
SET = click.option(
    "--set", "given", multiple=True, metavar="NAME=VALUE",
    help="A constant of a family, as glass.E=30; or the .json file of a fit.",
)  # fmt: skip


def numbers(text: str, count: int | None, option: str) -> list[float]:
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
    for names in ("123", "xyz"):
        if len(text) == 1 and text.lower() in names:
            return [float(name == text.lower()) for name in names]
    return numbers(text, 3, option)


def _fitted(file: str) -> dict[str, Any]:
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


def assignments(given: Sequence[str]) -> dict[str, float]:
    """The values of `--set` by name. Those of a file give way to the others."""
    of_files, found = dict[str, float](), dict[str, float]()
    for item in given:
        key, sign, value = item.rpartition("=")
        if item.lower().endswith(".json"):
            of_files |= _fitted(item)
        elif not sign:
            raise InputError(f"--set is '{item}'; give a name and its value, as in glass.E=30.")
        elif key.strip() in found:
            raise InputError(f"--set gives {key.strip()} twice. Keep one.")
        else:
            found[key.strip()] = numbers(value, 1, f"--set {key}")[0]
    return of_files | found


def member(model: Path, values: dict[str, float], strict: bool = False, whole: bool = False) -> Any:
    """The model in a file, at these values. A family needs them, unless it may stay `whole`."""
    trained = homogenize.load(model, "error" if strict else "warn")
    if trained.parameters and not values:
        if whole:
            return trained
        flags = " ".join(f"--set {name}={value:.3g}" for name, value in trained.centre.items())
        raise InputError(
            f"{model}: holds a family of materials, and needs their values, as in {flags}."
        )
    return trained.at(values)


def show_warnings(lines: Sequence[str]) -> None:
    for line in lines:
        click.echo(f"Warning: {line}", err=True)
