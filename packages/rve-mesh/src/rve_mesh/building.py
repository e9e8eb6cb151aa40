"""From the `[cell]` table of a study to a checked cell."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from rve_contracts import hdf5
from rve_contracts.cell import Cell, Mesh, write_cell
from rve_contracts.composite import phase_of_elements
from rve_contracts.errors import ConvergenceError, InputError, blame, suggestion
from rve_contracts.limits import check_size
from rve_contracts.outputs import StrPath
from rve_contracts.plugins import registry
from rve_contracts.settings import Settings, validate
from rve_contracts.study import Positive, Study, parse_study, spelling
from rve_mesh import reading, voxels
from rve_mesh.periodicity import periodic_cell
from rve_mesh.repair import right_side_out, with_order, without_unused_nodes


class _Common(Settings):
    order: Literal[1, 2] | None = None
    periodic: Literal["match", "interpolate"] = "match"


class _Generated(_Common):
    kind: str


class _Meshed(_Common):
    file: str
    tag_array: str | None = None


class _Imaged(_Common):
    file: str
    dataset: str | None = None
    axes: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx"] | None = None
    spacing: tuple[Positive, Positive, Positive] = (1.0, 1.0, 1.0)

    @field_validator("axes", mode="before")
    @classmethod
    def _letters(cls, axes: Any) -> Any:
        return "".join(filter(str.isalpha, str(axes))).lower()

    @field_validator("spacing", mode="before")
    @classmethod
    def _alike(cls, spacing: Any) -> Any:
        return spacing if isinstance(spacing, list | tuple) else [spacing] * 3


@dataclass(frozen=True)
class CellPlan:
    """A checked `[cell]` table. `mesh` makes or reads the mesh, from `sources` or from nothing."""

    study: Study
    keys: _Common
    mesh: Callable[[], Mesh]
    sources: list[Path]
    content: list[Any]

    @property
    def inputs(self) -> str:
        """The fingerprint of all that the cell depends on."""
        voids = [(n, p.tags) for n, p in self.study.phases.items() if n not in self.study.materials]
        return hdf5.fingerprint(self.keys.model_dump(exclude={"file"}), voids, *self.content)

    def prepared(self) -> Mesh:
        """The mesh at its order, with no unused node and no element inside out."""
        mesh, study = self.mesh(), self.study
        order = self.keys.order or (2 if not self.sources and mesh.elements.shape[1] == 4 else None)
        with blame(self.sources[0] if self.sources else study.path):
            return with_order(right_side_out(without_unused_nodes(mesh)), order)

    def build(self) -> Cell:
        """Mesh or read the cell, take out its voids, and check it. Raises InputError."""
        mesh, study = self.prepared(), self.study
        solid = np.ones(len(mesh.tags), dtype=bool)
        if study.phases:
            with blame(study.path):
                solid = phase_of_elements(study, mesh) >= 0
        with blame(self.sources[0] if self.sources else study.path):
            check_size(
                int(solid.sum()),
                mesh.element,
                np.ptp(mesh.nodes, axis=0).tolist(),
                "Use a coarser mesh, or a lower cell.order.",
            )
            return periodic_cell(mesh, solid, self.keys.periodic == "interpolate")

    def write(self, output: StrPath) -> Cell:
        cell = self.build()
        write_cell(output, cell, self.study.cell, self.inputs)
        return cell


def _plan_generated(study: Study) -> CellPlan:
    own = {key: value for key, value in study.cell.items() if key in _Generated.model_fields}
    keys = validate(_Generated, own, "cell")
    generator = registry().find("generators", spelling(keys.kind), "cell.kind")
    known = [*_Generated.model_fields, *generator.parameters.model_fields]
    for key in study.cell.keys() - known:
        raise InputError(f"cell.{key} is not a key of '{generator.name}'. {suggestion(key, known)}")
    rest = {key: value for key, value in study.cell.items() if key not in own}
    parameters = validate(generator.parameters, rest, "cell")
    code = Path(inspect.getsourcefile(generator.build) or "")

    def mesh() -> Mesh:
        try:
            with blame(study.path):
                return generator.build(parameters)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{study.path}: {error}. Try another cell.seed or a smaller cell.element_size."
            ) from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a plugin may fail in any way
            raise InputError(
                f"{study.path}: the generator '{generator.name}' failed ({error!r}). Mend its "
                f"plugin, {registry().origin['generators', generator.name]}."
            ) from None

    content = [parameters.model_dump(mode="json"), code.read_bytes() if code.is_file() else ""]
    return CellPlan(study, keys, mesh, [], content)


def _plan_imported(study: Study) -> CellPlan:
    source = study.beside(str(study.cell["file"]))
    if source.suffix.lower() in voxels.SUFFIXES:
        image = validate(_Imaged, study.cell, "cell")
        options = image.dataset, image.axes, image.spacing
        return CellPlan(
            study, image, lambda: voxels.read_voxels(source, *options), [source], [_digest(source)]
        )
    if source.suffix.lower() not in reading.SUFFIXES:
        raise InputError(
            f"cell.file is '{study.cell['file']}', of no known format. Meshes end in "
            f"{', '.join(reading.SUFFIXES)}, and images in {', '.join(voxels.SUFFIXES)}."
        )
    keys = validate(_Meshed, study.cell, "cell")
    sources = [source, *reading.companions(source)]
    return CellPlan(
        study,
        keys,
        lambda: reading.read_mesh(source, keys.tag_array),
        sources,
        [*map(_digest, sources)],
    )


def _digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the name.") from None


def plan_cell(study: Study) -> CellPlan:
    """Check the `[cell]` table without meshing. Raises InputError."""
    with blame(study.path):
        if "kind" in study.cell and "file" in study.cell:
            raise InputError("cell has both kind and file. Keep one.")
        if "file" in study.cell:
            return _plan_imported(study)
        if "kind" in study.cell:
            return _plan_generated(study)
        generators = filter(None, registry().items["generators"].values())
        tables: tuple[Any, ...] = (
            _Generated,
            _Meshed,
            _Imaged,
            *(g.parameters for g in generators),
        )
        known = {key for table in tables for key in table.model_fields}
        for key in study.cell.keys() - known:
            raise InputError(f"cell.{key} is not a known key. {suggestion(key, known)}")
        raise InputError('[cell] needs a kind, such as "random-fibres", or the file of a mesh.')


def build_cell(study: Study) -> Cell:
    """The cell of a study. Raises InputError."""
    return plan_cell(study).build()


def generate(kind: str, **keys: Any) -> Cell:
    """A generated cell, from the keys of a `[cell]` table."""
    return build_cell(parse_study({"cell": {"kind": kind, **keys}}))
