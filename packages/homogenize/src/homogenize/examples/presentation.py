"""The command line of the examples, and what they print and draw."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
from matplotlib.collections import PolyCollection

from homogenize.hosts.part import PartLaw
from homogenize.models.cell_model import CellModel
from rve_contracts.frontend.commands import FILE, Command
from rve_contracts.frontend.drawing import draw_field, panels, save
from rve_mechanics.section import typical_section
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import Floats, Integers


def example_command(description: str | None) -> Callable[[Any], Any]:
    """Return the decorator of a command whose arguments are MODEL_FILE and PICTURE."""
    arguments = [click.Argument([name], type=FILE) for name in ("model_file", "picture")]
    return click.command(cls=Command, help=description, params=arguments)


def print_residuals(residuals: Sequence[Sequence[float]]) -> None:
    """Print the residuals of Newton's method, in a line for each step."""
    for step, norms in enumerate(residuals, start=1):
        click.echo(f"step {step}: residuals {' '.join(f'{norm:.1e}' for norm in norms)}")


def draw_part(panel: Any, faces: Floats, values: Floats, title: str, **colour_bar: Any) -> None:
    """Draw the polygons `faces` (n, corners, 2) in order, coloured by their `values` (n,)."""
    surface = panel.add_collection(PolyCollection(list(faces), array=values, ec="0.3", lw=0.2))
    panel.autoscale_view()
    panel.set(aspect="equal", title=title)
    panel.figure.colorbar(surface, **colour_bar)


def draw_cell(panel: Any, model: CellModel, values: Floats, title: str) -> None:
    """Draw a section of the cell, coloured by `values` (m,) at its integration points."""
    section = typical_section(model.cell.mesh, model.stored.phase, model.quadrature.element_volumes)
    draw_field(panel, section, model.quadrature.element_means(values), title)


def draw_both_scales(
    output: Path, model: CellModel, part: PartLaw, F: Floats, faces: Floats, owners: Integers
) -> str:
    """Draw the part and the cell at its most loaded point, and return a line about that point.

    Args:
        output: the picture to write.
        model: the model of the cell.
        part: the law of the part, which knows the cell's axes in each element.
        F: (elements, points, 3, 3), the deformation of the part.
        faces: (n, corners, 2), the polygons that show the part, in the order of drawing.
        owners: (n,), the element of each polygon.
    """
    mean = von_mises(cauchy(F, part.stress(F)))
    element, point = np.unravel_index(mean.argmax(), mean.shape)
    states = part.in_cell_axes(F)
    fields = model.fields(states[element, point])
    local = von_mises(cauchy(fields.F, fields.P))

    figure, ((left, right),) = panels(1, 2, 5.8, 4.4)
    title = "The deformed part: mean von Mises stress"
    draw_part(left, faces, mean.max(axis=1)[owners], title, shrink=0.85)
    for face in faces[owners == element][-1:]:
        left.plot(*face.mean(axis=0), "ro", mfc="none", ms=14, mew=2)
    draw_cell(right, model, local, "The cell at the ring: local von Mises stress")
    save(figure, output)
    return (
        f"Most loaded point: mean von Mises stress {mean.max():.4g}, local peak {local.max():.4g}, "
        f"error estimate {model.error_estimate(states[element, point]):.2%}. "
        f"Largest reach in the part: {model.reach(states).max():.2f}. Picture: {output}"
    )
