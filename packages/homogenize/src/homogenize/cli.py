"""The `homogenize` command."""

from pathlib import Path

import click

from rve_contracts.commands import FILE, Commands, output_option
from rve_contracts.errors import blame

STRICT = click.option("--strict", is_flag=True, help="Refuse states outside the trained range.")


@click.group(cls=Commands)
def main() -> None:
    """Evaluate an EquiNO material model."""


@main.command("eval")
@click.argument("model", type=FILE)
@click.argument("loads", type=FILE)
@output_option("The CSV file to write; standard output if absent.", required=False)
@click.option("--tangent", is_flag=True, help="Add the columns A1111 to A3333.")
@click.option("--estimate/--no-estimate", default=True, help="Add the column error_estimate.")
@STRICT
def evaluate(
    model: Path, loads: Path, output: Path | None, tangent: bool, estimate: bool, strict: bool
) -> None:
    """Add the mean stress P11 to P33, its error estimate and its reach to each row of LOADS."""
    from homogenize.model import load
    from rve_contracts.outputs import check_output
    from rve_contracts.tables import read_loads, write_table
    from rve_contracts.tensors import COMPONENTS

    trained, table = load(model, "error" if strict else "warn"), read_loads(loads)
    if output:
        check_output(output, model, loads)
    with blame(loads):
        P, A = trained.stress_and_tangent(table.F) if tangent else (trained.stress(table.F), None)
    results = dict(zip((f"P{ij}" for ij in COMPONENTS), P.reshape(-1, 9).T, strict=True))
    if A is not None:
        names = (f"A{ij}{kl}" for ij in COMPONENTS for kl in COMPONENTS)
        results |= zip(names, A.reshape(-1, 81).T, strict=True)
    trained.outside = "ignore"  # one warning is enough
    if estimate:
        results["error_estimate"] = trained.error_estimate(table.F)
    results["reach"] = trained.reach(table.F)
    write_table(output, *table.beside(results))
