"""The `rve-mesh` command."""

from pathlib import Path

import click

from rve_contracts.commands import FILE, Commands, output_option


@click.group(cls=Commands)
def main() -> None:
    """Make, import and check periodic cells."""


@main.command()
@click.argument("study", type=FILE)
@output_option("The cell file to write.")
def build(study: Path, output: Path) -> None:
    """Mesh or import the cell of STUDY, and check that it is periodic."""
    from rve_contracts import progress
    from rve_contracts.outputs import check_output
    from rve_contracts.study import read_study
    from rve_mesh.building import plan_cell

    plan = plan_cell(read_study(study))
    check_output(output, study, plan.source)
    with progress.task("Meshing"):
        mesh = plan.write(output).mesh
    click.echo(f"{output}: {len(mesh.elements):,} elements ({mesh.element.name})")
