"""The diagnostic figures of an elastic model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from equino.metrics.scoring import Scores
from equino.report.cell_pictures import CellPictures
from homogenize import Model
from rve_contracts.frontend.drawing import SUBSCRIPTS, grid
from rve_contracts.solved import Solved
from rve_mechanics.tensors import COMPONENTS, MANDEL_WEIGHTS, Floats, green_strain, polar
from rve_reduced.files.snapshots import columns_of, snapshot_fields
from rve_reduced.local_modes import blocks

_MARGINS = 0.9, 0.2, 0.55, 0.3  # left, right, below and above a panel, in inches


def _plain_decades(*axes: Any) -> None:
    """Label logarithmic axes with plain numbers. Matplotlib's formulas take most of a second."""
    for axis in axes:
        low, high = axis.get_view_interval()
        decades = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
        axis.set_major_locator(decades if high > 8 * low else MaxNLocator(5))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())


def _stress_fields(pictures: CellPictures, model: Model, solved: Solved, state: int) -> Figure:
    """Draw P₁₁, P₂₂ and P₃₃ of the finite elements and of the model, in one solved state."""
    points, load = pictures.points, solved.load[state]
    true = snapshot_fields(solved, columns_of(solved, np.array([state])), points).stress(points)
    a, b = model.coefficients(load[None])
    found = model.stored.local_modes.combined(a.T, b.T).near(points)
    modal = np.concatenate([found.stress(points[some]) for some in blocks(len(points))])
    both = polar(load)[0] @ np.reshape([true, modal], (2, -1, 3, 3))
    fields = {f"P{k + 1}{k + 1}".translate(SUBSCRIPTS): both[..., k, k] for k in range(3)}
    return pictures.compare(fields, _loss_points(model, solved)[0])


def _loss_points(model: Model, solved: Solved) -> tuple[Floats, Floats]:
    """Return the positions (q, 3) of the selected points of the loss, and of its other points."""
    positions = solved.composite.quadrature.positions(model.stored.sample_points)
    selected = model.stored.sample_rank >= 0
    return positions[selected], positions[~selected]


def model_figures(model: Model, snapshots: Solved, scores: Scores | None) -> dict[str, Any]:
    """Return the figures for the macro `model_plates` of the template `model.html`."""
    pictures, reached = CellPictures(snapshots.composite), snapshots.converged
    states = {"unsupervised": model.training.load, "snapshots": snapshots.load[reached]}
    means = {"snapshots": (snapshots.mean_stress[reached], model.stress(states["snapshots"]))}
    fields = {}
    if scores and len(order := np.argsort(scores.eps_P)):
        test, scored = scores.reference.solved, scores.reference.states
        states["test"], means["test"] = test.load[scored], (test.mean_stress[scored], scores.stress)
        ranked = {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}
        for name, k in ranked.items():
            fields[name] = 100 * scores.eps_P[k], _stress_fields(pictures, model, test, scored[k])
    return {
        "cell": pictures.loss_points(*_loss_points(model, snapshots)),
        "paths": strain_space(states),
        "learning": learning(model),
        "parity": parity(means),
        "fields": fields,
    }


