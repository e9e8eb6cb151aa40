"""What the commands `curve` and `fields` write."""

from pathlib import Path
from typing import Any

import numpy as np

from homogenize.analysis.curves import Curve
from homogenize.analysis.replay import replay
from homogenize.models.modal import Model
from homogenize.output import kinds
from rve_contracts.errors import InputError, blame
from rve_contracts.files.outputs import check_output
from rve_contracts.frontend import progress
from rve_contracts.limits import require, require_disk
from rve_contracts.tables import LoadTable, write_table
from rve_mechanics.tensors import COMPONENTS, VOIGT, Floats

MOST_FIELD_FILES = 100_000
_NUMBER_BYTES = 40  # as a double, and then as a float in a list
_ELEMENT_BYTES = 150  # of about 30 doubles, which hardly compress


def tensor_columns(symbol: str, tensors: Floats) -> dict[str, Any]:
    """The columns 11 to 33 of tensors (n, 3, 3)."""
    return dict(zip((symbol + ij for ij in COMPONENTS), tensors.reshape(-1, 9).T, strict=True))


def _with_history(model: Any, table: LoadTable, estimate: bool) -> tuple[Floats, Floats, Floats]:
    count = len(table.F)
    P, A, error = np.empty((count, 3, 3)), np.empty((count, 3, 3, 3, 3)), np.empty(count)
    for rows, stress, tangent, state in replay(model, table):
        P[rows], A[rows] = stress, tangent
        if estimate:
            error[rows] = model.error_estimate(table.F[rows], state)
    return P, A, error


def _estimate(model: Model, F: Floats) -> Floats:
    try:
        return model.error_estimate(F)
    except InputError as error:
        raise InputError(f"{error} The stress alone needs no laws: --no-estimate.") from None


def evaluated(
    model: Any, table: LoadTable, source: Path, tangent: bool, estimate: bool
) -> dict[str, Any]:
    """The columns that `eval` adds to a table."""
    history, rows = bool(model.state_size), len(table.F)
    with blame(source):
        numbers = len(table.header) + 11 + 81 * tangent
        needed = rows * (_NUMBER_BYTES * numbers + 8 * 81 * history)
        require(needed, f"evaluating its {rows:,} rows", "Split it into several tables.")
        model.checked(table.F)
        model.outside = "ignore"  # one warning is enough
        if history:
            P, A, error = _with_history(model, table, estimate)
        else:
            P = model.stress(table.F)
    columns = tensor_columns("P", P)
    if tangent:
        A = A if history else model.stress_and_tangent(table.F)[1]
        for ij, part in zip(COMPONENTS, A.reshape(-1, 9, 3, 3).swapaxes(0, 1), strict=True):
            columns |= tensor_columns(f"A{ij}", part)
    if estimate:
        columns["error_estimate"] = error if history else _estimate(model, table.F)
    return columns | {"reach": model.reach(table.F)}


def write_curve(output: Path | None, model: Model, test: Curve) -> None:
    """The driven component and its stresses, then all of F and P in the cell's axes."""
    F, driven = test.in_cell_axes(test.F), (slice(None), *test.driven)
    columns = {
        "stretch" if test.driven[0] == test.driven[1] else "shear": test.F[driven],
        "nominal_stress": test.P[driven],
        "cauchy_stress": test.cauchy[driven],
        **tensor_columns("F", F),
        **tensor_columns("P", test.in_cell_axes(test.P)),
        "reach": model.reach(F),
    }
    of_time = {"time": test.time, "error_estimate": test.error_estimate}
    columns |= {name: values for name, values in of_time.items() if values is not None}
    write_table(output, list(columns), [column.tolist() for column in columns.values()])


def plot_experiment(output: Path, model: Model, test: Curve, title: str) -> None:
    """Stress over stretch, and each of them over time."""
    from rve_contracts.frontend.drawing import SUBSCRIPTS, panels, save

    figure, axes = panels(1, 3, 4, 3.6)
    (i, j), outside = test.driven, model.reach(test.in_cell_axes(test.F)) > 1
    name = f"{i + 1}{j + 1}".translate(SUBSCRIPTS)
    stretch, stress = (f"F{name}", test.F[:, i, j]), (f"nominal stress P{name}", test.P[:, i, j])
    time = "time", np.asarray(test.time)
    views = (stretch, stress), (time, stress), (time, stretch)
    for panel, ((across, x), (up, y)) in zip(axes[0], views, strict=True):
        panel.plot(x, y, ".-", markersize=4)
        panel.set(xlabel=across, ylabel=up)
        if outside.any():
            panel.plot(x[outside], y[outside], "x", color="C3", label="not trained")
            panel.legend()
    figure.suptitle(title)
    save(figure, output, kinds.CURVE_PLOT)


