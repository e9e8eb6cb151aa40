"""Stretch a plate whose fibres flow round its hole, in FElupe.

python -m homogenize.examples.felupe_plate model.h5 plate.png
"""

from pathlib import Path
from typing import Any

import click
import felupe as fe
import numpy as np

import homogenize
from homogenize.examples.felupe_loading import displacement_field, move_face
from homogenize.examples.presentation import draw_both_scales, example_command, print_residuals
from homogenize.hosts.felupe import Material
from rve_contracts.frontend.drawing import check_picture
from rve_mechanics.tensors import Floats

RADIUS, THICKNESS = 0.35, 0.08


def plate(rings: int, sectors: int) -> Any:
    """Return the mesh of a quarter of a square plate with a round hole, in hexahedra."""
    mesh = fe.Cube(b=(1, np.pi / 2, THICKNESS), n=(rings + 1, sectors + 1, 2))
    t, angle, z = mesh.points.T
    ray = np.array([np.cos(angle), np.sin(angle)]).round(14)
    x, y = ray * (RADIUS + t**1.4 * (1 / ray.max(axis=0) - RADIUS))
    return fe.Mesh(np.column_stack([x, y, z]), mesh.cells, mesh.cell_type)


def fibre_axes(mesh: Any) -> Floats:
    """Return the cell's axes in each element, with fibres along the ideal flow round a cylinder."""
    x, y, _ = mesh.points[mesh.cells].mean(axis=1).T
    flow = np.conj(1 - RADIUS**2 / (x + 1j * y) ** 2)
    return homogenize.orientation(np.column_stack([flow.real, flow.imag, 0 * x]), across=[0, 0, 1])


def stretch(mesh: Any, material: Any, to: float, steps: int) -> tuple[Any, Any, float]:
    """Stretch the plate, and return its field, the residuals of each step, and the last force."""
    field, moves = displacement_field(mesh), np.linspace(0, to, steps + 1)[1:]
    forces, residuals = zip(*move_face(fe.SolidBody(material, field), field, 0, moves), strict=True)
    return field, residuals, forces[-1]


@example_command(__doc__)
@click.option("--to", default=0.15, show_default=True, help="The plate's final strain.")
def main(model_file: Path, picture: Path, to: float) -> None:
    """Stretch the plate, and draw it beside the cell at its most loaded point."""
    model, mesh = homogenize.load(model_file), plate(14, 24)
    check_picture(picture, model_file)
    material = Material(model, orientation=fibre_axes(mesh))
    field, residuals, force = stretch(mesh, material, to, steps=4)
    print_residuals(residuals)
    click.echo(f"Force on the edge: {force:.6g}")
    F = field.extract()[0].transpose(3, 2, 0, 1)
    faces = (mesh.points + field[0].values)[mesh.cells[:, 4:], :2]
    click.echo(draw_both_scales(picture, model, material.part, F, faces, np.arange(len(F))))


if __name__ == "__main__":
    main()
