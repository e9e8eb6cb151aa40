"""The command `homogenize fit`. It loads nothing heavy until it runs."""

import json
import re
from pathlib import Path
from typing import Any

import click

from equino_fit.choices import MOST_BRANCHES, STRAINS
from homogenize.options import numbers, set_option, show_warnings, vector
from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.frontend.commands import FILE
from rve_contracts.plugins import Subcommand, hookimpl

_TESTS = "uniaxial", "biaxial", "planar", "shear", "compression"
_UNITS = "Pa", "kPa", "MPa", "GPa", "psi", "ksi"
_ANY = "auto"


def _table_option(name: str, meaning: str, choices: tuple[str, ...] = ()) -> Any:
    """Return an option that is given once for all the tables, or once for each."""
    kind = click.Choice([*choices, _ANY], case_sensitive=False) if choices else None
    return click.option(name, multiple=True, type=kind, help=meaning)


def _row_range(text: str) -> tuple[int | None, int | None]:
    """Return the first and the last line that `--rows` gives. Raises InputError."""
    ends = re.fullmatch(r"\s*(\d*)\s*[:-]\s*(\d*)\s*", text)
    first, last = (int(end) if end else None for end in (ends.groups() if ends else ("", "")))
    if not ends or (last is not None and last < max(first or 1, 1)):
        raise InputError(
            f"--rows is '{text}'. Give the first and the last line of the file to take, as in "
            "5:380. Either may be left out."
        )
    return first, last


def _each(name: str, values: tuple[str, ...], tables: int) -> list[Any]:
    """Return the value of the flag `name` for each of the tables. None stands for its default."""
    if len(values) not in (0, 1, tables):
        raise InputError(
            f"--{name} is given {len(values)} times for {tables} tables. Give it once for all, or "
            f"once for each, with '{_ANY}' where a table needs none. For specimens in one "
            "file, name that file once for each, and select them with --columns or --rows."
        )
    found: list[Any] = [None if text.lower() == _ANY else text for text in values or [_ANY]]
    if name in ("direction", "across"):
        found = [text and vector(text, f"--{name}") for text in found]
    if name in ("rate", "area", "length"):
        found = [text and numbers(text, 1, f"--{name}")[0] for text in found]
        if not all(value is None or 0 < value < float("inf") for value in found):
            raise InputError(f"--{name} must be positive and finite.")
    if name == "rows":
        found = [text and _row_range(text) for text in found]
    return found if len(found) == tables else found * tables


@click.command()
@click.argument("subject", metavar="MODEL|LAW")
@click.argument("tables", type=FILE, nargs=-1, required=True)
@_table_option("--test", "The kind of test; uniaxial unless the file names another.", _TESTS)
@_table_option("--direction", "The test's first axis in the cell: 1 (default), 2, 3 or a,b,c.")
@_table_option("--across", "The test's second axis in the cell, in the form of --direction.")
@_table_option(
    "--strain", "The measure of strain; strain and percent are engineering strain.", tuple(STRAINS)
)
@_table_option("--stress", "The measure of stress in the file.", ("nominal", "true"))
@_table_option("--columns", "The columns of strain, stress and perhaps time, as 2,3,1.")
@_table_option("--rows", "Take only these lines of the file, as 5:380, 5: or :380.")
@_table_option("--area", "The specimen's cross-section in mm², for a column of force.")
@_table_option("--length", "The specimen's length in mm, for a column of travel.")
@_table_option("--rate", "The rate of engineering strain, as a fraction, if a file has no time.")
@click.option(
    "--unit", type=click.Choice(_UNITS), help="The unit of the constants; stresses are converted."
)
@set_option("A constant that is known.")
@click.option(
    "--terms", type=click.IntRange(1, 3), help="Terms of ogden, hyperfoam, yeoh or polynomial."
)
@click.option(
    "--points",
    type=click.IntRange(0, 20),
    help="The number of rows of the table plastic of von-mises; 0 keeps a straight line.",
)
@click.option(
    "--branches",
    type=click.IntRange(0, MOST_BRANCHES),
    default=0,
    help="The number of viscous branches to add to a LAW.",
)
@click.option("--mullins", is_flag=True, help="Add the Mullins effect to a LAW.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")
@click.option(
    "-o",
    "--output",
    type=FILE,
    default="fit",
    show_default=True,
    help="The folder for fitted.toml, .png and .json.",
)
def fit(
    subject: str, tables: tuple[Path, ...], unit: str | None, values: dict[str, float],
    terms: int | None, points: int | None, branches: int, mullins: bool,
    as_json: bool, output: Path, **flags: Any,
) -> None:  # fmt: skip
    """Find the constants that match test curves, or load tables with columns of P.

    MODEL is that of a study with ranges. LAW, for one material alone, is a name such as ogden, or a
    study file of one phase with ranges. Give each flag from --test to --rate once for all the
    TABLES, or once for each in their order.
    """
    by_flag = {name: _each(name, texts, len(tables)) for name, texts in flags.items()}

    from equino_fit.laws import LawRequest
    from equino_fit.output import as_text, result_files, write_results
    from equino_fit.preparation import prepare
    from equino_fit.reading.options import Reading
    from equino_fit.result import fit_constants

    readings = [
        (table, Reading(**{name: each[k] for name, each in by_flag.items()}))
        for k, table in enumerate(tables)
    ]
    request = LawRequest(subject, terms, branches, mullins, points)
    files = result_files(output, Path(subject), *tables)
    material, tests, study = prepare(request, readings, values, unit)
    found = fit_constants(material, tests)
    write_results(found, study, files)
    click.echo(json.dumps(found.summary(), indent=2) if as_json else as_text(found))
    show_warnings(found.warnings)
    click.echo(f"Written: {', '.join(map(str, files))}", err=True)
    if found.failure:
        raise ConvergenceError(found.failure)


@hookimpl
def register_commands() -> list[Subcommand]:
    """Add `fit` to the program `homogenize`."""
    return [Subcommand("homogenize fit", fit)]
