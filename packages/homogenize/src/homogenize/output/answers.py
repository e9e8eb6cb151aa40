"""What the commands `curve` and `fields` write."""

from pathlib import Path
from typing import Any

import numpy as np

from homogenize.analysis.curves import Curve
from homogenize.models.modal import Model
from rve_contracts.errors import InputError
from rve_contracts.files.outputs import check_output
from rve_contracts.frontend import progress
from rve_contracts.tables import write_table
from rve_mechanics.tensors import COMPONENTS, VOIGT, Floats


def tensor_columns(symbol: str, tensors: Floats) -> dict[str, Any]:
    """The columns 11 to 33 of tensors (n, 3, 3)."""
    return dict(zip((symbol + ij for ij in COMPONENTS), tensors.reshape(-1, 9).T, strict=True))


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
    write_table(output, list(columns), [column.tolist() for column in columns.values()])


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
    save(figure, output)


def write_fields(output: Path, model: Model, states: Floats, inputs: list[Path | None]) -> None:
    """Write the files for ParaView, and each phase's stresses to standard output as CSV."""
    from homogenize.output.paraview import FieldWriter, series_files, write_series

    kind = output.suffix.lower()
    if kind != ".pvd" and (kind != ".vtu" or len(states) > 1):
        raise InputError(f"{output}: the name must end in .pvd, or in .vtu for a single state.")
    files = series_files(output, len(states)) if kind == ".pvd" else [output]
    for file in (output, *files):
        check_output(file, *inputs)
    writer, rows = FieldWriter(model), []
    with progress.task("Writing fields", len(states)) as advance:
        for number, (file, load) in enumerate(zip(files, states, strict=True), start=1):
            for phase in writer.write(file, load):
                means = phase.mean_cauchy[tuple(np.transpose(VOIGT))].tolist()
                rows.append(
                    [number, phase.name, phase.mean_von_mises, phase.peak_von_mises, *means]
                )
            advance(1)
    if kind == ".pvd":
        write_series(output, files)
    header = ["state", "phase", "mean_von_mises", "peak_von_mises"]
    header += [f"mean_cauchy{i + 1}{j + 1}" for i, j in VOIGT]
    write_table(None, header, list(zip(*rows, strict=True)))
