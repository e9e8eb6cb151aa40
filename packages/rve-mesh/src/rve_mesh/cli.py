"""The `rve-mesh` command."""

import re
from pathlib import Path

import click

import rve_contracts as contracts
import rve_mesh
from rve_contracts.frontend import progress
from rve_contracts.frontend.commands import FILE, Commands, output_option


def _spans(text: str) -> list[list[int]]:
    """Parse the pairs of --crop, which may also be written as in a study file."""
    ends = [int(end) for end in re.findall(r"[-.\d]+", text)]
    return [ends[start : start + 2] for start in range(0, len(ends) or 1, 2)]


def _edges(text: str) -> list[float]:
    """Parse the lengths of --spacing. A single length stands for all three axes."""
    edges = [float(edge) for edge in text.strip("[]").split(",")]
    return edges * 3 if len(edges) == 1 else edges


@click.group("rve-mesh", cls=Commands)
def main() -> None:
    """Make, import and check periodic cells."""


@main.command()
@click.argument("study", type=FILE)
@output_option("The cell file to write.")
def build(study: Path, output: Path) -> None:
    """Mesh or import the cell of STUDY, and check that it is periodic."""
    plan = rve_mesh.plan_cell(contracts.read_study(study))
    contracts.check_replaceable(output, "cell", study, *plan.sources)
    with progress.task("Meshing"):
        mesh = plan.write(output).layout
    click.echo(f"{output}: {mesh.element_count:,} elements ({mesh.kind_names})")


@main.command()
@click.argument("file", type=FILE)
@click.option("--draw", type=FILE, help="Draw a section into this .png, .svg or .pdf file.")
@click.option("--tag-array", help="The cell array of the phases, in a mesh with several.")
@click.option("--coincident", metavar="merge|crack", help="What a seam that ends in the solid is.")
@click.option("--dataset", help="The dataset of an HDF5 image, or a pattern for slices' names.")
@click.option("--axes", help="An image's order of axes, such as zyx.")
@click.option(
    "--threshold",
    "thresholds",
    type=float,
    multiple=True,
    help="Split a grey image here; may be repeated.",
)
@click.option("--coarsen", type=int, help="Merge so many voxels along each axis.")
@click.option("--crop", type=_spans, metavar="X0:X1,Y0:Y1,Z0:Z1", help="Take only these voxels.")
@click.option("--spacing", type=_edges, metavar="X,Y,Z", help="A voxel's edges, or one for all.")
@click.option("--corners", metavar="keep", help="Keep what seems to lie outside the specimen.")
def info(file: Path, draw: Path | None, **keys: object) -> None:
    """Print the elements, tags, fractions, quality, joints and periodicity of FILE.

    FILE is a mesh, a voxel image, a folder of slices, a cell file or a study file.
    """
    from rve_mesh import inspection

    if draw:
        from rve_contracts.frontend.drawing import check_picture

        check_picture(draw, file)
    given = {key: value for key, value in keys.items() if value}
    mesh, text = inspection.inspected(file, given, draw)
    click.echo(text)
    if draw:
        inspection.draw(mesh, draw)
