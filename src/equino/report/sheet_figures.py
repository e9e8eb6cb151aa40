"""The figures of the datasheet: the standard tests, and the mode of buckling."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from equino.metrics.standard_tests import StandardTest
from homogenize import Curve
from rve_contracts.composite import Composite
from rve_contracts.files.onset import Onset
from rve_contracts.frontend.drawing import SUBSCRIPTS, panels, phase_colours
from rve_mechanics.section import Section, cut, typical_section
from rve_mechanics.tensors import Floats

MODULUS_STYLES = {"E1": "-", "E3": "-", "G12": "-", "G23": "--"}
"""The moduli that figures show, and the styles of their lines."""
_POINT: dict[str, Any] = {"ls": "", "marker": "o", "ms": 5.5, "mfc": "w", "mec": "k", "zorder": 3}
_LIMIT: dict[str, Any] = {"ls": "", "marker": "X", "ms": 8, "c": "crimson", "zorder": 4}
_MOST_POLYGONS = 40_000


def abscissa(panel: Any, curve: Curve) -> Floats:
    """Label a panel's x axis for a test, and return the x (n,) of each state.

    That is the stretch or the amount of shear. For a test that ends in a hold it is the time, on a
    logarithmic axis.
    """
    x = curve.F[:, *curve.driven]
    if curve.time is not None and x[-1] == x[-2]:
        panel.set(xlabel="time", xscale="log")
        return np.append(np.nan, curve.time[1:])
    panel.set_xlabel("stretch" if curve.driven == (0, 0) else "amount of shear")
    return x


def curves(tests: list[StandardTest]) -> Figure:
    """Draw the nominal stress of the tests that are `drawn`, with their finite-element points."""
    drawn = [test for test in tests if test.drawn]
    titles = list(dict.fromkeys("simple shear" if t.is_shear else t.title for t in drawn))
    figure, axes = panels(2, 2, 4.3, 2.9)
    figure.set_layout_engine("constrained", h_pad=0.08, w_pad=0.1)
    keys = {"the law": Line2D([], [], c="C0"), "finite elements": Line2D([], [], **_POINT)}
    for test in drawn:
        panel = axes.flat[titles.index("simple shear" if test.is_shear else test.title)]
        x, y = abscissa(panel, test.curve), test.curve.P[:, *test.curve.driven]
        colour = "C1" if test is drawn[-1] else "C0"
        stable = len(x) if test.limit is None else test.place_of(test.limit) + 1
        panel.plot(x[:stable], y[:stable], colour, label=test.title.removeprefix("simple shear "))
        panel.plot(x[stable - 1 :], y[stable - 1 :], colour, ls=":")
        panel.plot(*test.points.T, **_POINT)
        if test.limit is not None:
            near = slice(max(0, stable - 2), max(2, stable))  # it may lie just past the range
            stress = np.polyval(np.polyfit(x[near], y[near], 1), test.limit)
            panel.plot(test.limit, stress, **_LIMIT)
            keys["onset of buckling"] = Line2D([], [], **_LIMIT)
        if stable < len(x):
            keys["past it"] = Line2D([], [], c="C0", ls=":")
    for panel, title in zip(axes.flat, titles, strict=True):
        panel.set_ylabel("nominal stress")
        panel.set_title(title[0].upper() + title[1:], fontsize=11)
        panel.locator_params(nbins=5)
        panel.ticklabel_format(axis="x", useOffset=False)
        panel.grid(c="0.92")
        if title == "simple shear":
            panel.legend(fontsize=9)
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _spot(composite: Composite, onset: Onset) -> Floats | None:
    """Return the position (3,) of a mode that moves only a small part of the cell, or else None."""
    motion, volumes = np.linalg.norm(onset.mode, axis=1), composite.quadrature.element_volumes
    mesh = composite.cell.mesh
    moving = volumes[motion[mesh.elements].max(axis=1) > 0.2 * motion.max()].sum()
    return mesh.nodes[motion.argmax()] if moving < 0.05 * volumes.sum() else None


def _view(composite: Composite, onset: Onset, spot: Floats | None) -> tuple[Section, float]:
    """Return a section that holds the wave and its motion, and its level along the third axis.

    A side view of a plane cell is made of strips, each a twelfth of the cell wide.
    """
    mesh, volumes = composite.cell.layout, composite.quadrature.element_volumes
    motion = np.linalg.norm(onset.mode, axis=0) / np.linalg.norm(onset.mode)
    weight = motion + 2 * np.abs(onset.wave) / (np.abs(onset.wave).max() + 1e-300)
    across = int(weight.argmin()) if onset.wave.any() else int(np.argmin(composite.cell.edges))
    if mesh.dimension == 2 and across == 2:
        return typical_section(mesh, composite.phase, volumes), 0.0
    wanted = np.bincount(composite.phase, volumes) / composite.cell.volume
    low, high = composite.cell.box[:, across]
    views = []
    levels = low + (high - low) * np.linspace(0.053, 0.953, 10)
    if spot is not None:
        levels = np.clip([spot[across] + 1e-6 * (high - low)], levels[0], levels[-1])
    for level in levels:
        section, size = cut(mesh, across, level), np.delete(composite.cell.edges, across)
        if mesh.dimension == 2:
            size[1] = min(size[0] / 12, 0.3 / (abs(onset.wave[2]) + 1e-300))
            x = np.sort(section.polygons[..., 0])[:, [0, -1, -1, 0]]
            strips = np.dstack([x, np.broadcast_to([0, 0, size[1], size[1]], x.shape)])
            section = Section(section.axes, section.elements, strips)
        found = np.bincount(composite.phase[section.elements], section.areas, len(wanted))
        views.append((np.abs(np.sqrt(found / size.prod()) - np.sqrt(wanted)).sum(), section, level))
    return min(views, key=lambda view: view[0])[1:]


def _tiles(periods: Floats, wave: Floats, width: float, polygons: int) -> Floats:
    """Return the shifts (k, 2) of enough copies of a section to show one wavelength.

    There are at least two cells across, unless that takes too many `polygons`.
    """
    lengths = np.clip(2 * np.pi / (np.abs(wave) + 1e-300), 2 * width, 4 * width)
    lengths[np.abs(wave) < 0.2 * np.abs(wave).max() + 1e-300] = 2 * width
    counts = np.maximum(np.round(lengths / periods), 1).astype(int)
    while counts.prod() * polygons > _MOST_POLYGONS and counts.max() > 2:
        counts[counts.argmax()] -= 1
    return np.array(list(product(*map(range, counts)))) * periods


def mode(composite: Composite, onset: Onset) -> Figure:
    """Draw several cells, undeformed but for the mode of buckling, which is magnified."""
    spot, cell = _spot(composite, onset), composite.cell
    section, level = _view(composite, onset, spot)
    axes, nodes, k = section.axes, cell.layout.nodes, onset.wave
    corners = np.full((*section.polygons.shape[:2], 3), level)
    corners[..., axes] = section.polygons
    dimension, periodic = cell.layout.dimension, onset.mode * np.exp(-1j * nodes @ k)[:, None]
    nearest = KDTree(nodes[:, :dimension]).query(corners[..., :dimension])[1]
    v = (periodic[nearest] * np.exp(1j * corners @ k)[..., None])[..., axes]
    v = v * np.exp(-1j * np.angle(v.flat[np.abs(v).argmax()])) / (np.abs(v).max() + 1e-300)
    periods = np.array([cell.edges[a] or section.polygons[..., 1].max() for a in axes])
    shifts = _tiles(periods, k[axes], max(cell.edges), len(v))
    size = 0.45 / (np.linalg.norm(k) or 4 / max(cell.edges))
    if spot is not None:
        size = min(size, 0.02 * max(cell.edges))
    turns = np.exp(1j * shifts @ k[axes])[:, None, None, None]
    polygons = section.polygons + shifts[:, None, None] + size * (v * turns).real
    polygons = polygons.reshape(-1, *v.shape[1:])
    names = [f"X{a + 1} →".translate(SUBSCRIPTS) for a in axes]
    phases = np.tile(composite.phase[section.elements], len(shifts))
    if spot is not None:  # a close-up
        middle = np.where(np.array(cell.edges)[axes] > 0, spot[axes], 0.25 * max(cell.edges))
        near = np.abs(polygons.mean(axis=1) - middle).max(axis=1) < 0.25 * max(cell.edges)
        polygons, phases = polygons[near], phases[near]
    if np.ptp(polygons[..., 1]) > 1.2 * np.ptp(polygons[..., 0]):
        polygons, names = polygons[..., ::-1], names[::-1]
    colours = phase_colours(len(composite.materials))[phases]
    colours[:, :3] *= 0.92
    figure, ((panel,),) = panels(1, 1, 6.4, 3.6)
    panel.add_collection(PolyCollection(polygons, fc=colours, lw=0, antialiased=False))
    panel.autoscale_view()
    panel.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    panel.set(xlabel=names[0], ylabel=names[1])
    return figure
