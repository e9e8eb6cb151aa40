"""The description and the drawing that `rve-mesh info` gives of a mesh."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rve_contracts.cell import read_cell
from rve_contracts.errors import MOST_LISTED, InputError
from rve_contracts.files.outputs import check_output
from rve_contracts.study import parse_study, read_study
from rve_mechanics.grid import Grid
from rve_mechanics.grid_quadrature import quadrature_of
from rve_mechanics.mesh import Mesh
from rve_mechanics.section import typical_section
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.building import plan_cell
from rve_mesh.periodic.connectivity import one_body, one_body_of_image
from rve_mesh.periodic.images import image_discontinuity
from rve_mesh.periodic.ties import BoxedMesh
from rve_mesh.remarks import remarks_on
from rve_mesh.repair import place

_BASIC_CHECKS = "Elements apart", "A box along the axes", "Inner faces joined"


def _is_cell_file(file: Path) -> bool:
    """Return whether a file is an HDF5 file that EquiNO wrote, and not a scan."""
    try:
        with h5py.File(file, "r") as opened:
            return "format_version" in opened.attrs
    except OSError:  # it is another kind of file, or its reader says what is wrong with it
        return False


def _regular_volumes(mesh: Mesh | Grid) -> Floats:
    """Return the volumes of regular elements whose edges have the same root mean square."""
    if isinstance(mesh, Grid):
        return np.sqrt(np.mean(np.square(mesh.spacing))) ** mesh.dimension
    volumes = []
    for block in mesh.blocks:
        edge = np.sqrt((mesh.edge_lengths(block) ** 2).mean(axis=1))
        volumes.append(block.element.regular_volume * edge**mesh.dimension)
    return np.concatenate(volumes)


def _contents(mesh: Mesh | Grid, box: Floats) -> list[str]:
    """Return the lines on the elements, the box, the tags and the quality."""
    volumes = quadrature_of(mesh).element_volumes
    whole = np.prod((box[1] - box[0])[: mesh.dimension])
    lines = [
        f"Elements: {mesh.element_count:,} {mesh.kind_names}, on {mesh.node_count:,} nodes",
        f"Box: {place(box[0])} to {place(box[1])}, {volumes.sum() / whole:.2%} of it meshed",
    ]
    if mesh.dimension == 2:
        lines.append("A plane cell: the cross-section of a body in which nothing varies along X3")
    tags = np.unique(mesh.tags)
    for tag in tags[:MOST_LISTED].tolist():
        inside = mesh.tags == tag
        fraction = volumes[inside].sum() / whole
        lines.append(f"Tag {mesh.label(tag)}: {inside.sum():,} elements, fraction {fraction:.4f}")
    if len(rest := tags[MOST_LISTED:]):
        fraction = volumes[mesh.tags >= rest[0]].sum() / whole
        lines.append(f"{len(rest):,} more tags, up to {rest[-1]}: fraction {fraction:.4f}")
    quality = volumes / _regular_volumes(mesh)
    lines.append(
        f"Quality (1 is regular, 0 is flat): least {quality.min():.3f}, "
        f"median {np.median(quality):.3f}, {np.sum(quality < 0.1):,} elements below 0.1"
    )
    return lines


def _fault(check: Callable[[], object]) -> str:
    """Return the message with which a check refuses the mesh, or '' if it passes."""
    try:
        check()
    except InputError as error:
        return str(error)
    return ""


def _verdict(question: str, fault: str = "") -> str:
    return f"{question}: no; {fault}" if fault else f"{question}: yes"


def _mesh_checks(mesh: Mesh, phase: Integers, drop_islands: bool) -> list[str]:
    """Run the checks of building a cell. After a failed basic check the others would mislead."""
    boxed, solid, lines = BoxedMesh(mesh), phase >= 0, []
    checks = (lambda: boxed.facets), boxed.check_box, (lambda: boxed.check_joints(solid))
    for question, check in zip(_BASIC_CHECKS, checks, strict=True):
        lines.append(_verdict(question, fault := _fault(check)))
        if fault:
            return [*lines, "Periodic: no"]
    whole = _fault(lambda: one_body(boxed.facets, boxed.pairs, solid, drop_islands))
    lines.append(_verdict("One body", whole))
    for pair in boxed.pairs:
        verdict = f"do not match: {pair.fault}" if pair.fault else "match"
        lines.append(f"Faces across X{pair.axis + 1} {verdict}")
    faults = _fault(lambda: boxed.check_match(solid)), boxed.discontinuity(phase)
    return [*lines, _verdict("Periodic", " Also, ".join(filter(None, faults)))]


def _image_checks(grid: Grid, phase: Integers, drop_islands: bool) -> list[str]:
    """Return the lines of `_mesh_checks` for an image, which always passes most of them."""
    image = phase.reshape(grid.shape)
    return [
        *map(_verdict, _BASIC_CHECKS),
        _verdict("One body", _fault(lambda: one_body_of_image(grid, image >= 0, drop_islands))),
        *(f"Faces across X{axis + 1} match" for axis in range(grid.dimension)),
        _verdict("Periodic", image_discontinuity(image)),
    ]


def describe(mesh: Mesh | Grid, phase: Integers | None = None, drop_islands: bool = False) -> str:
    """Describe the elements, box, tags, quality, joints and periodicity of a mesh.

    `phase` (e,) numbers the elements' phases, with −1 for void. By default each tag is one phase.
    """
    phase = np.unique(mesh.tags, return_inverse=True)[1] if phase is None else phase
    checks: Callable[..., list[str]] = _image_checks if isinstance(mesh, Grid) else _mesh_checks
    return "\n".join([*_contents(mesh, mesh.bounds), *checks(mesh, phase, drop_islands)])


def inspected(
    file: Path, keys: dict[str, Any], output: Path | None = None
) -> tuple[Mesh | Grid, str]:
    """Return the mesh of a mesh, image, study or cell file, and its description with all warnings.

    `keys` are those of `[cell]`, for a mesh or an image. Raises InputError, also if the `output`
    of the command is one of the files that are read.
    """
    if _is_cell_file(file):
        cell = read_cell(file)
        mesh, warnings = cell.layout, list(cell.warnings)
        tied = "are tied by interpolation" if len(cell.constraints) else "match"
        faces = [f"Faces across X{axis + 1} {tied}" for axis in range(mesh.dimension)]
        verdict = "Periodic: tied, but see the warnings" if warnings else "Periodic: yes"
        text = "\n".join([*_contents(mesh, cell.box), *faces, verdict])
    else:
        if file.suffix.lower() == ".toml":
            plan = plan_cell(read_study(file))
        else:
            plan = plan_cell(parse_study({"cell": {"file": str(file), **keys}}, "rve-mesh info"))
        if output:
            check_output(output, *plan.sources)
        with remarks_on(plan.source.name, quiet=True) as warnings:
            mesh = plan.layout()
            try:
                phase = plan.phase_of_elements(mesh)
            except InputError as error:  # the user then needs to see which tags there are
                phase = None
                warnings.append(str(error))
            text = describe(mesh, phase, plan.drops_islands)
    return mesh, "\n".join([text, *(f"Warning: {line}" for line in warnings)])


def draw(mesh: Mesh | Grid, output: Path) -> None:
    """Draw a typical section, coloured by tag, and beside it the whole of a solid."""
    from rve_contracts.frontend.drawing import draw_phases, panels, save
    from rve_contracts.frontend.solid_view import draw_solid, is_solid

    tags, labels = np.unique(mesh.tags, return_inverse=True)
    names, volumes = list(map(mesh.label, tags.tolist())), quadrature_of(mesh).element_volumes
    figure, axes = panels(1, 2, 5.5, 5.5) if is_solid(mesh) else panels(1, 1, 8, 5.5)
    draw_phases(axes[0, 0], typical_section(mesh, labels, volumes), labels, names)
    if is_solid(mesh):
        axes[0, 0].get_legend().set(loc="upper center", bbox_to_anchor=(0.5, -0.12))
        draw_solid(axes[0, 1], mesh, labels, names, np.bincount(labels, volumes))
    save(figure, output)
