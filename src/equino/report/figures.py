"""The figures of the reports."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from equino.metrics.scoring import Scores
from homogenize import Model
from rve_contracts.composite import Composite
from rve_contracts.frontend.drawing import SUBSCRIPTS, draw_field, draw_phases, grid, panels
from rve_contracts.frontend.solid_view import draw_solid, is_solid
from rve_contracts.solved import Solved
from rve_mechanics.section import Section, typical_section
from rve_mechanics.tensors import COMPONENTS, Floats, Integers, green_strain, polar
from rve_reduced.files.snapshots import columns_of, snapshot_fields
from rve_reduced.local_modes import blocks

_MARGINS = 0.9, 0.2, 0.55, 0.3


def _plain_decades(*axes: Any) -> None:
    """Label logarithmic axes with plain numbers. Matplotlib's formulas take most of a second."""
    for axis in axes:
        low, high = axis.get_view_interval()
        decades = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))
        axis.set_major_locator(decades if high > 8 * low else MaxNLocator(5))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())


class CellPictures:
    """Pictures on one section of a cell."""

    def __init__(self, composite: Composite) -> None:
        self.composite = composite

    @cached_property
    def _points(self) -> Integers:
        """Those in the elements of the section. A large cell is evaluated nowhere else."""
        return self.composite.quadrature.points_in(np.sort(self.section.elements))

    def _by_element(self, values: Floats) -> Floats:
        """The means (e,) of values at those points."""
        quadrature, count = self.composite.quadrature, len(self.composite.phase)
        elements, weights = quadrature.element_of(self._points), quadrature.weights[self._points]
        return np.bincount(elements, weights * values, count) / quadrature.element_volumes

    def _stresses(self, model: Model, solved: Solved, state: int) -> tuple[Floats, Floats]:
        """Those of the finite elements and of the model, at those points."""
        points, load = self._points, solved.load[state]
        true = snapshot_fields(solved, columns_of(solved, np.array([state])), points).stress(points)
        strain = model.nets.strain(load[None])
        a, b = model.nets.fluctuation(strain).T, model.nets.stress(strain).T
        found = model.stored.local_modes.combined(a, b).near(points)
        modal = np.concatenate([found.stress(points[some]) for some in blocks(len(points))])
        R = polar(load)[0]
        return R @ true.reshape(-1, 3, 3), R @ modal.reshape(-1, 3, 3)

    @cached_property
    def section(self) -> Section:
        composite = self.composite
        volumes = composite.quadrature.element_volumes
        return typical_section(composite.cell.layout, composite.phase, volumes)

    def _places(self, model: Model) -> tuple[Floats, Floats]:
        """The selected and the drawn points, projected on the section."""
        places = self.composite.quadrature.positions(model.stored.sample_points)[
            :, self.section.axes
        ]
        selected = model.stored.sample_rank >= 0
        return places[selected], places[~selected]

    def cell(self, model: Model | None = None) -> Figure:
        """The phases and the mesh, and beside them the points of a model. Or a solid in 3D."""
        figure, axes = panels(1, 2, 5.9, 4.4) if model else panels(1, 1, 4.8, 3.4)
        composite, names = self.composite, list(self.composite.materials)
        if not model and is_solid(composite.cell.layout):
            figure, ((panel,),) = panels(1, 1, 4.4, 4.2)
            fractions = np.array(list(composite.phase_fractions.values()))
            draw_solid(panel, composite.cell.layout, composite.phase, names, fractions)
            return figure
        for k, panel in enumerate(axes[0]):
            draw_phases(panel, self.section, self.composite.phase, names, edges=not k)
        if model:
            panel, (selected, drawn) = axes[0, 1], self._places(model)
            marks = [panel.plot(*selected.T, "o", c="crimson", ms=4, label="selected")[0]]
            if len(drawn):
                marks += panel.plot(*drawn.T, ".", c="k", ms=2.5, label="others")
            panel.legend(handles=marks, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return figure

    def fields(
        self, model: Model, scores: Scores, which: int, predicted: Floats | None = None
    ) -> Figure:
        """Reference, prediction and error of P₁₁, P₂₂ and P₃₃ in one scored state.

        `predicted` (m, 3, 3) is the model's stress there, or one to show in its place.
        """
        solved, state = scores.reference.solved, int(scores.reference.states[which])
        reference, modal = self._stresses(model, solved, state)
        predicted = modal if predicted is None else predicted[self._points]
        figure, axes = grid(3, 3, (3.5, 2.8), (0.05, 0.95, 0.1, 0.35))
        selected, _ = self._places(model)
        for k, row in enumerate(axes):
            name = f"P{k + 1}{k + 1}".translate(SUBSCRIPTS)
            true, guess = reference[:, k, k], predicted[:, k, k]
            left, middle, error = map(self._by_element, (true, guess, np.abs(true - guess)))
            limits = left[self.section.elements].min(), left[self.section.elements].max()
            draw_field(row[0], self.section, left, f"{name}, finite elements", False, clim=limits)
            draw_field(row[1], self.section, middle, f"{name}, model", clim=limits)
            draw_field(row[2], self.section, error, f"{name}, absolute error", cmap="magma")
            row[2].plot(
                *selected.T, "o", mec="c", mfc="none", ms=3, mew=0.6, scalex=False, scaley=False
            )
        return figure


def ranked(scores: Scores) -> dict[str, int]:
    """The places of the best, the median and the worst state by ε_P."""
    order = np.argsort(scores.eps_P).tolist()
    return {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}


def parity(sets: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """Predicted against solved P̄, component by component, for each named set of states."""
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
    """States (n, 3, 3) in three planes of Ē. The first set is the background."""
    figure, axes = grid(1, 3, (3.6, 3.3), (0.85, 0.15, 0.55, 0.45))
    for panel, (x, y) in zip(axes[0], ((0, 1), (2, 3), (4, 5)), strict=True):
        for k, (name, F) in enumerate(sets.items()):
            E = green_strain(F) / np.sqrt([1, 1, 1, 2, 2, 2])
            style = {"ms": 4, "c": f"C{k - 1}"} if k else {"ms": 2, "c": "0.75"}
            panel.plot(E[:, x], E[:, y], ".o+"[k], label=name, mfc="none" if k else None, **style)
        names = [f"E{ij}".translate(SUBSCRIPTS) for ij in (11, 22, 33, 12, 13, 23)]
        panel.set(xlabel=names[x], ylabel=names[y])
        panel.locator_params(nbins=5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper center", ncols=3)
    return figure


def learning(model: Model) -> Figure:
    """ε_Pq as training went, in total and by component."""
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
    """The estimate against the true error, and the error against the number of solved paths."""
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
            axes[0, 1].semilogy(
                counts, [max(row[key] or np.nan, 1e-6) for row in by_paths], style, label=name
            )
        axes[0, 1].set(xlabel="solved paths", ylabel="%", xticks=counts)
    _plain_decades(axes[0, 0].xaxis, *(panel.yaxis for panel in axes[0]))
    for panel in axes[0]:
        panel.legend()
    return figure


def stability(model: Model, ellipticity: Floats, limits: Floats) -> Figure:
    """The estimate and the ellipticity over the range, by the extreme principal stretches."""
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


honesty = estimate_quality  # its released name
