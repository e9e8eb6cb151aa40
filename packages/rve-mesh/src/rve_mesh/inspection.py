"""What `rve-mesh info` tells of a mesh."""

from pathlib import Path

import h5py
import numpy as np

from rve_contracts.cell import Mesh, read_cell
from rve_contracts.elements import HEXAHEDRON
from rve_contracts.errors import InputError
from rve_contracts.quadrature import Quadrature
from rve_contracts.section import typical_section
from rve_contracts.study import parse_study, read_study
from rve_contracts.tensors import Floats
from rve_mesh.building import plan_cell
from rve_mesh.periodicity import check_whole, face_pair, tolerance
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


def _volumes(mesh: Mesh) -> Floats:
    return Quadrature(mesh).weights.reshape(len(mesh.elements), -1).sum(axis=1)


def describe(mesh: Mesh) -> str:
    box, volumes = mesh.bounds, _volumes(mesh)
    whole = np.prod(box[1] - box[0])
    lines = [
        f"Elements: {len(mesh.elements):,} {mesh.element.name}, on {len(mesh.nodes):,} nodes",
        f"Box: {place(box[0])} to {place(box[1])}, {volumes.sum() / whole:.2%} of it meshed",
    ]
    for tag in np.unique(mesh.tags).tolist():
        inside = mesh.tags == tag
        share = volumes[inside].sum() / whole
        lines.append(f"Tag {mesh.label(tag)}: {inside.sum():,} elements, fraction {share:.4f}")

    # The volume over that of the regular element whose edges have the same root mean square.
    ends = mesh.nodes[mesh.elements[:, mesh.element.edges]]
    edge = np.sqrt(((ends[:, :, 0] - ends[:, :, 1]) ** 2).sum(axis=2).mean(axis=1))
    quality = volumes / edge**3 * (1 if mesh.element is HEXAHEDRON else np.sqrt(72))
    lines.append(
        f"Quality (1 is regular, 0 is flat): least {quality.min():.3f}, "
        f"median {np.median(quality):.3f}, {np.sum(quality < 0.1):,} elements below 0.1"
    )
    pairs = [face_pair(mesh, box, axis, tolerance(mesh)) for axis in range(3)]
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
    from rve_contracts.drawing import draw_phases, panels, save

    tags, labels = np.unique(mesh.tags, return_inverse=True)
    figure, axes = panels(1, 1, 8, 5.5)
    section = typical_section(mesh, labels, _volumes(mesh))
    draw_phases(axes[0, 0], section, labels, [mesh.label(tag) for tag in tags.tolist()])
    save(figure, output)
