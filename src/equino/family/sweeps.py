"""The moduli and the curves across each range, with the other constants in the middle of theirs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from equino.report.sheet_figures import MODULUS_STYLES, abscissa
from homogenize import CellModel, Curve, curves_of_members, elastic_constants
from rve_contracts.family import Family
from rve_contracts.frontend.drawing import SUBSCRIPTS, panels, plain
from rve_contracts.parameters import Parameter

_POSITIONS = np.linspace(0, 1, 5)  # along a range, at which the moduli are computed
_COLOURS = "#6baed6", "#2171b5", "#08254b"  # from the low end of a range to the high

Sweep = dict[str, list[float]]
"""The `values` of one parameter, and the moduli at those values by their names."""


def _as_text(constant: Any) -> str:
    """Return a constant of a law as text, with each range as its two bounds."""
    if isinstance(constant, Mapping) and "from" in constant:
        return f"{constant['from']:.8g} to {constant['to']:.8g}"
    if isinstance(constant, Mapping):
        return "{" + ", ".join(f"{key} = {_as_text(x)}" for key, x in constant.items()) + "}"
    if isinstance(constant, list | tuple):
        return f"[{', '.join(map(_as_text, constant))}]"
    return f"{constant:.8g}" if isinstance(constant, int | float) else str(constant)


def constants_text(family: Family) -> dict[str, dict[str, str]]:
    """Return the constants of a family as text, by their phases and their names."""
    return {
        phase: {name: _as_text(value) for name, value in constants.items()}
        for phase, (_, constants) in family.phases.items()
    }


def moduli_across(model: CellModel) -> dict[str, Sweep]:
    """Return the small-strain moduli across the range of each parameter of a family's model."""
    sweeps = {}
    for parameter in model.family.parameters:
        values = [parameter.value(position) for position in _POSITIONS]
        each = [elastic_constants(model.at(model.centre | {parameter.name: x})) for x in values]
        moduli = {name: [float(constants[name]) for constants in each] for name in MODULUS_STYLES}
        sweeps[parameter.name] = {"values": values, **moduli}
    return sweeps


def _short(value: float) -> str:
    """Return a number to three digits, without an exponent unless it is huge or tiny."""
    return f"{float(f'{value:.3g}'):g}"


def _draw_moduli(panel: Any, parameter: Parameter, sweep: Sweep) -> None:
    for name, style in MODULUS_STYLES.items():
        label = name.translate(SUBSCRIPTS)
        panel.plot(sweep["values"], sweep[name], style, marker=".", label=label)
    panel.set(xlabel=plain(parameter.name), ylabel="modulus", yscale="log")
    if parameter.logarithmic and parameter.low > 0:
        panel.set_xscale("log")
    moduli = np.array([sweep[name] for name in MODULUS_STYLES])
    levels = np.geomspace(moduli.min(), moduli.max(), 4)
    for axis, ticks in ((panel.xaxis, sweep["values"][::2]), (panel.yaxis, levels)):
        axis.set_ticks(ticks, list(map(_short, ticks)))
        axis.set_minor_formatter(NullFormatter())
    panel.legend(fontsize=8, ncols=2, handlelength=1.2, columnspacing=0.8)


def _draw_curves(panel: Any, like: Curve, name: str, stresses: Mapping[float, Any]) -> None:
    """Draw the `stresses` of one test, which are given by the value of the parameter `name`."""
    x = abscissa(panel, like)
    if panel.get_xscale() == "linear":
        panel.locator_params(nbins=4)
        panel.ticklabel_format(axis="x", useOffset=False)
    for (value, stress), colour in zip(stresses.items(), _COLOURS, strict=True):
        panel.plot(x, stress, c=colour, label=_short(value))
    panel.set_ylabel("nominal stress")
    panel.legend(title=plain(name), fontsize=8, title_fontsize=8, handlelength=1.2)


def across_ranges(model: CellModel, sweeps: dict[str, Sweep], tests: dict[str, Curve]) -> Figure:
    """Draw a row for each parameter: its moduli, and the `tests` at its ends and in its middle."""
    parameters, centre = model.family.parameters, model.centre
    ends = [centre | {p.name: value} for p in parameters for value in (p.low, p.high)]
    figure, axes = panels(len(parameters), 1 + len(tests), 3.2, 2.7)
    for column, (title, like) in enumerate(tests.items(), start=1):
        middle, *at_ends = curves_of_members(model, [centre, *ends], like)
        for row, p in enumerate(parameters):
            stresses = {
                p.low: at_ends[2 * row],
                centre[p.name]: middle,
                p.high: at_ends[2 * row + 1],
            }
            _draw_curves(axes[row, column], like, p.name, stresses)
        axes[0, column].set_title(title[0].upper() + title[1:], fontsize=10)
    for row, parameter in zip(axes, parameters, strict=True):
        _draw_moduli(row[0], parameter, sweeps[parameter.name])
    axes[0, 0].set_title("Small-strain moduli", fontsize=10)
    for panel in axes.flat:
        panel.grid(c="0.92")
    return figure
