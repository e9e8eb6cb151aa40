"""The `rve-fem` command."""

from pathlib import Path

import click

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
@click.option("--no-tangent", is_flag=True, help="Find the mean stress and the fields only.")
def solve(
    study: Path,
    cell: Path,
    loads: Path,
    output: Path,
    lean: bool,
    store: Path | None,
    no_tangent: bool,
) -> None:
    """Solve each path of the load table, with the phases of STUDY."""
    from rve_contracts.cell import read_cell
    from rve_contracts.composite import compose
    from rve_contracts.errors import ConvergenceError, blame
    from rve_contracts.files import hdf5
    from rve_contracts.provenance import check_cell
    from rve_contracts.study import read_study
    from rve_contracts.tables import read_loads
    from rve_fem import choose_backend, choose_method
    from rve_fem.running.batch import completed_table, solve_table

    settings, table = read_study(study), read_loads(loads)
    check_cell(settings, stored := read_cell(cell), cell)
    composite = compose(settings, stored)
    with blame(loads):
        table = completed_table(table, composite)
    hdf5.check_replaceable(output, "solved", study, cell, loads, *settings.inputs)
    hdf5.check_outside_run(output)
    with blame(study):
        solver = settings.solver
        if choose_method(composite, solver.linear, solver.stability).assembles:
            choose_backend(solver.backend)
    solved = solve_table(
        composite, table, output, solver, point_fields=not lean, store=store, tangent=not no_tangent
    )
    for line in solved.failures():
        click.echo(f"Warning: {line}", err=True)
    reached, count = solved.converged.sum(), len(solved.converged)
    click.echo(f"{output}: {reached} of {count} states solved")
    if reached < count:
        raise ConvergenceError(
            f"{loads}: {count - reached} of its states were not reached, and hold NaN in {output}. "
            "Use milder loads, or a finer mesh if an element inverts."
        )
