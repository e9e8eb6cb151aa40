"""The table that `homogenize fit` prints, and the files that it writes."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from matplotlib.figure import Figure

from equino_fit.inference import CONFIDENCE
from equino_fit.measurement import Measurement
from equino_fit.result import Fit, FittedTest
from equino_fit.units import pascals_in
from rve_contracts.files.kinds import matching, unedited, with_checksum
from rve_contracts.files.outputs import check_output, write_text
from rve_contracts.frontend.drawing import SUBSCRIPTS, check_picture, panels, plain, save
from rve_mechanics.tensors import COMPONENTS, Floats

HEADER = "# Written by homogenize fit"
_STUDY = unedited(matching("from a fit", HEADER.encode()))
_RESULT = matching("from a fit", rb'\{\s+"constants": \{.{,100000}"intervals": .*"on_bound": ')
_PLOT = "plot of a fit"
_MOST_PANELS, _MOST_MARKS = 12, 400
_RINGS = {"ls": "", "marker": "o", "ms": 3.5, "mfc": "none", "mew": 0.7}
_ABSCISSAS = {"flow": "plastic strain", "relaxation": "time (s)", "dma": "frequency (Hz)"}


def as_text(fit: Fit) -> str:
    """Return the table of the fitted constants, and the misfit of each test."""
    width = max(8, *(len(constant.name) for constant in fit.constants))
    lines = [f"{'Constant':<{width}}  {'Value':>12}  {100 * CONFIDENCE:g} % interval"]
    phases = fit.subject.family.constants(fit.values)
    for each, parameter in zip(fit.constants, fit.subject.family.parameters, strict=True):
        notes = ["" if each.fixed else "not fixed by the tests"]
        notes.append(each.bound and f"on its {each.bound} bound")
        match parameter.place:
            case "plastic", row, 0:
                strain = phases[parameter.phase]["plastic"][row][1]
                notes.insert(0, f"at a plastic strain of {strain:g}")
        interval = f"{each.interval[0]:.4g} to {each.interval[1]:.4g}"
        line = f"{each.name:<{width}}  {each.value:>12.5g}  {interval:<24}"
        lines.append((line + ", ".join(filter(None, notes))).rstrip())
    if fit.unit:
        lines += [f"Moduli and stresses are taken to be in {fit.unit}, as those of the tests are."]
    lines += ["", "Misfit, in percent of each test's peak stress:"]
    lines += [
        f"  {t.test.title}: root mean square {t.misfit:.3g} %, mean {t.errors.mean():.3g} %, "
        f"worst {t.errors.max():.3g} %"
        for t in fit.tests
    ]
    return "\n".join(lines)


def study_text(fit: Fit, study: Mapping[str, Any], output: Path) -> str:
    """Return the `study` as TOML for the file `output`, with fitted values in place of ranges."""
    tables = {name: dict(table) for name, table in study.items() if table}
    phases = tables.setdefault("phases", {})
    for name, keys in fit.summary()["phases"].items():
        phases[name] = phases.get(name, {}) | keys
    for table in (tables.get("cell", {}), tables.get("loads", {})):
        if "file" in table and Path(table["file"]).exists():
            relative = os.path.relpath(table["file"], output.absolute().parent)
            table["file"] = Path(relative).as_posix()
    use = "`equino run` builds its model" if "cell" in tables else "copy its phase into a study"
    unit = f" in {fit.unit}" if pascals_in(fit.unit) else ""
    return f"{HEADER}, with the fitted constants{unit}: {use}.\n\n{tomli_w.dumps(tables)}"


def _abscissa(test: Measurement) -> tuple[Floats, str, bool]:
    """Return the abscissa of a test, its label, and whether its scale is logarithmic."""
    if test.abscissa is not None:
        return test.abscissa, _ABSCISSAS[test.kind], test.holds_moduli
    x, label = np.arange(1.0, len(test.F) + 1), "row"
    if test.test:
        x, label = test.F[:, test.driven], "amount of shear" if test.driven else "stretch"
    if test.test and not test.is_standard:  # over the stretch that changes more
        axis = int(np.ptp(test.F[:, 4]) > np.ptp(x))
        x, label = test.F[:, 4 * axis], f"stretch along axis {axis + 1}"
    held = np.mean(np.abs(x - x[-1]) < 0.01 * abs(x[-1] - 1 + test.driven)) > 0.4
    if test.time is None or (test.test and not held):
        return x, label, False
    later = test.time[test.time > 0]  # its rows may be spread over decades
    return test.time, "time", bool(held and len(later) and later[-1] > 30 * np.median(later))


def _name_of(test: Measurement, component: int) -> str:
    """Return the name of one column of a test's stress."""
    if test.kind == "dma":
        return "storage" if component == test.driven else "loss"
    return f"{'σ' if test.true else 'P'}{COMPONENTS[component]}".translate(SUBSCRIPTS)


