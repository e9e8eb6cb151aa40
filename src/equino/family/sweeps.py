"""The moduli and the curves across each range, with the other constants in the middle of theirs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from homogenize import Curve, FamilyModel, curves_of_members, elastic_constants
from rve_contracts.frontend.drawing import SUBSCRIPTS, panels, plain
from rve_contracts.parameters import Parameter

_MODULI = {"E1": "-", "E3": "-", "G12": "-", "G23": "--"}
_POSITIONS = np.linspace(0, 1, 5)
_COLOURS = "#6baed6", "#2171b5", "#08254b"  # from the low end of a range to the high


def moduli_across(family: FamilyModel) -> dict[str, dict[str, list[float]]]:
    """For each parameter its `values`, and the small-strain moduli at those."""
    found, middle = {}, elastic_constants(family.at(family.centre))
    for parameter in family.family.parameters:
        values = [parameter.value(position) for position in _POSITIONS]
        each = [
            middle
            if position == 0.5
            else elastic_constants(family.at(family.centre | {parameter.name: value}))
            for position, value in zip(_POSITIONS, values, strict=True)
        ]
        moduli = {name: [float(constants[name]) for constants in each] for name in _MODULI}
        found[parameter.name] = {"values": values, **moduli}
    return found


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _draw_moduli(panel: Any, parameter: Parameter, moduli: Mapping[str, list[float]]) -> None:
    for name, style in _MODULI.items():
        panel.plot(
            moduli["values"], moduli[name], style, marker=".", label=name.translate(SUBSCRIPTS)
        )
    panel.set(xlabel=plain(parameter.name), ylabel="modulus", yscale="log")
    if parameter.logarithmic and parameter.low > 0:
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_xticks(ticks := moduli["values"][::2], list(map(_short, ticks)))
    panel.yaxis.set_minor_formatter(NullFormatter())
    every = np.array([moduli[name] for name in _MODULI])
    panel.set_yticks(
        ticks := np.geomspace(every.min(), every.max(), 4).tolist(), list(map(_short, ticks))
    )
    panel.legend(fontsize=8, ncols=2, handlelength=1.2, columnspacing=0.8)


def _draw_curves(panel: Any, like: Curve, stresses: list[Any], values: list[float]) -> None:
    x, label = like.F[:, *like.driven], "stretch" if like.driven == (0, 0) else "amount of shear"
    if like.time is not None and x[-1] == x[-2]:  # it is held
        x, label = np.append(np.nan, like.time[1:]), "time"
        panel.set_xscale("log")
    else:
        panel.locator_params(nbins=4)
        panel.ticklabel_format(axis="x", useOffset=False)
    for stress, value, colour in zip(stresses, values, _COLOURS, strict=True):
        panel.plot(x, stress, c=colour, label=_short(value))
    panel.set(xlabel=label, ylabel="nominal stress")


def across_ranges(
    family: FamilyModel, moduli: Mapping[str, Mapping[str, list[float]]], tests: Mapping[str, Curve]
) -> Figure:
    """A row for each parameter: its `moduli_across`, and these tests at its ends and its middle."""
    parameters, centre = family.family.parameters, family.centre
    ends = [centre | {p.name: value} for p in parameters for value in (p.low, p.high)]
    figure, axes = panels(len(parameters), 1 + len(tests), 3.2, 2.7)
    for column, (title, like) in enumerate(tests.items(), start=1):
        middle, *others = curves_of_members(family, [centre, *ends], like)
        for row, p in enumerate(parameters):
            stresses = [others[2 * row], middle, others[2 * row + 1]]
            _draw_curves(axes[row, column], like, stresses, [p.low, centre[p.name], p.high])
            axes[row, column].legend(
                title=plain(p.name), fontsize=8, title_fontsize=8, handlelength=1.2
            )
        axes[0, column].set_title(title[0].upper() + title[1:], fontsize=10)
    for row, parameter in zip(axes, parameters, strict=True):
        _draw_moduli(row[0], parameter, moduli[parameter.name])
    axes[0, 0].set_title("Small-strain moduli", fontsize=10)
    for panel in axes.flat:
        panel.grid(c="0.92")
    return figure
