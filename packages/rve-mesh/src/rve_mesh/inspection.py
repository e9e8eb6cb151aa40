"""What `rve-mesh info` tells of a mesh."""

from pathlib import Path

import h5py
import numpy as np

from rve_contracts.cell import read_cell
from rve_contracts.errors import InputError
from rve_contracts.study import parse_study, read_study
from rve_mechanics.mesh import Block, Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.section import typical_section
from rve_mechanics.tensors import Floats
from rve_mesh.building import plan_cell
from rve_mesh.periodic.connectivity import check_whole
from rve_mesh.periodic.faces import face_pairs, tolerance
from rve_mesh.repair import place


def any_mesh(file: Path, keys: dict[str, str]) -> Mesh:
    """The mesh of a mesh file, an image, a cell file or a study file."""
    if file.suffix.lower() == ".toml":
        return plan_cell(read_study(file)).prepared()
    if file.is_file() and h5py.is_hdf5(file):
        try:
            with h5py.File(file, "r") as opened:
                ours = "format_version" in opened.attrs
        except OSError:
            ours = True  # `read_cell` says what is wrong with it
        if ours:
            return read_cell(file).mesh
    return plan_cell(parse_study({"cell": {"file": str(file), **keys}}, "rve-mesh info")).prepared()


def _regular_volumes(mesh: Mesh, block: Block) -> Floats:
    """Those of regular elements whose edges have the same root mean square."""
    edge = np.sqrt((mesh.edge_lengths(block) ** 2).mean(axis=1))
    return block.element.regular_volume * edge**block.element.dimension


def describe(mesh: Mesh) -> str:
    """The elements, box, tags, quality and periodicity of a mesh, in lines of text."""
    box, volumes = mesh.bounds, Quadrature(mesh).element_volumes
    whole = np.prod((box[1] - box[0])[: mesh.dimension])
    lines = [
        f"Elements: {len(mesh.elements):,} {mesh.kind_names}, on {len(mesh.nodes):,} nodes",
        f"Box: {place(box[0])} to {place(box[1])}, {volumes.sum() / whole:.2%} of it meshed",
    ]
    if mesh.dimension == 2:
        lines.append("A plane cell: the cross-section of a body in which nothing varies along X3")
    for tag in np.unique(mesh.tags).tolist():
        inside = mesh.tags == tag
        fraction = volumes[inside].sum() / whole
        lines.append(f"Tag {mesh.label(tag)}: {inside.sum():,} elements, fraction {fraction:.4f}")

    quality = volumes / np.concatenate([_regular_volumes(mesh, block) for block in mesh.blocks])
    lines.append(
        f"Quality (1 is regular, 0 is flat): least {quality.min():.3f}, "
        f"median {np.median(quality):.3f}, {np.sum(quality < 0.1):,} elements below 0.1"
    )
    pairs = face_pairs(mesh, box, tolerance(mesh))
    for pair in pairs:
        verdict = f"do not match: {pair.fault}" if pair.fault else "match"
        lines.append(f"Faces across X{pair.axis + 1} {verdict}")
    if any(pair.fault for pair in pairs):
        lines.append('Periodic: no. Mesh it again, or set periodic = "interpolate" under [cell].')
    else:
        lines.append("Periodic: yes")
    try:
        check_whole(mesh, pairs, np.ones(len(volumes), dtype=bool))
    except InputError as error:
        lines.append(f"Warning: {error}")
    return "\n".join(lines)


def draw(mesh: Mesh, output: Path) -> None:
    """Draw a typical section, coloured by tag."""
    from rve_contracts.frontend.drawing import draw_phases, panels, save

    tags, labels = np.unique(mesh.tags, return_inverse=True)
    figure, axes = panels(1, 1, 8, 5.5)
    section = typical_section(mesh, labels, Quadrature(mesh).element_volumes)
    draw_phases(axes[0, 0], section, labels, [mesh.label(tag) for tag in tags.tolist()])
    save(figure, output)
