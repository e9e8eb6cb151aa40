"""Local fields for ParaView, and their statistics by phase."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from homogenize.models.modal import Model
from rve_contracts.files.outputs import replacing
from rve_mechanics.stresses import cauchy, von_mises
from rve_mechanics.tensors import Floats


@dataclass(frozen=True)
class PhaseStress:
    """Means over the deformed volume of a phase, and the peak over its integration points."""

    name: str
    mean_cauchy: Floats
    mean_von_mises: float
    peak_von_mises: float


class FieldWriter:
    def __init__(self, model: Model) -> None:
        self.model, self._phase, self._names = model, model.stored.phase, model.stored.phase_names

    def _element_means(self, values: Floats, weights: Floats) -> Floats:
        """(m, 3, 3) -> (e, 9), or (m,) -> (e,)."""
        flat = values.reshape(-1, 9) if values.ndim > 1 else values
        return self.model.quadrature.element_means(flat, weights)

    def write(self, output: Path, load: Floats, state: Floats | None = None) -> list[PhaseStress]:
        """Write one state as a .vtu file, on the undeformed mesh."""
        model, mesh, fields = self.model, self.model.cell.mesh, self.model.fields(load, state)
        sigma = cauchy(fields.F, fields.P)
        mises, volumes = von_mises(sigma), model.weights * np.linalg.det(fields.F)
        affine = (mesh.nodes - model.cell.box.mean(axis=0)) @ (load - np.eye(3)).T
        by_element = {
            "F": self._element_means(fields.F, model.weights),
            "P": self._element_means(fields.P, model.weights),
            "cauchy": self._element_means(sigma, volumes),
            "von_mises": self._element_means(mises, volumes),
            "von_mises_peak": np.maximum.reduceat(mises, model.quadrature.first_point[:-1]),
            "phase": self._phase,
            **{name: self._element_means(f, model.weights) for name, f in fields.internal.items()},
        }
        meshio._mesh.topological_dimension.setdefault("wedge15", 3)  # meshio 5.3 lacks this entry
        grid = meshio.Mesh(
            mesh.nodes,
            [(block.element.name, block.connectivity) for block in mesh.blocks],
            {"displacement": affine + fields.fluctuation, "fluctuation": fields.fluctuation},
            {name: [values[b.rows] for b in mesh.blocks] for name, values in by_element.items()},
        )
        with replacing(output) as draft:
            grid.write(draft, "vtu")
        phase = model.quadrature.at_points(self._phase)
        return [
            PhaseStress(
                name,
                np.average(sigma[inside], axis=0, weights=volumes[inside]),
                float(np.average(mises[inside], weights=volumes[inside])),
                float(mises[inside].max()),
            )
            for name, inside in ((name, phase == k) for k, name in enumerate(self._names))
        ]


def series_files(output: Path, count: int) -> list[Path]:
    """The .vtu files, beside it, that a .pvd file of `count` states lists."""
    return [output.with_name(f"{output.stem}_{k + 1:04d}.vtu") for k in range(count)]


def write_series(output: Path, files: list[Path]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for step, file in enumerate(files, start=1):
        ElementTree.SubElement(collection, "DataSet", timestep=str(step), file=file.name)
    with replacing(output) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
