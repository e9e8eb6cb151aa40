"""Pictures of a cell: its phases, and fields on one section through it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rve_contracts.composite import Composite
from rve_contracts.frontend.drawing import draw_field, draw_phases, grid, panels
from rve_contracts.frontend.solid_view import draw_solid, is_solid
from rve_mechanics.section import typical_section
from rve_mechanics.tensors import Floats

_RINGS: dict[str, Any] = {"mec": "c", "mfc": "none", "ms": 3, "mew": 0.6}


class CellPictures:
    """Pictures on a typical section of a cell.

    Attributes:
        section: the section.
        points: the integration points (k,) of the elements in the section. A large cell need be
            evaluated nowhere else.
    """

    def __init__(self, composite: Composite) -> None:
        self.composite, quadrature = composite, composite.quadrature
        layout = composite.cell.layout
        self.section = typical_section(layout, composite.phase, quadrature.element_volumes)
        self.points = quadrature.points_in(np.sort(self.section.elements))

    def _by_element(self, values: Floats) -> Floats:
        """Return the mean (e,) in each element of `values` (k,) at the `points`."""
        quadrature, count = self.composite.quadrature, len(self.composite.phase)
        elements, weights = quadrature.element_of(self.points), quadrature.weights[self.points]
        return np.bincount(elements, weights * values, count) / quadrature.element_volumes

    def phases(self) -> Figure:
        """Draw the phases: on the section with its mesh, or in perspective for a solid cell."""
        composite, names = self.composite, list(self.composite.materials)
        if is_solid(composite.cell.layout):
            figure, ((panel,),) = panels(1, 1, 4.4, 4.2)
            fractions = np.array(list(composite.phase_fractions.values()))
            draw_solid(panel, composite.cell.layout, composite.phase, names, fractions)
        else:
            figure, ((panel,),) = panels(1, 1, 4.8, 3.4)
            draw_phases(panel, self.section, composite.phase, names)
        return figure

    def loss_points(self, selected: Floats, others: Floats) -> Figure:
        """Draw the mesh, and beside it `selected` points (q, 3) of the loss and the `others`."""
        figure, ((left, right),) = panels(1, 2, 5.9, 4.4)
        phase, names = self.composite.phase, list(self.composite.materials)
        draw_phases(left, self.section, phase, names)
        draw_phases(right, self.section, phase, names, edges=False)
        marks = right.plot(*selected.T[self.section.axes], "o", c="crimson", ms=4, label="selected")
        if len(others):
            marks += right.plot(*others.T[self.section.axes], ".", c="k", ms=2.5, label="others")
        right.legend(handles=marks, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        return figure

    def compare(self, fields: Mapping[str, Floats], rings: Floats | None = None) -> Figure:
        """Draw a row for each field: the finite elements, the model and the absolute error.

        Args:
            fields: by name, the values (2, k) of the finite elements and the model at the `points`.
            rings: positions (q, 3) to mark on the pictures of the error.
        """
        section = self.section
        figure, axes = grid(len(fields), 3, (3.5, 2.8), (0.05, 0.95, 0.1, 0.35))
        for row, (name, (true, found)) in zip(axes, fields.items(), strict=True):
            left, middle, error = map(self._by_element, (true, found, np.abs(true - found)))
            limits = left[section.elements].min(), left[section.elements].max()
            draw_field(row[0], section, left, f"{name}, finite elements", False, clim=limits)
            draw_field(row[1], section, middle, f"{name}, model", clim=limits)
            draw_field(row[2], section, error, f"{name}, absolute error", cmap="magma")
            if rings is not None:
                row[2].plot(*rings.T[section.axes], "o", scalex=False, scaley=False, **_RINGS)
        return figure
