"""The `rve-fem` command."""

from pathlib import Path
from typing import Any

import click

import rve_contracts as contracts
from rve_contracts.errors import ConvergenceError, blame
from rve_contracts.frontend.commands import FILE, Commands, output_option


@click.group("rve-fem", cls=Commands)
def main() -> None:
    """Solve the finite-strain problem of a periodic cell."""


@main.command()
@click.argument("study", type=FILE)
@click.option("--cell", type=FILE, required=True, help="The cell file, from rve-mesh build.")
@click.option("--loads", type=FILE, required=True, help="The load table.")
@output_option("The solved file to write.")
@click.option("--lean", is_flag=True, help="Leave out F and P at the points; ũ determines them.")
@click.option("--store", type=FILE, help="A folder that keeps solved paths for later tables.")
@click.option("--tangent/--no-tangent", default=True, help="Find the tangent and sensitivities.")
def solve(study: Path, cell: Path, loads: Path, output: Path, lean: bool, **options: Any) -> None:
    """Solve each path of the load table, with the phases of STUDY."""
    from rve_fem import choose_backend, choose_method
    from rve_fem.running.batch import completed_table, solve_table

    settings, table = contracts.read_study(study), contracts.read_loads(loads)
    contracts.check_cell(settings, stored := contracts.read_cell(cell), cell)
    composite = contracts.compose(settings, stored)
    with blame(loads):
        table = completed_table(table, composite)
    contracts.check_replaceable(output, "solved", study, cell, loads, *settings.inputs)
    contracts.check_outside_run(output)
    with blame(study):
        solver = settings.solver
        if choose_method(composite, solver.linear, solver.stability).assembles:
            choose_backend(solver.backend)
    solved = solve_table(composite, table, output, solver, point_fields=not lean, **options)
    for line in solved.failures():
        click.echo(f"Warning: {line}", err=True)
    reached, count = solved.converged.sum(), len(solved.converged)
    click.echo(f"{output}: {reached} of {count} states solved")
    if reached < count:
        raise ConvergenceError(
            f"{loads}: {count - reached} of its states were not reached, and hold NaN in {output}. "
            "Use milder loads, or a finer mesh if an element inverts."
        )
