"""From the `[cell]` table of a study to a checked cell."""

import hashlib
import inspect
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, field_validator

from rve_contracts.cell import Cell, write_cell
from rve_contracts.errors import ConvergenceError, InputError, blame, suggestion
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.text import beside
from rve_contracts.limits import check_size, usual_element
from rve_contracts.plugins import registry
from rve_contracts.settings import Settings, validate
from rve_contracts.study import Phases, Positive, spelling
from rve_mechanics.mesh import Mesh
from rve_mesh.generators.keys import Lattice, RandomFibres, RandomSpheres, Slab
from rve_mesh.periodic.ties import periodic_cell
from rve_mesh.readers import images, meshes
from rve_mesh.repair import in_the_plane, right_side_out, with_order, without_unused_nodes

log = logging.getLogger(__name__)
_RUBBER_GAP_ELEMENTS, _RIGID = 3, 100
"""Between close fibres 100 times as stiff, rubber stretches fivefold, and single elements across
such a gap snap through."""


class _Common(Settings):
    order: Literal[1, 2] | None = None
    periodic: Literal["match", "interpolate"] = "match"
    plane: bool | None = None


class _Generated(_Common):
    kind: str


class _Meshed(_Common):
    file: str
    tag_array: str | None = None


class _Imaged(_Common):
    file: str
    dataset: str | None = None
    axes: Literal["xyz", "xzy", "yxz", "yzx", "zxy", "zyx", "xy", "yx"] | None = None
    spacing: tuple[Positive, ...] = (1.0, 1.0, 1.0)

    @field_validator("axes", mode="before")
    @classmethod
    def _letters(cls, axes: Any) -> Any:
        return "".join(filter(str.isalpha, str(axes))).lower()

    @field_validator("spacing", mode="before")
    @classmethod
    def _alike(cls, spacing: Any) -> Any:
        edges = spacing if isinstance(spacing, list | tuple) else [spacing] * 3
        if len(edges) not in (2, 3):
            raise ValueError("give one edge, or those along x, y and z, or x and y if it is flat.")
        return edges


def _check_dimension(mesh: Mesh, plane: bool | None) -> None:
    if plane and mesh.dimension == 3:
        raise InputError(
            f"cell.plane is true, but the cell is a solid of {mesh.kind_names} elements. Remove "
            "the key, or give a mesh or image of the cross-section."
        )
    if plane is False and mesh.dimension == 2:
        raise InputError(
            f"cell.plane is false, but a cell of {mesh.kind_names} elements is always plane. "
            "Remove the key."
        )


@dataclass(frozen=True)
class CellPlan:
    """A checked `[cell]` table, from which the cell can be built.

    Attributes:
        origin: the study file, for messages.
        table: the table as it was given.
        phases: the study's phases, which say what is void.
        keys: the checked keys.
        mesh: makes or reads the mesh.
        sources: the files that it is read from, if any.
        content: all else that the mesh depends on, for the fingerprint.
        could_be_plane: whether it is a slab only for want of the key `plane`.
    """

    origin: Path
    table: dict[str, Any]
    phases: Phases
    keys: _Common
    mesh: Callable[[], Mesh]
    sources: list[Path]
    content: list[Any]
    could_be_plane: bool = False

    @property
    def inputs(self) -> str:
        """The fingerprint of all that the cell depends on."""
        voids = [(name, phase.tags) for name, phase in self.phases.voids.items()]
        raised = ["quadratic"] if self._may_raise_order else []
        keys = self.keys.model_dump(exclude={"file"})
        return hdf5.fingerprint(keys, voids, *self.content, *raised)

    @property
    def _may_raise_order(self) -> bool:
        return bool(self.sources) and not self.keys.order and self.phases.need_quadratic

    def prepared(self) -> Mesh:
        """The mesh at its order, with no unused node and no element inside out."""
        mesh, order = self.mesh(), self.keys.order
        if not order and not self.sources and all(2 in kind.other_degrees for kind in mesh.counts):
            order = 2  # generated cells are quadratic where they can be
        if self._may_raise_order and not any(kind.takes_pressure for kind in mesh.counts):
            order = 2
            log.info(
                "%s: its %s elements are made quadratic, for linear ones lock in a nearly "
                "incompressible phase. cell.order = 1 forbids that.",
                self.sources[0], mesh.kind_names,
            )  # fmt: skip
        with blame(self.origin):
            _check_dimension(mesh, self.keys.plane)
        with blame(self.sources[0] if self.sources else self.origin):
            return with_order(right_side_out(in_the_plane(without_unused_nodes(mesh))), order)

    def build(self) -> Cell:
        """Mesh or read the cell, take out its voids, and check it. Raises InputError."""
        mesh = self.prepared()
        solid = np.ones(len(mesh.tags), dtype=bool)
        if self.phases.keys:
            with blame(self.origin):
                solid = self.phases.of_elements(mesh) >= 0
        with blame(self.sources[0] if self.sources else self.origin):
            edges, mend = np.ptp(mesh.nodes, axis=0), "Use a coarser mesh, or a lower cell.order."
            check_size(int(solid.sum()), usual_element(mesh), edges.tolist(), mend)
            return periodic_cell(mesh, solid, self.keys.periodic == "interpolate")

    def write(self, output: StrPath) -> Cell:
        """Build the cell, and write the cell file."""
        cell = self.build()
        if self.could_be_plane:
            log.info(
                "Nothing in this cell varies along X3: with plane = true under [cell] it is solved "
                "several times faster, on its cross-section. plane = false keeps the slab."
            )
        write_cell(output, cell, self.table, self.inputs)
        return cell


