"""Compress a rubber block that is bonded to two plates, on FElupe's mixed elements.

python -m homogenize.examples.felupe_block model.h5 block.png
"""

from pathlib import Path
from typing import Any

import click
import felupe as fe
import numpy as np

import homogenize
from homogenize.hosts.felupe import nearly_incompressible_body
from rve_contracts.frontend.commands import FILE, Command
from rve_contracts.frontend.drawing import check_picture, panels, save
from rve_mechanics.tensors import Floats


def block(divisions: int) -> Any:
    """The field on an eighth of a block, 2 wide, 1 high along X₂, and 2 long."""
    mesh = fe.Cube(b=(1, 0.5, 1), n=(2 * divisions + 1, divisions + 1, 3))
    return fe.FieldContainer([fe.Field(fe.RegionHexahedron(mesh), dim=3)])


def compress(field: Any, body: Any, to: float, steps: int) -> tuple[Floats, list[list[float]]]:
    """The nominal stress on the plate at rest and after each step, and each step's residuals."""
    boundaries = fe.dof.symmetry(field[0])
    boundaries["bond"] = fe.Boundary(field[0], fy=0.5, skip=(False, True, False))
    boundaries["move"] = fe.Boundary(field[0], fy=0.5, skip=(True, False, True))
    fixed, free = fe.dof.partition(field, boundaries)
    stresses, residuals = [0.0], []
    for strain in np.linspace(0, to, steps + 1)[1:]:
        boundaries["move"].update(-strain / 2)
        ends = fe.dof.apply(field, boundaries, fixed)
        result = fe.newtonraphson(
            items=[body], dof0=fixed, dof1=free, ext0=ends, tol=1e-8, verbose=False
        )
        stresses.append(-fe.tools.force(field, result.fun, boundaries["move"])[1])
        residuals.append(result.fnorms)
    return np.array(stresses), residuals


def _draw(picture: Path, field: Any, pressure: Floats, strains: Floats, stresses: Floats) -> None:
    from matplotlib.collections import PolyCollection

    figure, ((curve, section),) = panels(1, 2, 5.2, 3.6)
    curve.plot(strains, stresses, ".-")
    curve.set(xlabel="compressive strain", ylabel="nominal stress on the plates")
    mesh = field.region.mesh
    middle = mesh.points[mesh.cells[:, 0], 2] == 0
    faces = (mesh.points + field[0].values)[mesh.cells[middle, :4], :2]
    quarters = np.concatenate([faces * [x, y] for x in (1, -1) for y in (1, -1)])
    shapes = PolyCollection(
        list(quarters), array=np.tile(pressure[middle], 4), edgecolor="k", lw=0.2
    )
    section.add_collection(shapes)
    section.autoscale()
    section.set(aspect="equal", title="the middle section")
    figure.colorbar(shapes, label="pressure", orientation="horizontal")
    save(figure, picture)


@click.command(cls=Command, help=__doc__)
@click.argument("model_file", type=FILE)
@click.argument("picture", type=FILE)
@click.option("--to", default=0.1, show_default=True, help="The final compressive strain.")
def main(model_file: Path, picture: Path, to: float) -> None:
    model, field, steps = homogenize.load(model_file), block(6), 5
    check_picture(picture, model_file)
    body = nearly_incompressible_body(model, field)
    stresses, residuals = compress(field, body, to, steps)
    for step, norms in enumerate(residuals, start=1):
        click.echo(f"step {step}: residuals {' '.join(f'{norm:.1e}' for norm in norms)}")
    click.echo(f"Nominal stress on the plates: {stresses[-1]:.6g}")
    _draw(picture, field, -body.results.state.p, np.linspace(0, to, steps + 1), stresses)


if __name__ == "__main__":
    main()
