"""The tables and plots that the commands `eval` and `curve` write."""

from itertools import product
from pathlib import Path

import numpy as np

from homogenize.analysis.curves import Curve
from homogenize.analysis.replay import replay
from homogenize.models.cell_model import CellModel
from homogenize.output import kinds
from rve_contracts.errors import InputError, blame
from rve_contracts.limits import require
from rve_contracts.tables import LoadTable, write_table
from rve_mechanics.tensors import Floats

_NUMBER_BYTES = 40  # as a double, and then as a float in a list


def tensor_columns(symbol: str, tensors: Floats) -> dict[str, Floats]:
    """Return the columns of n tensors (n, 3, ..., 3) by names such as P11 or A1111."""
    names = [symbol + "".join(indices) for indices in product("123", repeat=tensors.ndim - 1)]
    return dict(zip(names, tensors.reshape(-1, len(names)).T, strict=True))


def _with_history(model: CellModel, table: LoadTable, estimate: bool) -> tuple[Floats, ...]:
    """Return P, A and, if `estimate` is set, the error estimate along the paths of a table."""
    count = len(table.F)
    P, A, error = np.empty((count, 9)), np.empty((count, 9, 9)), np.empty(count)
    for rows, found in replay(model, table):
        P[rows], A[rows] = found.P, found.A
        if estimate:
            error[rows] = model.error_estimate(table.F[rows], found.state)
    return P.reshape(count, 3, 3), A.reshape(count, 3, 3, 3, 3), error


def _estimate(model: CellModel, F: Floats) -> Floats:
    try:
        return model.error_estimate(F)
    except InputError as error:
        raise InputError(f"{error} The stress alone needs no laws: --no-estimate.") from None


def evaluated(
    model: CellModel, table: LoadTable, source: Path, tangent: bool, estimate: bool
) -> dict[str, Floats]:
    """Return the columns that `homogenize eval` adds to a table, which was read from `source`.

    They hold the stress and the reach, and on request the `tangent` and the error `estimate`.
    """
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
        columns |= tensor_columns("A", A if history else model.stress_and_tangent(table.F)[1])
    if estimate:
        columns["error_estimate"] = error if history else _estimate(model, table.F)
    return columns | {"reach": model.reach(table.F)}


def write_curve(output: Path | None, model: CellModel, test: Curve) -> None:
    """Write a test as CSV: the driven component and its stresses, then F and P in the cell."""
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


def _subscript(i: int, j: int) -> str:
    return "₁₂₃"[i] + "₁₂₃"[j]


def plot_experiment(output: Path, model: CellModel, test: Curve, title: str) -> None:
    """Draw a test in time: the stress over the stretch, and each of them over time."""
    from rve_contracts.frontend.drawing import panels, save

    figure, axes = panels(1, 3, 4, 3.6)
    name, outside = _subscript(*test.driven), model.reach(test.in_cell_axes(test.F)) > 1
    stretch = f"F{name}", test.F[:, *test.driven]
    stress = f"nominal stress P{name}", test.P[:, *test.driven]
    time = "time", np.asarray(test.time)
    views = (stretch, stress), (time, stress), (time, stretch)
    for panel, ((x_label, x), (y_label, y)) in zip(axes[0], views, strict=True):
        panel.plot(x, y, ".-", markersize=4)
        panel.set(xlabel=x_label, ylabel=y_label)
        if outside.any():
            panel.plot(x[outside], y[outside], "x", color="C3", label="not trained")
            panel.legend()
    figure.suptitle(title)
    save(figure, output, kinds.CURVE_PLOT)


def plot_curve(output: Path, model: CellModel, test: Curve, title: str) -> None:
    """Draw a test's stress, beside its lateral stretches or, in shear, its normal stresses."""
    from rve_contracts.frontend.drawing import panels, save

    figure, ((left, right),) = panels(1, 2, 5, 3.8)
    (i, j), outside = test.driven, model.reach(test.in_cell_axes(test.F)) > 1
    x, name = test.F[:, i, j], _subscript(i, j)
    left.plot(x, test.P[:, i, j], ".-", label=f"nominal, P{name}")
    left.plot(x, test.cauchy[:, i, j], ".-", label=f"Cauchy, σ{name}")
    for k in range(3):
        if i != j:
            right.plot(x, test.cauchy[:, k, k], ".-", label=f"σ{_subscript(k, k)}")
        elif k != i:
            right.plot(x, test.F[:, k, k], ".-", label=f"F{_subscript(k, k)}")
    for panel, label in (left, "stress"), (right, "lateral stretch" if i == j else "normal stress"):
        if outside.any():
            last_inside = max(int(outside.argmax()) - 1, 0)
            panel.axvspan(x[last_inside], x[-1], color="0.9", label="not trained")
        panel.set(xlabel=f"F{name} in the axes of the test", ylabel=label)
        panel.legend()
    figure.suptitle(title)
    save(figure, output, kinds.CURVE_PLOT)
