"""The `homogenize` command."""

from pathlib import Path

import click

from rve_contracts.commands import FILE, Commands, output_option


@click.group(cls=Commands)
def main() -> None:
    """Evaluate an EquiNO material model."""


@main.command("eval")
@click.argument("model", type=FILE)
@click.argument("loads", type=FILE)
@output_option("The CSV file to write; standard output if absent.", required=False)
@click.option("--tangent", is_flag=True, help="Add the columns A1111 to A3333.")
def evaluate(model: Path, loads: Path, output: Path | None, tangent: bool) -> None:
    """Add the mean stress P11 to P33 to each row of the table LOADS."""
    from homogenize.model import load
    from rve_contracts.outputs import check_output
    from rve_contracts.tables import read_loads, write_table
    from rve_contracts.tensors import COMPONENTS

    trained, table = load(model), read_loads(loads)
    if output:
        check_output(output, model, loads)
    P, A = trained.stress_and_tangent(table.F) if tangent else (trained.stress(table.F), None)
    results = dict(zip((f"P{ij}" for ij in COMPONENTS), P.reshape(-1, 9).T, strict=True))
    if A is not None:
        names = (f"A{ij}{kl}" for ij in COMPONENTS for kl in COMPONENTS)
        results |= zip(names, A.reshape(-1, 81).T, strict=True)
    write_table(output, *table.beside(results))
