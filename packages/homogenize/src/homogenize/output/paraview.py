"""Local fields for ParaView, and their statistics by phase."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from homogenize.models.fields import Fields
from homogenize.models.modal import Model
from homogenize.output.image_data import Arrays, write_image_data
from rve_contracts.files.outputs import replacing
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import Floats, Integers

_PIECE = 2**15  # elements at a time


@dataclass(frozen=True)
class PhaseStress:
    """Means over the deformed volume of a phase, and the peak over its integration points."""

    name: str
    mean_cauchy: Floats
    mean_von_mises: float
    peak_von_mises: float


def _write_mesh(file: Path, mesh: Mesh, at_nodes: Arrays, in_elements: Arrays) -> None:
    meshio._mesh.topological_dimension.setdefault("wedge15", 3)  # meshio 5.3 lacks this entry
    meshio.Mesh(
        mesh.nodes,
        [(block.element.name, block.connectivity) for block in mesh.blocks],
        at_nodes,
        {name: [values[b.rows] for b in mesh.blocks] for name, values in in_elements.items()},
    ).write(file, "vtu")


class FieldWriter:
    def __init__(self, model: Model) -> None:
        self.model, self._phase, self._names = model, model.stored.phase, model.stored.phase_names

    def _by_element(self, fields: Fields, elements: Integers) -> dict[str, Floats]:
        """The means over these elements: of Cauchy's stress over their deformed `volume`."""
        quadrature = self.model.quadrature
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

    def write(self, output: Path, load: Floats, state: Floats | None = None) -> list[PhaseStress]:
        """Write one state on the undeformed cell: as a .vti file if so named, or else as .vtu."""
        cell, fields, count = self.model.cell, self.model.fields(load, state), len(self._phase)
        pieces = np.array_split(np.arange(count), -(-count // _PIECE))
        parts = [self._by_element(fields, elements) for elements in pieces]
        fluctuation = fields.fluctuation
        del fields  # those of a large image take gigabytes
        means = {name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}
        volumes, in_elements = means.pop("volume"), {**means, "phase": self._phase}
        affine = (cell.layout.nodes - cell.box.mean(axis=0)) @ (load - np.eye(3)).T
        at_nodes = {"displacement": affine + fluctuation, "fluctuation": fluctuation}
        with replacing(output) as draft:
            if output.suffix.lower() == ".vti" and isinstance(cell.layout, Grid):
                write_image_data(draft, cell.layout, at_nodes, in_elements)
            else:
                _write_mesh(draft, cell.mesh, at_nodes, in_elements)
        return [
            PhaseStress(
                name,
                np.average(means["cauchy"][inside], 0, volumes[inside]).reshape(3, 3),
                float(np.average(means["von_mises"][inside], weights=volumes[inside])),
                float(means["von_mises_peak"][inside].max()),
            )
            for name, inside in ((name, self._phase == k) for k, name in enumerate(self._names))
        ]


def series_files(output: Path, count: int, suffix: str = ".vtu") -> list[Path]:
    """The files, beside it, that a .pvd file of `count` states lists."""
    return [output.with_name(f"{output.stem}_{k + 1:04d}{suffix}") for k in range(count)]


def write_series(output: Path, files: list[Path]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for step, file in enumerate(files, start=1):
        ElementTree.SubElement(collection, "DataSet", timestep=str(step), file=file.name)
    with replacing(output) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
