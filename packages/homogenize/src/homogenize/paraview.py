"""Local fields for ParaView, and their statistics by phase."""

import json
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from homogenize.model import Model
from rve_contracts.outputs import replacing
from rve_contracts.tensors import Floats


def cauchy(F: Floats, P: Floats) -> Floats:
    """σ = P Fᵀ / J. Modal fields give it symmetric only to their error, so it is made so."""
    sigma = P @ F.mT / np.linalg.det(F)[..., None, None]
    return (sigma + sigma.mT) / 2


def von_mises(sigma: Floats) -> Floats:
    deviator = sigma - np.trace(sigma, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3
    return np.sqrt(1.5 * np.sum(deviator**2, axis=(-2, -1)))


@dataclass(frozen=True)
class PhaseStress:
    """Means over the deformed volume of a phase, and the peak over its integration points."""

    name: str
    mean_cauchy: Floats
    mean_von_mises: float
    peak_von_mises: float


class FieldWriter:
    def __init__(self, model: Model) -> None:
        self.model, self._phase = model, model.read("cell/phase")
        with model.open() as file:
            self._names = [phase["name"] for phase in json.loads(file["cell"].attrs["phases"])]

    def _element_means(self, values: Floats, weights: Floats) -> Floats:
        weights = weights.reshape(len(self._phase), 1, -1)
        means = weights @ values.reshape(len(weights), weights.shape[2], -1)
        return np.squeeze(means[:, 0] / weights.sum(axis=2))

    def write(self, output: Path, load: Floats) -> list[PhaseStress]:
        """Write one state as a .vtu file, on the undeformed mesh."""
        model, mesh, fields = self.model, self.model.cell.mesh, self.model.fields(load)
        sigma = cauchy(fields.F, fields.P)
        mises, volumes = von_mises(sigma), model.weights * np.linalg.det(fields.F)
        affine = (mesh.nodes - model.cell.box.mean(axis=0)) @ (load - np.eye(3)).T
        by_element = {
            "F": self._element_means(fields.F, model.weights),
            "P": self._element_means(fields.P, model.weights),
            "cauchy": self._element_means(sigma, volumes),
            "von_mises": self._element_means(mises, volumes),
            "von_mises_peak": mises.reshape(len(self._phase), -1).max(axis=1),
            "phase": self._phase,
        }
        grid = meshio.Mesh(
            mesh.nodes,
            [(mesh.element.name, mesh.elements)],
            {"displacement": affine + fields.fluctuation, "fluctuation": fields.fluctuation},
            {name: [values] for name, values in by_element.items()},
        )
        with replacing(output) as draft:
            grid.write(draft, "vtu")
        phase = np.repeat(self._phase, len(mises) // len(self._phase))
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