def _plan_generated(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    kind = validate(_Generated, {"kind": table["kind"]}, "cell").kind
    generator = registry().find("generators", spelling(kind), "cell.kind")
    common = _Generated.model_fields.keys() - ({"plane"} & generator.parameters.model_fields.keys())
    own = {key: value for key, value in table.items() if key in common}
    keys = validate(_Generated, own, "cell")
    known = [*_Generated.model_fields, *generator.parameters.model_fields]
    if unknown := table.keys() - known:
        key = min(unknown)
        raise InputError(f"cell.{key} is not a key of '{generator.name}'. {suggestion(key, known)}")
    rest = {key: value for key, value in table.items() if key not in own}
    has_fibres = issubclass(generator.parameters, (Lattice, RandomFibres))
    if has_fibres and phases.rubber_contrast >= _RIGID:
        rest = {"gap_elements": _RUBBER_GAP_ELEMENTS} | rest
    if issubclass(generator.parameters, RandomSpheres) and phases.rubber_contrast:
        rest = {"turn_seams": True} | rest
    parameters = validate(generator.parameters, rest, "cell")
    code = Path(inspect.getsourcefile(generator.build) or "")

    def mesh() -> Mesh:
        try:
            with blame(origin):
                return generator.build(parameters)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{origin}: {error}. Try another cell.seed or a smaller cell.element_size."
            ) from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a plugin may fail in any way
            raise InputError(
                f"{origin}: the generator '{generator.name}' failed ({error!r}). Mend its "
                f"plugin, {registry().origin['generators', generator.name]}."
            ) from None

    content = [parameters.model_dump(mode="json"), code.read_bytes() if code.is_file() else ""]
    could_be_plane = isinstance(parameters, Slab) and parameters.could_be_plane()
    return CellPlan(origin, table, phases, keys, mesh, [], content, could_be_plane)


def _plan_imported(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    source = beside(origin, str(table["file"]))
    if source.suffix.lower() in images.SUFFIXES:
        image = validate(_Imaged, table, "cell")
        options = image.dataset, image.axes, image.spacing, bool(image.plane)
        return CellPlan(
            origin,
            table,
            phases,
            image,
            lambda: images.read_voxels(source, *options),
            [source],
            [_digest(source)],
        )
    if source.suffix.lower() not in meshes.SUFFIXES:
        raise InputError(
            f"cell.file is '{table['file']}', of no known format. Meshes end in "
            f"{', '.join(meshes.SUFFIXES)}, and images in {', '.join(images.SUFFIXES)}."
        )
    keys = validate(_Meshed, table, "cell")
    sources = [source, *meshes.companions(source)]
    return CellPlan(
        origin,
        table,
        phases,
        keys,
        lambda: meshes.read_mesh(source, keys.tag_array),
        sources,
        [*map(_digest, sources)],
    )


def _digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check the name.") from None


def plan_table(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    """Check the `[cell]` table of the study file `origin`. Raises InputError."""
    if "kind" in table and "file" in table:
        raise InputError("cell has both kind and file. Keep one.")
    if "file" in table:
        return _plan_imported(table, phases, origin)
    if "kind" in table:
        return _plan_generated(table, phases, origin)
    generators = filter(None, registry().items["generators"].values())
    groups: list[type[BaseModel]] = [
        _Generated,
        _Meshed,
        _Imaged,
        *(generator.parameters for generator in generators),
    ]
    known = {key for group in groups for key in group.model_fields}
    if unknown := table.keys() - known:
        key = min(unknown)
        raise InputError(f"cell.{key} is not a known key. {suggestion(key, known)}")
    raise InputError('[cell] needs a kind, such as "random-fibres", or the file of a mesh.')