def plot_curve(output: Path, model: Model, test: Curve, title: str) -> None:
    from rve_contracts.frontend.drawing import SUBSCRIPTS, panels, save

    figure, axes = panels(1, 2, 5, 3.8)
    (i, j), outside = test.driven, model.reach(test.in_cell_axes(test.F)) > 1
    x, name = test.F[:, i, j], f"{i + 1}{j + 1}".translate(SUBSCRIPTS)
    axes[0, 0].plot(x, test.P[:, i, j], ".-", label=f"nominal, P{name}")
    axes[0, 0].plot(x, test.cauchy[:, i, j], ".-", label=f"Cauchy, σ{name}")
    for k in range(3):
        if i == j != k:
            axes[0, 1].plot(
                x, test.F[:, k, k], ".-", label=f"F{k + 1}{k + 1}".translate(SUBSCRIPTS)
            )
        elif i != j:
            axes[0, 1].plot(
                x, test.cauchy[:, k, k], ".-", label=f"σ{k + 1}{k + 1}".translate(SUBSCRIPTS)
            )
    for panel, label in zip(
        axes[0], ("stress", "lateral stretch" if i == j else "normal stress"), strict=True
    ):
        if outside.any():
            panel.axvspan(
                x[max(int(outside.argmax()) - 1, 0)], x[-1], color="0.9", label="not trained"
            )
        panel.set(xlabel=f"F{name} in the axes of the test", ylabel=label)
        panel.legend()
    figure.suptitle(title)
    save(figure, output, kinds.CURVE_PLOT)


def field_files(
    output: Path, model: Model, count: int, inputs: list[Path | None]
) -> tuple[Path | None, list[Path]]:
    """Return the .pvd file, if any, and the file of each state. Raises InputError."""
    from homogenize.output.paraview import series_files
    from rve_contracts.images import is_large
    from rve_mechanics.grid import Grid

    kind, layout = output.suffix.lower(), model.cell.layout
    if kind not in (".pvd", ".vti") and (kind != ".vtu" or count > 1):
        raise InputError(
            f"{output}: the name must end in .pvd, or in .vtu for a single state, or in .vti for "
            "an image."
        )
    if kind == ".vti" and not isinstance(layout, Grid):
        raise InputError(
            f"{output}: .vti is for images, and this cell is a mesh. Take .vtu or .pvd."
        )
    suffix = ".vti" if kind == ".vti" or is_large(layout) else ".vtu"
    if kind == ".vti" and count > 1:
        output, kind = output.with_suffix(".pvd"), ".pvd"
    series = output if kind == ".pvd" else None
    what, fix = f"writing the fields of {count:,} states", "Give fewer rows."
    if count > MOST_FIELD_FILES:
        raise InputError(
            f"{output}: {what} takes a file for each, and the limit is {MOST_FIELD_FILES:,}. {fix}"
        )
    require_disk(count * layout.element_count * _ELEMENT_BYTES, output.parent, what, fix)
    require(count * 8 * model.state_size, what, fix)
    files = series_files(output, count, suffix) if series else [output]
    if series:
        check_output(series, *inputs, kind=kinds.SERIES)
    for file in files:
        check_output(file, *inputs, kind=kinds.FIELDS)
    return series, files


def write_fields(
    output: Path,
    model: Model,
    states: Floats,
    inputs: list[Path | None],
    internal: Floats | None = None,
) -> None:
    """Write the files for ParaView, and each phase's stresses to standard output as CSV.

    `internal` has the state of a model with history at each of the `states`.
    """
    from homogenize.output.paraview import FieldWriter, write_series

    series, files = field_files(output, model, len(states), inputs)
    writer, rows = FieldWriter(model), []
    with progress.task("Writing fields", len(states)) as advance:
        for number, (file, load) in enumerate(zip(files, states, strict=True), start=1):
            for phase in writer.write(
                file, load, None if internal is None else internal[number - 1]
            ):
                means = phase.mean_cauchy[tuple(np.transpose(VOIGT))].tolist()
                rows.append(
                    [number, phase.name, phase.mean_von_mises, phase.peak_von_mises, *means]
                )
            advance(1)
    if series:
        write_series(series, files)
    header = ["state", "phase", "mean_von_mises", "peak_von_mises"]
    header += [f"mean_cauchy{i + 1}{j + 1}" for i, j in VOIGT]
    write_table(None, header, list(zip(*rows, strict=True)))
