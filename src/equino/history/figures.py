"""The pictures of the datasheet of a model with history."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from equino.history.loops import Loop
from equino.history.scoring import PathScore
from equino.report.figures import CellPictures
from homogenize import HistoryModel
from rve_contracts.frontend.drawing import draw_field, grid, panels, plain
from rve_contracts.solved import Solved
from rve_contracts.tables import rows_of_paths
from rve_mechanics.stresses import cauchy, kirchhoff_deviator, von_mises
from rve_mechanics.tensors import VOIGT

_POINTS = {"marker": "o", "ls": "", "ms": 3.5, "mfc": "none", "mew": 0.9}


def loops(tests: list[Loop], solved: Solved) -> Figure:
    """Each test's nominal stress, with the finite elements of `solved` on it."""
    figure, axes = panels(1, len(tests), 3.3, 3.1)
    for panel, test, rows in zip(axes[0], tests, rows_of_paths(solved.path), strict=True):
        curve, driven = test.curve, (slice(None), *test.curve.driven)
        x, label = curve.F[driven], "stretch" if curve.driven == (0, 0) else "amount of shear"
        if x[-1] == x[-2]:  # it is held
            x, label = np.append(np.nan, test.history.time), "time"
            panel.set_xscale("log")
        panel.plot(x, curve.P[driven], c="C0", label="model")
        points = (curve.axes.T @ solved.mean_stress[rows] @ curve.axes)[driven]
        panel.plot(x[1:], points, c="k", label="finite elements", **_POINTS)
        panel.set(title=test.title, xlabel=label)
        panel.grid(alpha=0.3)
    axes[0, 0].set_ylabel("nominal stress")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def dynamic_moduli(constants: dict[str, Any]) -> Figure:
    figure, axes = panels(1, 2, 4.6, 3.0)
    for panel, part in zip(axes[0], ("storage", "loss"), strict=True):
        for name, style in (("E1", "-"), ("E3", "-"), ("G12", "-"), ("G23", "--")):
            panel.loglog(constants["frequency"], constants[part][name], style, label=name)
        panel.set(xlabel="cycles per unit of time", ylabel=f"{part} modulus")
        panel.grid(alpha=0.3)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def along_paths(scores: list[PathScore], solved: Solved) -> Figure:
    """The deviator on the worst path, the errors on all, and the estimate against its error."""
    figure, ((stresses, errors, estimate),) = panels(1, 3, 4.0, 3.4)
    worst = max(scores, key=lambda score: score.errors["law_deviatoric"].max())
    F, steps = solved.load[worst.rows], np.arange(1, len(worst.rows) + 1)
    found, true = (kirchhoff_deviator(F, P) for P in (worst.stress, solved.mean_stress[worst.rows]))
    for k, (i, j) in enumerate(VOIGT):
        stresses.plot(steps, found[:, i, j], c=f"C{k}", label=f"{i + 1}{j + 1}")
        stresses.plot(steps, true[:, i, j], c=f"C{k}", **_POINTS)
    stresses.set(xlabel="step", ylabel="deviatoric Kirchhoff stress", title="The worst test path")
    stresses.legend(ncols=3, fontsize=8)
    for score in scores:
        for k, name in enumerate(("eps_P", "law_deviatoric")):
            errors.semilogy(
                1 + np.arange(len(score.rows)), 100 * score.errors[name], c=f"C{k}", lw=0.8
            )
        estimate.loglog(100 * score.estimated, 100 * score.estimate, ".", c="C0", ms=3)
    errors.set(xlabel="step", ylabel="% of the path's peak", title="Errors")
    errors.legend(["stress field", "mean deviatoric stress"], fontsize=8)
    span = np.array(estimate.get_xlim())
    for factor in (1 / 3, 1, 3):
        estimate.plot(span, factor * span, "k-" if factor == 1 else "k:", lw=0.8)
    estimate.set(xlabel="error of the field, %", ylabel="its estimate, %", title="The estimate")
    return figure


def worst_fields(model: HistoryModel, scores: list[PathScore], solved: Solved) -> Figure:
    """Von Mises stress and the internal variables, in the state with the largest error of P."""
    worst = max(scores, key=lambda score: score.errors["eps_P"].max())
    step, composite = int(worst.errors["eps_P"].argmax()), solved.composite
    found = model.fields(solved.load[worst.rows[step]], worst.state[step])
    for state in solved.replay(worst.rows[: step + 1]):
        F, P, internal = state
    pairs = {"von Mises stress": (von_mises(cauchy(F, P)), von_mises(cauchy(found.F, found.P)))}
    for name, values in composite.internal_fields(internal).items():
        pairs[plain(name.replace("_", " "))] = values, found.internal[name]
    figure, axes = grid(len(pairs), 3, (3.5, 2.8), (0.05, 0.95, 0.1, 0.35))
    section, means = CellPictures(composite).section, composite.quadrature.element_means
    for row, (name, (true, guess)) in zip(axes, pairs.items(), strict=True):
        limits = means(true)[section.elements].min(), means(true)[section.elements].max()
        draw_field(row[0], section, means(true), f"{name}, finite elements", False, clim=limits)
        draw_field(row[1], section, means(guess), "model", clim=limits)
        draw_field(row[2], section, means(np.abs(true - guess)), "absolute error", cmap="magma")
    return figure
