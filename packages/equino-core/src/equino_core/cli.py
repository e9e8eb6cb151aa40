"""The `equino-core` command."""

from pathlib import Path

import click

import equino_core
import rve_contracts as contracts
from rve_contracts.frontend.commands import FILE, Commands, output_option

# `sample` may replace only a table that it wrote. A user's own table may have the same headings, so
# the numbers decide. A sampled table has every number as Python writes a float. Unless its states
# come from `loads.file`, some of those numbers have all their digits.
_HEADINGS = rb"path,F11,F12,F13,F21,F22,F23,F31,F32,F33(,time)?(,[^,\n]*\.[^,\n]*)*\r?\n"
_ALL_DIGITS = rb"(?=\Z|.{,100000}\d{14})"
_ROWS = rb"(?:\d+(?:,-?\d+(?:\.\d+(?:e[+-]\d+)?|e[+-]\d+))++\r?\n)*+\Z"


@click.group("equino-core", cls=Commands)
def main() -> None:
    """Sample loads, extract bases and train a model."""


@main.command()
@click.argument("study", type=FILE)
@output_option("The load table to write; standard output if absent.", required=False)
@click.option("--test", is_flag=True, help="The test paths, in place of the snapshot paths.")
@click.option("--snapshots", type=FILE, help="The paths solved so far; adds the next round's.")
def sample(study: Path, output: Path | None, test: bool, snapshots: Path | None) -> None:
    """Write the load paths of STUDY as a table for rve-fem.

    With the adaptive choice of paths, solve the table and call again with --snapshots, until the
    table stays as it is.
    """
    from rve_contracts.files.kinds import matching
    from rve_contracts.study.loading import as_keys

    settings = contracts.read_study(study)
    if output:
        pattern = _HEADINGS + (b"" if settings.loads.file else _ALL_DIGITS) + _ROWS
        sampled = matching("a table from `equino-core sample`", pattern)
        contracts.check_output(output, study, snapshots, *settings.inputs, kind=sampled)
    solved = contracts.read_solved(snapshots) if snapshots else None
    if solved:
        contracts.check_composite(settings, solved.composite, snapshots)
        settings = settings.changed(cell_moduli=solved.cell_moduli())
    if defaults := settings.loading.defaults:
        source = "the cell's moduli" if solved else "a guess, until there are --snapshots"
        click.echo(f"From {source}: {as_keys(defaults)}.", err=True)
    if test:
        paths = equino_core.scoring_paths(settings)
    elif solved:
        paths = equino_core.next_paths(settings, solved)
    else:
        paths = equino_core.first_paths(settings)
        if settings.adaptive and len(paths) < settings.loads.snapshot_paths:
            click.echo("This is the first round. Solve it, then add --snapshots.", err=True)
    table = contracts.load_table(paths)
    contracts.write_table(output, table.header, table.columns)


@main.command()
@click.argument("study", type=FILE)
@click.option("--snapshots", type=FILE, required=True, help="The solved file, from rve-fem solve.")
@output_option("The basis file to write.")
def basis(study: Path, snapshots: Path, output: Path) -> None:
    """Extract the modes of ũ and P from the snapshots, and choose the points."""
    settings, solved = contracts.read_study(study), contracts.read_solved(snapshots)
    contracts.check_composite(settings, solved.composite, snapshots)
    contracts.check_replaceable(output, "basis", study, snapshots, *settings.inputs)
    equino_core.write_basis(solved, settings.model, output)
    click.echo(f"{output}: written")


@main.command()
@click.argument("study", type=FILE)
@click.option("--basis", type=FILE, required=True, help="The basis file, from equino-core basis.")
@output_option("The model file to write.")
def train(study: Path, basis: Path, output: Path) -> None:
    """Train the branch nets on the physics at the chosen points."""
    from rve_reduced.files.basis import StoredBasis

    settings = contracts.read_study(study)
    contracts.check_composite(settings, StoredBasis(basis).composite, basis)
    contracts.check_replaceable(output, "model", study, basis, *settings.inputs)
    equino_core.train(basis, settings, output)
    click.echo(f"{output}: written")
