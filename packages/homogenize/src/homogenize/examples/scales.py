"""What the examples share: go from the part back into the cell, and draw both."""

from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection

from homogenize.hosts.part import PartLaw
from homogenize.models.modal import Model
from rve_contracts.frontend.drawing import draw_field, panels, save
from rve_mechanics.section import typical_section
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import Floats, Integers


def draw_both_scales(
    output: Path, model: Model, part: PartLaw, F: Floats, faces: Floats, owners: Integers
) -> str:
    """Draw the part and the cell at its most loaded point, and return a line about that point.

    F is (elements, points, 3, 3). The part is the polygons `faces` (n, corners, 2), drawn in
    order, each of the element `owners[n]`.
    """
    mean = von_mises(cauchy(F, part.stress(F)))
    element, point = np.unravel_index(mean.argmax(), mean.shape)
    states = part.in_cell_axes(F)
    fields = model.fields(states[element, point])
    local = von_mises(cauchy(fields.F, fields.P))

    figure, axes = panels(1, 2, 5.8, 4.4)
    surface = PolyCollection(list(faces), array=mean.max(axis=1)[owners], ec="0.3", lw=0.2)
    axes[0, 0].add_collection(surface)
    for face in faces[owners == element][-1:]:
        axes[0, 0].plot(*face.mean(axis=0), "ro", mfc="none", ms=14, mew=2)
    axes[0, 0].autoscale_view()
    axes[0, 0].set(aspect="equal", title="The deformed part: mean von Mises stress")
    figure.colorbar(surface, shrink=0.85)
    section = typical_section(model.cell.mesh, model.stored.phase, model.quadrature.element_volumes)
    by_element = model.quadrature.element_means(local)
    draw_field(axes[0, 1], section, by_element, "The cell at the ring: local von Mises stress")
    save(figure, output)
    return (
        f"Most loaded point: mean von Mises stress {mean.max():.4g}, local peak {local.max():.4g}, "
        f"error estimate {model.error_estimate(states[element, point]):.2%}. "
        f"Largest reach in the part: {model.reach(states).max():.2f}. Picture: {output}"
    )
