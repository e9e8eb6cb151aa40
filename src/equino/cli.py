"""The `equino` command."""

from pathlib import Path

import click

from rve_contracts.errors import ConvergenceError, InputError, suggestion
from rve_contracts.frontend.commands import FILE, Commands

EXAMPLES = {file.stem: file for file in sorted(Path(__file__).with_name("examples").glob("*.toml"))}
SCHEDULER = click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask scheduler.")


def _example(name: str) -> Path:
    known = name.lower().replace("fiber", "fibre")
    if known not in EXAMPLES:
        raise InputError(f"there is no example '{name}'. {suggestion(name, EXAMPLES)}")
    return EXAMPLES[known]


@click.group("equino", cls=Commands)
def main() -> None:
    """Turn a periodic cell of a soft composite into a material model."""


@main.command()
@click.argument("study", type=FILE, required=False)
@click.option("--example", metavar="NAME", help=f"In place of STUDY: {', '.join(EXAMPLES)}.")
@click.option("-o", "--out", type=FILE, required=True, help="The folder for the results.")
@SCHEDULER
def run(study: Path | None, example: str | None, out: Path, scheduler: str | None) -> None:
    """Mesh, solve, train and score the study file STUDY."""
    if (study is None) == (example is None):
        raise InputError("give either a study file or --example NAME.")
    from rve_contracts.study import read_study

    settings = read_study(study or _example(example or ""))

    from equino import pipeline
    from equino.metrics.shortfall import shortfalls
    from equino.summary import summary

    result = pipeline.run(settings, out, scheduler)
    click.echo(summary(result))
    if missed := " ".join(shortfalls(result.metrics)):
        raise ConvergenceError(f"{settings.path}: the model is written, but: {missed}")


@main.command()
@click.option("-o", "--out", type=FILE, required=True, help="The folder for the results.")
@click.option("--quick", is_flag=True, help="Coarse cells and short trainings, to try the command.")
@SCHEDULER
def reproduce(out: Path, quick: bool, scheduler: str | None) -> None:
    """Run the published study, with the default recipe beside it. It takes about an hour."""
    from equino.paper.running import reproduce

    click.echo(reproduce(out, quick, scheduler))


@main.command(epilog=f"Examples: {', '.join(EXAMPLES)}.")
@click.argument("name")
def example(name: str) -> None:
    """Print the study file NAME, as a start for your own."""
    click.echo(_example(name).read_text("utf-8"), nl=False)


@main.command()
def plugins() -> None:
    """List what the installed plugins offer: laws, file formats, recipes, exporters and more."""
    from rve_contracts.registry import KINDS, registry

    found = registry()
    for kind in KINDS:
        click.echo(f"{kind}:")
        for name, item in found.offers(kind).items():
            obstacle = item.obstacle() if item and kind == "backends" else None
            note = f"  (cannot run here: {obstacle})" if obstacle else ""
            click.echo(f"  {name:<24}{found.origin[kind, name]}{note}")
    for name, error in found.broken.items():
        click.echo(f"broken: {name}: {error}")