def _draw(panel: Any, fitted: FittedTest) -> None:
    """Draw the measured and the fitted stresses of one test in a panel."""
    test, (x, label, logarithmic) = fitted.test, _abscissa(fitted.test)
    some, components = slice(None, None, 1 + len(x) // _MOST_MARKS), test.measured.any(axis=0)
    several = components.sum() > 1 or not test.test
    for number, k in enumerate(np.flatnonzero(components).tolist()):
        colour, name = f"C{number if test.test else k}", _name_of(test, k) if several else None
        panel.plot(x[some], test.stress[some, k], **_RINGS, c=colour if several else "0.3")
        panel.plot(x, fitted.stress[:, k], c=colour, lw=1.5, label=name)
    if test.left_out is not None and len(test.left_out) and label not in ("time", "row"):
        rows = test.left_out[:: 1 + len(test.left_out) // _MOST_MARKS]
        panel.plot(*rows.T, "o", ms=3.5, mew=0, c="0.75", zorder=1.9, label="left out")
    if panel.get_legend_handles_labels()[1]:
        panel.legend(fontsize=7, ncols=3, handlelength=1, columnspacing=0.8)
    if logarithmic:
        panel.set_xscale("log", nonpositive="mask")
    quantity = f"{'true' if test.true else 'nominal'} stress"
    if test.holds_moduli:
        quantity = "shear modulus" if test.driven else "modulus"
        moduli = test.stress[:, test.driven]
        if np.nanmax(moduli) > 10 * np.nanmin(moduli):
            panel.set_yscale("log", nonpositive="mask")
    panel.set(xlabel=label, ylabel=quantity + (f" ({plain(test.unit)})" if test.unit else ""))
    kind = f"{test.test}, " if test.test else ""
    title = f"{plain(test.title)[-40:]}\n{kind}RMS misfit {fitted.misfit:.3g} %"
    panel.set_title(title, fontsize=10)
    for axis in (panel.xaxis, panel.yaxis):
        if axis.get_scale() == "linear":
            axis.get_major_locator().set_params(nbins=5)
    panel.grid(c="0.92")


def figure_of(fit: Fit) -> Figure:
    """Draw each test, or the dozen that fit worst. Rings are measured, and lines are fitted."""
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


def result_files(output: Path, *inputs: Path) -> tuple[Path, Path, Path]:
    """Return the study, the picture and the JSON file that a fit writes for `-o output`.

    Raises InputError if one would replace a user's file, or one of the `inputs`.
    """
    study = output if output.suffix.lower() == ".toml" else output / "fitted.toml"
    picture, result = study.with_suffix(".png"), study.with_suffix(".json")
    check_output(study, *inputs, kind=_STUDY)
    check_picture(picture, *inputs, subject=_PLOT)
    check_output(result, *inputs, kind=_RESULT)
    return study, picture, result


def write_results(fit: Fit, study: Mapping[str, Any], files: tuple[Path, Path, Path]) -> None:
    """Write the `result_files` of a fit. `study` has the tables of the study that was fitted."""
    fitted_study, picture, result = files
    save(figure_of(fit), picture, _PLOT)
    write_text(fitted_study, with_checksum(study_text(fit, study, fitted_study), "# "))
    write_text(result, json.dumps(fit.summary(), indent=2) + "\n")