def parity(sets: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """Draw the predicted against the solved P̄, by component, for each named set of states."""
    figure, axes = grid(3, 3, (3.3, 2.8), (0.85, 0.15, 0.55, 0.3))
    for k, panel in enumerate(axes.flat):
        for (name, (reference, predicted)), mark in zip(sets.items(), "o+", strict=False):
            x, y = reference.reshape(-1, 9)[:, k], predicted.reshape(-1, 9)[:, k]
            panel.plot(x, y, mark, ms=4, mfc="none", label=name)
        panel.axline((0, 0), slope=1, c="0.6", lw=0.8, zorder=0)
        panel.set_title(f"mean P{COMPONENTS[k]}".translate(SUBSCRIPTS), fontsize=10, y=1)
        panel.locator_params(nbins=4)
        panel.ticklabel_format(scilimits=(-2, 4))
    axes[0, 0].legend(loc="upper left")
    axes[2, 1].set_xlabel("finite elements")
    axes[1, 0].set_ylabel("model")
    return figure


def strain_space(sets: Mapping[str, Floats]) -> Figure:
    """Draw sets of states (n, 3, 3) in three planes of Ē. The first set is the background."""
    figure, axes = grid(1, 3, (3.6, 3.3), (0.85, 0.15, 0.55, 0.45))
    for panel, (x, y) in zip(axes[0], ((0, 1), (2, 3), (4, 5)), strict=True):
        for k, (name, F) in enumerate(sets.items()):
            E = green_strain(F) / MANDEL_WEIGHTS
            style = {"ms": 4, "c": f"C{k - 1}"} if k else {"ms": 2, "c": "0.75"}
            panel.plot(E[:, x], E[:, y], ".o+"[k], label=name, mfc="none" if k else None, **style)
        names = [f"E{ij}".translate(SUBSCRIPTS) for ij in (11, 22, 33, 12, 13, 23)]
        panel.set(xlabel=names[x], ylabel=names[y])
        panel.locator_params(nbins=5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=3)
    return figure


def learning(model: Model) -> Figure:
    """Draw the loss ε_Pq over the course of the training, in total and by component."""
    history = model.training.history
    figure, axes = grid(1, 2, (5.2, 3.3), _MARGINS)
    x, percent = history[:, 0], np.maximum(100 * history[:, 1:], 1e-14)
    axes[0, 0].semilogy(x, percent[:, 0], "k.-")
    for ij, curve in zip(COMPONENTS, percent.T[1:], strict=True):
        axes[0, 1].semilogy(x, curve, label=f"P{ij}".translate(SUBSCRIPTS), lw=1)
    axes[0, 1].legend(ncols=3, fontsize=8)
    for panel, title in zip(axes[0], ("all components", "each component"), strict=True):
        panel.set(ylabel="ε_Pq in %", title=title)
        _plain_decades(panel.yaxis)
        if model.training.adam_steps is not None:
            panel.axvline(model.training.adam_steps, c="0.6", ls="--", lw=0.8)
            panel.set_xlabel("step: Adam, and L-BFGS from the dashed line")
        else:
            panel.set(xlabel="degree of the last layer's polynomials", xticks=x)
    return figure


def estimate_quality(scores: Scores, by_paths: Sequence[Mapping[str, float]]) -> Figure:
    """Draw the estimate against the true error, and the error against the number of paths."""
    figure, axes = grid(1, 1 + bool(by_paths), (5.2, 3.8), _MARGINS)
    true, estimate = (np.clip(100 * x, 1e-6, 1e4) for x in (scores.eps_P, scores.estimate))
    estimate[np.isinf(scores.estimate)] = np.nan
    line = np.array([0.7 * true.min(), 1.4 * true.max()])
    axes[0, 0].fill_between(line, line / 3, line * 3, color="0.92", label="within a factor of 3")
    axes[0, 0].loglog(line, line, c="0.6", lw=0.8)
    axes[0, 0].loglog(true, estimate, "o", ms=4, mfc="none", label="test states")
    axes[0, 0].set(xlabel="true ε_P in %", ylabel="estimate in %")
    if by_paths:
        counts = [row["paths"] for row in by_paths]
        names = {"eps_P_worst": "worst ε_P", "eps_P": "mean ε_P", "estimate": "mean estimate"}
        for (key, name), style in zip(names.items(), ("s-", "o-", "k:"), strict=True):
            errors = [max(row[key] or np.nan, 1e-6) for row in by_paths]
            axes[0, 1].semilogy(counts, errors, style, label=name)
        axes[0, 1].set(xlabel="solved paths", ylabel="%", xticks=counts)
    _plain_decades(axes[0, 0].xaxis, *(panel.yaxis for panel in axes[0]))
    for panel in axes[0]:
        panel.legend()
    return figure


def stability(model: Model, ellipticity: Floats, limits: Floats) -> Figure:
    """Draw the estimate and the ellipticity over the range, by the extreme principal stretches.

    `ellipticity` belongs to the first states of the model's survey. `limits` (paths, 3, 3) are the
    stretches at which solved paths ended early, or NaN.
    """
    figure, axes = grid(1, 2, (5.2, 3.8), (0.8, 0.5, 0.55, 0.3))
    least, _, most = np.linalg.eigvalsh(model.training.survey).T
    estimate = np.clip(100 * model.training.estimate, 1e-6, 1e4)
    order, count = np.argsort(estimate), len(ellipticity)
    dots = axes[0, 0].scatter(least[order], most[order], 8, estimate[order], norm="log")
    _plain_decades(figure.colorbar(dots, label="error estimate in %").ax.yaxis)
    dots = axes[0, 1].scatter(least[:count], most[:count], 12, ellipticity, cmap="cividis")
    figure.colorbar(dots, label="least eigenvalue of the acoustic tensor")
    lost = np.flatnonzero(ellipticity <= 0)
    ends = np.linalg.eigvalsh(limits[np.isfinite(limits).all(axis=(1, 2))])
    if len(lost):
        axes[0, 1].plot(least[lost], most[lost], "rx", label="ellipticity lost")
    if len(ends):
        axes[0, 1].plot(ends[:, 0], ends[:, 2], "m^", label="a solved path ended")
    if len(lost) or len(ends):
        axes[0, 1].legend()
    for panel in axes[0]:
        panel.set(xlabel="least principal stretch", ylabel="largest principal stretch")
    return figure
