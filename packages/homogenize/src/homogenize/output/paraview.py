"""The local fields as files for ParaView, and their statistics by phase."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from homogenize.models.cell_model import CellModel
from homogenize.models.fields import Fields
from homogenize.output import kinds
from homogenize.output.image_data import Arrays, write_image_data
from rve_contracts.cell import is_large
from rve_contracts.errors import InputError
from rve_contracts.files.outputs import check_output, replacing
from rve_contracts.frontend import progress
from rve_contracts.limits import require, require_disk
from rve_contracts.tables import write_table
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import VOIGT, Floats, Integers

MOST_FIELD_FILES = 100_000
_ELEMENT_BYTES = 150  # of about 30 doubles, which hardly compress
_PIECE = 2**15  # elements at a time


def field_files(
    output: Path, model: CellModel, count: int, inputs: list[Path | None]
) -> tuple[Path | None, list[Path]]:
    """Return the .pvd file, if there is one, and the file of each of `count` states.

    Raises InputError if the name `output` does not suit the cell, if the files would be too many or
    too large, or if one would replace a user's file or one of the `inputs`.
    """
    kind, layout = output.suffix.lower(), model.cell.layout
    if kind not in (".pvd", ".vti") and (kind != ".vtu" or count > 1):
        raise InputError(
            f"{output}: the name must end in .pvd, or in .vtu for a single state, or in .vti for "
            "an image."
        )
    if kind == ".vti" and not isinstance(layout, Grid):
        raise InputError(
            f"{output}: .vti is for images, and this cell is a mesh. Take .vtu or .pvd."
        )
    suffix = ".vti" if kind == ".vti" or is_large(layout) else ".vtu"
    if kind == ".vti" and count > 1:
        output, kind = output.with_suffix(".pvd"), ".pvd"
    series = output if kind == ".pvd" else None
    what, fix = f"writing the fields of {count:,} states", "Give fewer rows."
    if count > MOST_FIELD_FILES:
        raise InputError(
            f"{output}: {what} takes a file for each, and the limit is {MOST_FIELD_FILES:,}. {fix}"
        )
    require_disk(count * layout.element_count * _ELEMENT_BYTES, output.parent, what, fix)
    require(count * 8 * model.state_size, what, fix)
    files = [output]
    if series:
        files = [series.with_name(f"{series.stem}_{k + 1:04d}{suffix}") for k in range(count)]
        check_output(series, *inputs, kind=kinds.SERIES)
    for file in files:
        check_output(file, *inputs, kind=kinds.FIELDS)
    return series, files


def _write_mesh(file: Path, mesh: Mesh, at_nodes: Arrays, in_elements: Arrays) -> None:
    meshio._mesh.topological_dimension.setdefault("wedge15", 3)  # meshio 5.3 lacks this entry
    meshio.Mesh(
        mesh.nodes,
        [(block.element.name, block.connectivity) for block in mesh.blocks],
        at_nodes,
        {name: [values[b.rows] for b in mesh.blocks] for name, values in in_elements.items()},
    ).write(file, "vtu")


def _by_element(model: CellModel, fields: Fields, elements: Integers) -> dict[str, Floats]:
    """Return the means of the fields in these elements, and their deformed `volume`.

    Cauchy's and von Mises's stress are averaged over the deformed volume.
    """
    quadrature = model.quadrature
    points = quadrature.points_in(elements)
    starts = np.searchsorted(points, quadrature.first_point[elements])
    F, P, weights = fields.F[points], fields.P[points], quadrature.weights[points]
    sigma, volumes = cauchy(F, P), weights * np.linalg.det(F)
    mises = von_mises(sigma)

    def means(values: Floats, by: Floats) -> Floats:
        sums = np.add.reduceat(by[:, None] * values.reshape(len(by), -1), starts)
        found = sums / np.add.reduceat(by, starts)[:, None]
        return found if values.ndim > 1 else found[:, 0]

    return {
        "F": means(F, weights),
        "P": means(P, weights),
        "cauchy": means(sigma, volumes),
        "von_mises": means(mises, volumes),
        "von_mises_peak": np.maximum.reduceat(mises, starts),
        **{name: means(values[points], weights) for name, values in fields.internal.items()},
        "volume": np.add.reduceat(volumes, starts),
    }


def _write_state(model: CellModel, output: Path, F: Floats, state: Floats) -> list[list[Any]]:
    """Write the fields of one state on the undeformed cell, and return a row for each phase.

    The row has the name of the phase, the mean and the peak of its von Mises stress, and the six
    components of its mean Cauchy stress. The means are over the deformed volume.
    """
    cell, phase, fields = model.cell, model.stored.phase, model.fields(F, state)
    pieces = np.array_split(np.arange(len(phase)), -(-len(phase) // _PIECE))
    parts = [_by_element(model, fields, elements) for elements in pieces]
    fluctuation = fields.fluctuation
    del fields  # the fields of a large image take gigabytes
    means = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
    volumes, in_elements = means.pop("volume"), {**means, "phase": phase}
    affine = (cell.layout.nodes - cell.box.mean(axis=0)) @ (F - np.eye(3)).T
    at_nodes = {"displacement": affine + fluctuation, "fluctuation": fluctuation}
    with replacing(output) as draft:
        if output.suffix.lower() == ".vti" and isinstance(cell.layout, Grid):
            write_image_data(draft, cell.layout, at_nodes, in_elements)
        else:
            _write_mesh(draft, cell.mesh, at_nodes, in_elements)
    rows = []
    for k, name in enumerate(model.stored.phase_names):
        inside = phase == k
        sigma = np.average(means["cauchy"][inside], 0, volumes[inside]).reshape(3, 3)
        mean = np.average(means["von_mises"][inside], weights=volumes[inside])
        peak = means["von_mises_peak"][inside].max()
        rows.append([name, float(mean), float(peak), *(float(sigma[ij]) for ij in VOIGT)])
    return rows


def _write_series(output: Path, files: list[Path]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for step, file in enumerate(files, start=1):
        ElementTree.SubElement(collection, "DataSet", timestep=str(step), file=file.name)
    with replacing(output) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)


def write_fields(
    model: CellModel, F: Floats, states: Floats, series: Path | None, files: list[Path]
) -> None:
    """Write the files for ParaView, and print the stresses of each phase as CSV.

    Args:
        model: a model that has local fields.
        F: (n, 3, 3), the mean deformation of each file.
        states: (n, state_size), the model's internal state at each F.
        series: the .pvd file that lists the others, if there is one.
        files: a .vtu or .vti file for each F.
    """
    rows = []
    with progress.task("Writing fields", len(F)) as advance:
        for k, file in enumerate(files):
            rows += [[k + 1, *row] for row in _write_state(model, file, F[k], states[k])]
            advance(1)
    if series:
        _write_series(series, files)
    header = ["state", "phase", "mean_von_mises", "peak_von_mises"]
    header += [f"mean_cauchy{i + 1}{j + 1}" for i, j in VOIGT]
    write_table(None, header, list(zip(*rows, strict=True)))
