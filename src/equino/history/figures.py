"""The figures in the report of a model with history."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from equino.history.scoring import PathScore
from equino.report.cell_pictures import CellPictures
from equino.report.sheet_figures import MODULUS_STYLES, abscissa
from homogenize import Curve
from rve_contracts.frontend.drawing import panels, plain
from rve_contracts.solved import Solved
from rve_contracts.tables import rows_of_paths
from rve_mechanics.stresses import cauchy, kirchhoff_deviator, von_mises
from rve_mechanics.tensors import VOIGT

_POINTS = {"marker": "o", "ls": "", "ms": 3.5, "mfc": "none", "mew": 0.9}


def loops(tests: dict[str, Curve], solved: Solved) -> Figure:
    """Draw the nominal stress of each test, with the finite elements of `solved` as points."""
    figure, axes = panels(1, len(tests), 3.3, 3.1)
    for panel, title, rows in zip(axes[0], tests, rows_of_paths(solved.path), strict=True):
        curve, x = tests[title], abscissa(panel, tests[title])
        panel.plot(x, curve.P[:, *curve.driven], c="C0", label="model")
        points = (curve.axes.T @ solved.mean_stress[rows] @ curve.axes)[:, *curve.driven]
        panel.plot(x[1:], points, c="k", label="finite elements", **_POINTS)
        panel.set_title(title)
        panel.grid(alpha=0.3)
    axes[0, 0].set_ylabel("nominal stress")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def dynamic_moduli(constants: dict[str, Any]) -> Figure:
    """Draw the storage and loss moduli of `elastic_constants` over the frequency."""
    figure, axes = panels(1, 2, 4.6, 3.0)
    for panel, part in zip(axes[0], ("storage", "loss"), strict=True):
        for name, style in MODULUS_STYLES.items():
            panel.loglog(constants["frequency"], constants[part][name], style, label=name)
        panel.set(xlabel="cycles per unit of time", ylabel=f"{part} modulus")
        panel.grid(alpha=0.3)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def along_paths(scores: list[PathScore], solved: Solved) -> Figure:
    """Draw the deviator on the worst path, the errors on all paths, and the error estimate."""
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
        steps = np.arange(1, len(score.rows) + 1)
        errors.semilogy(steps, 100 * score.errors["eps_P"], c="C0", lw=0.8)
        errors.semilogy(steps, 100 * score.errors["law_deviatoric"], c="C1", lw=0.8)
        estimate.loglog(100 * score.estimated, 100 * score.estimate, ".", c="C0", ms=3)
    errors.set(xlabel="step", ylabel="% of the path's peak", title="Errors")
    errors.legend(["stress field", "mean deviatoric stress"], fontsize=8)
    span = np.array(estimate.get_xlim())
    for factor in (1 / 3, 1, 3):
        estimate.plot(span, factor * span, "k-" if factor == 1 else "k:", lw=0.8)
    estimate.set(xlabel="error of the field, %", ylabel="its estimate, %", title="The estimate")
    return figure


def worst_fields(scores: list[PathScore], solved: Solved) -> Figure:
    """Draw the von Mises stress and the internal variables, where the error of P is largest."""
    worst = max(scores, key=lambda score: score.errors["eps_P"].max())
    step, pictures = int(worst.errors["eps_P"].argmax()), CellPictures(solved.composite)
    found = worst.model.fields(solved.load[worst.rows[step]], worst.state[step])
    for state in solved.replay(worst.rows[: step + 1]):
        F, P, internal = state
    pairs = {"von Mises stress": (von_mises(cauchy(F, P)), von_mises(cauchy(found.F, found.P)))}
    for name, values in solved.composite.internal_fields(internal).items():
        pairs[plain(name.replace("_", " "))] = values, found.internal[name]
    return pictures.compare({n: np.array(pair)[:, pictures.points] for n, pair in pairs.items()})
