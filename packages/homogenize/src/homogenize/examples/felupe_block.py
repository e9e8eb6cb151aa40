"""Compress a rubber block that is bonded to two plates, on FElupe's mixed elements.

python -m homogenize.examples.felupe_block model.h5 block.png
"""

from pathlib import Path
from typing import Any

import click
import felupe as fe
import numpy as np

import homogenize
from homogenize.examples.felupe_loading import displacement_field, move_face
from homogenize.examples.presentation import draw_part, example_command, print_residuals
from homogenize.hosts.felupe import nearly_incompressible_body
from rve_contracts.frontend.drawing import check_picture, panels, save
from rve_mechanics.tensors import Floats


def block(divisions: int) -> Any:
    """Return the field on an eighth of a block that is 2 wide, 1 high along X₂, and 2 long."""
    return displacement_field(fe.Cube(b=(1, 0.5, 1), n=(2 * divisions + 1, divisions + 1, 3)))


def compress(field: Any, body: Any, to: float, steps: int) -> tuple[Floats, Any]:
    """Return the nominal stress on the plate at rest and after each step, and the residuals."""
    moves = -np.linspace(0, to, steps + 1)[1:] / 2
    solved = move_face(body, field, 1, moves, bonded=True, tolerance=1e-8)
    forces, residuals = zip(*solved, strict=True)
    return np.append(0.0, -np.array(forces)), residuals


def _draw(picture: Path, field: Any, pressure: Floats, strains: Floats, stresses: Floats) -> None:
    figure, ((curve, section),) = panels(1, 2, 5.2, 3.6)
    curve.plot(strains, stresses, ".-")
    curve.set(xlabel="compressive strain", ylabel="nominal stress on the plates")
    mesh = field.region.mesh
    middle = mesh.points[mesh.cells[:, 0], 2] == 0
    faces = (mesh.points + field[0].values)[mesh.cells[middle, :4], :2]
    quarters = np.concatenate([faces * [x, y] for x in (1, -1) for y in (1, -1)])
    values = np.tile(pressure[middle], 4)
    draw_part(section, quarters, values, "the middle section", label="pressure", location="bottom")
    save(figure, picture)


@example_command(__doc__)
@click.option("--to", default=0.1, show_default=True, help="The final compressive strain.")
def main(model_file: Path, picture: Path, to: float) -> None:
    """Compress the block, and draw its curve and the pressure in it."""
    model, field, steps = homogenize.load(model_file), block(6), 5
    check_picture(picture, model_file)
    body = nearly_incompressible_body(model, field)
    stresses, residuals = compress(field, body, to, steps)
    print_residuals(residuals)
    click.echo(f"Nominal stress on the plates: {stresses[-1]:.6g}")
    _draw(picture, field, -body.results.state.p, np.linspace(0, to, steps + 1), stresses)


if __name__ == "__main__":
    main()
