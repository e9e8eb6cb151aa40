"""The `homogenize` command."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import homogenize
import rve_contracts as contracts
from homogenize import options
from homogenize.options import Named, member, numbers, show_warnings, vector
from homogenize.output import kinds
from rve_contracts.errors import InputError, blame
from rve_contracts.frontend.commands import FILE, Commands, output_option


@click.group("homogenize", cls=Commands)
def main() -> None:
    """Evaluate an EquiNO material model, fit its constants, and export it."""


@main.command("eval")
@options.MODEL
@click.argument("loads", type=FILE)
@options.TABLE
@click.option("--tangent", is_flag=True, help="Add the columns A1111 to A3333.")
@click.option("--estimate/--no-estimate", default=True, help="Add the column error_estimate.")
@options.SET
@options.STRICT
def evaluate(
    model: Path, loads: Path, output: Path | None, tangent: bool, estimate: bool, strict: bool,
    values: Named,
) -> None:  # fmt: skip
    """Add the mean stress P11 to P33, its error estimate and its reach to each row of LOADS.

    A model with history follows the rows of each path in order, with their time.
    """
    from homogenize.output.answers import evaluated

    if output:
        contracts.check_output(output, model, loads, kind=kinds.EVAL_TABLE)
    trained, table = member(model, values, strict), contracts.read_loads(loads)
    warnings = trained.warnings  # a member itself shows the warnings that come with its law
    columns = evaluated(trained, table, loads, tangent, estimate)
    contracts.write_table(output, *table.beside(columns))
    show_warnings(warnings)


@main.command()
@options.MODEL
@click.option("--json", "as_json", is_flag=True, help="JSON at full precision, not a table.")
@output_option("The file to write, as JSON if its name ends in .json.", required=False)
@click.option("--frequencies", metavar="F1,F2,...", help="In cycles per unit of time.")
@options.SET
def constants(
    model: Path, as_json: bool, output: Path | None, frequencies: str | None, values: Named
) -> None:
    """Print the small-strain stiffness, with Young's and shear moduli and Poisson's ratios.

    A viscous model adds its storage and loss moduli over frequency.
    """
    from homogenize.analysis.constants import as_text, elastic_constants

    if output:
        contracts.check_output(output, model, kind=kinds.CONSTANTS)
    trained = member(model, values)
    if frequencies and not trained.times:
        raise InputError(f"{model}: has no viscous phase, so leave out --frequencies.")
    chosen = numbers(frequencies, None, "--frequencies") if frequencies else None
    law = trained if trained.values else trained.for_solvers()  # a member need not train for these
    found = elastic_constants(law, chosen) | {"warnings": trained.warnings}
    as_json |= output is not None and output.suffix.lower() == ".json"
    text = json.dumps(found, indent=2) if as_json else as_text(found)
    if output or as_json:
        show_warnings(trained.warnings)
    if output is None:
        return click.echo(text)
    contracts.write_text(output, text + "\n")


@main.command()
@options.MODEL
@click.option("--test", default="uniaxial", help="uniaxial (default), biaxial, planar or shear.")
@click.option("--to", type=float, help="The final stretch or shear; by default the range's edge.")
@click.option("--stress", type=float, help="The final nominal stress, in place of --to.")
@options.set_option("Fij or Pij of a test of your own; or a constant of a family, as glass.E=30.")
@click.option("--cycles", type=click.IntRange(1, 10_000), help="Load and unload so many times.")
@click.option("--back", type=float, help="The stretch, shear or stress at which each cycle ends.")
@click.option("--rate", type=float, help="The change of stretch, shear or stress per unit time.")
@click.option("--hold", type=float, help="The time to hold each peak, for relaxation or creep.")
@click.option("--direction", default="1", help="The test's first axis: 1, 2, 3 or a vector a,b,c.")
@click.option("--across", help="The test's second axis, in the same form as --direction.")
@click.option("--steps", type=click.IntRange(1, 100_000), default=20, show_default=True)
@options.TABLE
@click.option("--plot", type=FILE, help="The picture to write; the output as .png if absent.")
@click.option("--modal", is_flag=True, help="The modal stress, not the hyperelastic law.")
@options.STRICT
def curve(
    model: Path, test: str, to: float | None, stress: float | None, values: Named,
    direction: str, across: str | None, steps: int, output: Path | None, plot: Path | None,
    modal: bool, strict: bool, **timing: Any,
) -> None:  # fmt: skip
    """Simulate a test: some components of F or P are given, and the other stresses are zero."""
    from homogenize.analysis import curves, experiments
    from homogenize.output import answers
    from rve_contracts.frontend.drawing import check_picture

    of_family = {key: value for key, value in values.items() if "." in key}
    own = {key.upper(): value for key, value in values.items() if key not in of_family}
    if own and (to is not None or stress is not None or test != "uniaxial"):
        raise InputError("--set makes a test of its own. Leave out --test, --to and --stress.")
    if to is not None and stress is not None:
        raise InputError("--stress takes the place of --to. Give one of them.")
    ends = own if stress is None else experiments.stress_controls(test, stress)
    ends = ends or curves.controls(test, 2.0 if to is None else to)
    plot = plot or (output and output.with_suffix(".png"))
    if output:
        if plot and plot.resolve() == output.resolve():
            raise InputError(f"{output}: -o takes the table. Give the picture's name with --plot.")
        contracts.check_output(output, model, kind=kinds.CURVE_TABLE)
    if plot:
        check_picture(plot, model, subject=kinds.CURVE_PLOT, fix="name the plot with --plot")
    in_time = any(value is not None for value in timing.values())
    if in_time:  # refuses a test that is too long, before its end is sought
        experiments.programme_for(ends, steps, cycles=timing["cycles"], hold=timing["hold"])
    trained = member(model, of_family, strict)
    axes = vector(direction, "--direction"), vector(across, "--across") if across else None
    warnings = trained.warnings
    law, draw = trained if modal else trained.for_solvers(), answers.plot_curve
    if to is None and stress is None and not own:

        def trial(given: Named) -> experiments.Programme:
            loading = experiments.programme_for(given, 8, rate=timing["rate"], hold=timing["hold"])
            return replace(loading, substeps=1)

        end = homogenize.end_of_range(trained.for_solvers(), test, *axes, trial)
        ends = curves.controls(test, end)
    if law.state_size or in_time or any(name.startswith("P") for name in ends):
        programme = experiments.programme_for(ends, steps, **timing)
        result, draw = experiments.experiment(law, ends, programme, *axes), answers.plot_experiment
    else:
        result = curves.curve(law, ends, *axes, steps)
    answers.write_curve(output, trained, result)
    if plot:
        along = ", ".join(f"{x:g}" for x in axes[0])
        draw(plot, trained, result, f"{'mixed' if own else test} test along ({along})")
    show_warnings(warnings)


@main.command()
@options.MODEL
@click.argument("loads", type=FILE, required=False)
@click.option("--state", metavar="F11,F12,...,F33", help="One state, in place of LOADS.")
@output_option("A .vtu file for one state, a .pvd file for a series, or .vti for an image.")
@options.SET
@options.STRICT
def fields(
    model: Path, loads: Path | None, state: str | None, output: Path, strict: bool, values: Named
) -> None:
    """Write the fields of each state for ParaView, and print each phase's mean and peak stress."""
    import numpy as np

    from homogenize.analysis.replay import replay
    from homogenize.output.paraview import field_files, write_fields

    if (loads is None) == (state is None):
        raise InputError("give either a load table or --state.")
    trained = member(model, values, strict)
    if trained.state_size and not loads:
        raise InputError(f"{model}: has history, so --state is not enough. Give a load table.")
    table = contracts.read_loads(loads) if loads else None
    F = table.F if table else np.reshape(numbers(state or "", 9, "--state"), (1, 3, 3))
    series, files = field_files(output, trained, len(F), [model, loads])
    internal, warnings = trained.initial_state(len(F)), trained.warnings
    with blame(loads or "--state"):
        trained.checked(F)
        trained.outside = "ignore"
        for rows, found in replay(trained, table) if table and trained.state_size else ():
            internal[rows] = found.state
    write_fields(trained, F, internal, series, files)
    show_warnings(warnings)


@main.command()
@options.MODEL
@click.option(
    "--to", "target", required=True, help="c, umat, vumat, calculix, model, or a plugin's."
)
@output_option("The folder to write into.")
@options.SET
def export(model: Path, target: str, output: Path, values: Named) -> None:
    """Write the law as source code, or the model as a small file without fields."""
    from homogenize.output.exports import write_export
    from rve_contracts.model_kinds import FAMILY_OF
    from rve_contracts.plugins import Exporter

    exporter: Exporter = Exporter.named(target.lower(), "--to")
    takes_families = any(kind in exporter.kinds for kind in FAMILY_OF.values())
    trained = homogenize.load(model) if takes_families and not values else member(model, values)
    if trained.kind not in exporter.kinds:
        raise InputError(
            f"{model}: holds a model of the kind '{trained.kind}', and --to {exporter.name} takes "
            f"only {', '.join(exporter.kinds)}. Choose another target."
        )
    warnings = trained.warnings
    files = write_export(exporter, trained, output, model)
    show_warnings(warnings)
    for file in files:
        click.echo(file)
