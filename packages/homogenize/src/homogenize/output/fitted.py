"""What `homogenize fit` prints and writes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from matplotlib.figure import Figure

from homogenize.fitting.inference import CONFIDENCE
from homogenize.fitting.result import Fit, FittedTest
from homogenize.fitting.units import pascals_in
from rve_contracts.frontend.drawing import SUBSCRIPTS, panels, plain
from rve_mechanics.tensors import COMPONENTS

HEADER = "# Written by homogenize fit"
_MOST_PANELS, _MOST_MARKS = 12, 400


def as_text(fit: Fit) -> str:
    width = max(8, *(len(constant.name) for constant in fit.constants))
    lines = [f"{'Constant':<{width}}  {'Value':>12}  {100 * CONFIDENCE:g} % interval"]
    for each in fit.constants:
        notes = [
            "" if each.fixed else "not fixed by the tests",
            each.bound and f"on its {each.bound} bound",
        ]
        interval = f"{each.interval[0]:.4g} to {each.interval[1]:.4g}"
        row = f"{each.name:<{width}}  {each.value:>12.5g}  {interval:<24}"
        lines.append((row + ", ".join(filter(None, notes))).rstrip())
    if fit.unit:
        lines += [f"Moduli and stresses are taken to be in {fit.unit}, as those of the tests are."]
    lines += ["", "Misfit, in percent of each test's peak stress:"]
    lines += [
        f"  {t.test.title}: {t.misfit:.2g} %  (worst {t.errors.max():.2g} %)" for t in fit.tests
    ]
    return "\n".join(lines)


def study_text(fit: Fit, study: Mapping[str, Any], output: Path) -> str:
    """The `study` with the fitted values in place of its ranges."""
    tables = {name: dict(table) for name, table in study.items() if table}
    phases = tables.setdefault("phases", {})
    for name, keys in fit.summary()["phases"].items():
        phases[name] = phases.get(name, {}) | keys
    for table in (tables.get("cell", {}), tables.get("loads", {})):
        if "file" in table and Path(table["file"]).exists():
            table["file"] = Path(
                os.path.relpath(table["file"], output.absolute().parent)
            ).as_posix()
    use = "`equino run` builds its model" if "cell" in tables else "copy its phase into a study"
    unit = f" in {fit.unit}" if pascals_in(fit.unit) else ""
    return f"{HEADER}, with the fitted constants{unit}: {use}.\n\n{tomli_w.dumps(tables)}"


def _draw(panel: Any, fitted: FittedTest) -> None:
    test = fitted.test
    x, label = np.arange(1.0, len(test.F) + 1), "row"
    if test.test:
        x, label = test.F[:, test.driven], "amount of shear" if test.driven else "stretch"
    held = np.mean(np.abs(x - x[-1]) < 0.01 * abs(x[-1] - 1 + test.driven)) > 0.4
    if test.time is not None and (held or not test.test):
        x, label = test.time, "time"
        if held and len(later := x[x > 0]) and later[-1] > 30 * np.median(later):
            panel.set_xscale("log", nonpositive="mask")  # its rows are spread over decades
    some = slice(None, None, 1 + len(x) // _MOST_MARKS)
    for k in np.flatnonzero(test.measured.any(axis=0)):
        colour, name = f"C{0 if test.test else k}", f"P{COMPONENTS[k]}".translate(SUBSCRIPTS)
        panel.plot(
            x[some],
            test.stress[some, k],
            "o",
            ms=3.5,
            mfc="none",
            mew=0.7,
            c="0.3" if test.test else colour,
        )
        panel.plot(x, fitted.stress[:, k], c=colour, lw=1.5, label=name)
    if not test.test:
        panel.legend(fontsize=7, ncols=3, handlelength=1, columnspacing=0.8)
    unit = f" ({plain(test.unit)})" if test.unit else ""
    panel.set(xlabel=label, ylabel=f"{'true' if test.true else 'nominal'} stress{unit}")
    kind = f"{test.test}, " if test.test else ""
    panel.set_title(f"{plain(test.title)[-40:]}\n{kind}misfit {fitted.misfit:.2g} %", fontsize=10)
    panel.locator_params("y" if panel.get_xscale() == "log" else "both", nbins=5)
    panel.grid(c="0.92")


def figure_of(fit: Fit) -> Figure:
    """Each test, or the dozen that fit worst: rings are measured, and lines fitted."""
    shown = fit.tests
    if len(shown) > _MOST_PANELS:
        shown = sorted(shown, key=lambda fitted: -fitted.misfit)[:_MOST_PANELS]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    figure, axes = panels(-(-len(shown) // columns), columns, 4.2, 3.5)
    for panel, fitted in zip(axes.flat, shown, strict=False):
        _draw(panel, fitted)
    for panel in axes.flat[len(shown) :]:
        panel.remove()
    figure.suptitle("Rings are measured, and lines are fitted", fontsize=10)
    return figure
