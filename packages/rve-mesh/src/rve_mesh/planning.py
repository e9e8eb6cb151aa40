"""From the `[cell]` table of a study to a checked cell."""

import inspect
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from rve_contracts.cell import Cell, write_cell
from rve_contracts.errors import ConvergenceError, InputError, blame, suggestion
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.text import beside
from rve_contracts.limits import check_size, usual_element
from rve_contracts.plugins import registry
from rve_contracts.provenance import origin_details
from rve_contracts.settings import validate
from rve_contracts.study import Phases, spelling
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.generators.keys import Lattice, Pattern, RandomFibres, RandomSpheres, Slab, Voxelled
from rve_mesh.importing import checked_keys, reader_and_content
from rve_mesh.keys import CellKeys, GeneratedKeys, ImageKeys, MeshKeys
from rve_mesh.periodic.images import image_cell, image_discontinuity, mirrored_image
from rve_mesh.periodic.mirroring import mirrored
from rve_mesh.periodic.ties import Survey
from rve_mesh.phases_in_use import reading_for
from rve_mesh.readers.axes import law_directions
from rve_mesh.readers.formats import companions, format_of
from rve_mesh.remarks import note, remarks_on, warn
from rve_mesh.repair import in_the_plane, right_side_out, with_order, without_unused_nodes

log = logging.getLogger(__name__)
_RUBBER_GAP_ELEMENTS, _RIGID = 3, 100
"""Between close fibres 100 times as stiff, rubber stretches fivefold, and single elements across
such a gap snap through."""


def _check_dimension(mesh: Mesh | Grid, plane: bool | None) -> None:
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
        mesh: makes or reads the mesh, or the image.
        sources: the files that it is read from, if any.
        content: all else that the mesh depends on, for the fingerprint.
        could_be_plane: whether it is a slab only for want of the key `plane`.
        at_size: generates it with other `voxels`, or with elements of another `scale`.
        may_crumble: whether its voxels may leave specks apart, which are then dropped.
        parameters: the checked keys of its generator.
    """

    origin: Path
    table: dict[str, Any]
    phases: Phases
    keys: CellKeys
    mesh: Callable[[], Mesh | Grid]
    sources: list[Path]
    content: list[Any]
    could_be_plane: bool = False
    at_size: Callable[..., Mesh | Grid] | None = None
    may_crumble: bool = False
    parameters: BaseModel | None = None

    @property
    def inputs(self) -> str:
        """The fingerprint of all that the cell depends on."""
        voids = [(name, phase.tags) for name, phase in self.phases.voids.items()]
        raised = ["quadratic"] if self._may_raise_order else []
        unused = set() if "coincident" in self.table else {"coincident"}
        keys = self.keys.model_dump(exclude={"file", *unused})
        return hdf5.fingerprint(keys, voids, *self.content, *raised)

    @property
    def _may_raise_order(self) -> bool:
        return bool(self.sources) and not self.keys.order and self.phases.need_quadratic

    @property
    def source(self) -> Path:
        """The file that messages about the mesh name."""
        return self.sources[0] if self.sources else self.origin

    def _order(self, mesh: Mesh) -> int | None:
        """`cell.order`, or the one that the mesh needs; None leaves it as it is."""
        kinds = list(mesh.counts)
        if self.keys.order:
            return self.keys.order
        if not self.sources:
            # Generated cells are quadratic, but for the voxels or wedges of a plugin.
            return 2 if all(k.dimension == 2 or k.shape == "tetrahedron" for k in kinds) else None
        linear = [kind for kind in kinds if kind.degree == 1]
        locking = self._may_raise_order and not all(kind.takes_pressure for kind in kinds)
        if not locking and len(linear) in (0, len(kinds)):
            return None
        cause = "do not fit its quadratic ones"
        if locking:
            cause = "lock in a nearly incompressible phase, or in one that yields"
        if fixed := [kind.name for kind in linear if not kind.other_degrees]:
            other_mend = ', or set solver.formulation = "displacement" and let them lock'
            raise InputError(
                f"its linear elements {cause}, and {fixed[0]} elements cannot be made quadratic. "
                f"Mesh the cell without them{other_mend if locking else ''}."
            )
        note(
            f"its {' and '.join(kind.name for kind in linear)} elements are made quadratic, for "
            f"linear ones {cause}. cell.order = 1 forbids that."
        )
        return 2

    def prepared(self) -> Mesh:
        """The `layout`, element by element."""
        return layout.mesh if isinstance(layout := self.layout(), Grid) else layout

    def layout(self) -> Mesh | Grid:
        """The mesh at its order, mirrored if so asked, with no unused node or inverted element.

        An image stays a grid, unless its voxels are to be quadratic.
        """
        mesh, mirror = self.mesh(), isinstance(self.keys, MeshKeys) and self.keys.mirror
        with blame(self.origin):
            _check_dimension(mesh, self.keys.plane)
        with blame(self.source):
            if isinstance(mesh, Grid):
                if self.keys.order != 2:
                    return mirrored_image(mesh) if mirror else mesh
                edges = np.ptp(mesh.bounds, axis=0).tolist()
                check_size(mesh.element_count, mesh.element, edges, "Remove cell.order.")
                mesh = mesh.mesh
            mesh = right_side_out(in_the_plane(without_unused_nodes(mesh)))
            mesh = with_order(mesh, self._order(mesh))
            return mirrored(mesh) if mirror else mesh

    @property
    def drops_islands(self) -> bool:
        return self.may_crumble or (isinstance(self.keys, MeshKeys) and self.keys.islands == "drop")

    def phase_of_elements(self, mesh: Mesh | Grid) -> Integers:
        """A number for each element's phase, and −1 for void. Without phases, each tag is one."""
        if not self.phases.keys:
            return np.unique(mesh.tags, return_inverse=True)[1]
        with blame(self.origin):
            return self.phases.of_elements(mesh)

    def _check_none_dropped(self, mesh: Mesh | Grid, phase: Integers, cell: Cell) -> None:
        kept = np.unique(phase[np.isin(mesh.tags, np.unique(cell.layout.tags))])
        if gone := [name for k, name in enumerate(self.phases.materials) if k not in kept]:
            raise InputError(
                f'all of phases.{gone[0]} lies in islands, which are dropped. Give it law = "void".'
            )

    def tied(self, mesh: Mesh | Grid, phase: Integers) -> tuple[Cell, str]:
        """The cell, and a warning if the phases of a file do not continue across its faces."""
        solid = phase >= 0
        if isinstance(mesh, Grid):
            cut = image_discontinuity(phase.reshape(mesh.shape)) if self.sources else ""
            return image_cell(mesh, solid, self.drops_islands), cut
        edges, fix = (
            np.ptp(mesh.nodes, axis=0).tolist(),
            "Use a coarser mesh, or a lower cell.order.",
        )
        check_size(int(solid.sum()), usual_element(mesh), edges, fix)
        survey = Survey(mesh, cracks=self.table.get("coincident") == "crack")
        cell = survey.cell(solid, self.keys.periodic == "interpolate", self.drops_islands)
        return cell, survey.discontinuity(phase) if self.sources else ""

    def build(self) -> Cell:
        """Mesh or read the cell, take out its voids, and check it. Raises InputError."""
        with remarks_on(self.source.name) as warnings:
            mesh = self.layout()
            phase = self.phase_of_elements(mesh)
            with blame(self.source):
                cell, cut = self.tied(mesh, phase)
                if self.drops_islands:
                    self._check_none_dropped(mesh, phase, cell)
            if cut:
                warn(cut)
        return cell.with_warnings(tuple(warnings))

    def rebuilt(self, mesh: Mesh | Grid) -> Cell:
        """The cell that this plan gives if its generator or file gives another mesh or image."""
        return self.cell_of(replace(self, mesh=lambda: mesh).layout())

    def cell_of(self, layout: Mesh | Grid) -> Cell:
        """The cell of another `layout` of the same geometry. Specks that fall off are dropped."""
        return replace(self, may_crumble=True).tied(layout, self.phase_of_elements(layout))[0]

    def write(self, output: StrPath) -> Cell:
        """Build the cell, and write the cell file."""
        hdf5.check_replaceable(output, "cell")
        keys = [self.keys, *filter(None, [self.parameters])]
        details = origin_details(self.origin, self.table, keys, self.sources)
        cell = self.build()
        if self.could_be_plane:
            log.info(
                "Nothing in this cell varies along X3: with plane = true under [cell] it is solved "
                "several times faster, on its cross-section. plane = false keeps the slab."
            )
        write_cell(output, cell, self.table, self.inputs, **details)
        return cell


def _plan_generated(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    kind = validate(GeneratedKeys, {"kind": table["kind"]}, "cell").kind
    generator = registry().find("generators", spelling(kind), "cell.kind")
    common = GeneratedKeys.model_fields.keys() - (
        {"plane"} & generator.parameters.model_fields.keys()
    )
    own = {key: value for key, value in table.items() if key in common}
    keys = validate(GeneratedKeys, own, "cell")
    known = [*GeneratedKeys.model_fields, *generator.parameters.model_fields]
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

    def mesh(parameters: Any = parameters) -> Mesh | Grid:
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

    def at_size(voxels: int | None = None, scale: float = 1.0) -> Mesh | Grid:
        changed = parameters.model_copy(update={"voxels": voxels})
        return mesh(changed.scaled(scale) if isinstance(changed, Pattern) else changed)

    content = [parameters.model_dump(mode="json"), code.read_bytes() if code.is_file() else ""]
    could_be_plane = isinstance(parameters, Slab) and parameters.could_be_plane()
    plan = CellPlan(
        origin, table, phases, keys, mesh, [], content, could_be_plane, parameters=parameters
    )
    if isinstance(parameters, Voxelled) and generator.build.__module__.startswith("rve_mesh."):
        plan = replace(plan, may_crumble=parameters.may_crumble, at_size=at_size)
    return plan


def _plan_imported(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    source = beside(origin, str(table["file"]))
    keys = checked_keys(table, source)
    sources = [source, *companions(source)]
    with reading_for(phases):
        mesh, content = reader_and_content(sources, keys)
    # Whether the phases continue across the faces depends on which tags are one phase.
    content.append([(name, phase.tags) for name, phase in phases.keys.items()])
    content.append(hdf5.FORMAT_VERSIONS["cell"])  # an earlier file lists an image as a mesh
    if "mesh" in format_of(source).holds:
        # An earlier version closed cracks, and passed over constraints and material axes.
        content += ["seams, constraints and axes are checked", law_directions(phases)]
        mesh = reading_for(phases)(mesh)
    else:  # so that a cell which is reused still matches the digests in its origin
        content.append(origin_details(origin, table, [], sources)["sources"])
    return CellPlan(origin, table, phases, keys, mesh, sources, content)


def plan_table(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    """Check the `[cell]` table of the study file `origin`. Raises InputError."""
    if "kind" in table and "file" in table:
        raise InputError("cell has both kind and file. Keep one.")
    if "file" in table:
        return _plan_imported(table, phases, origin)
    if "kind" in table:
        return _plan_generated(table, phases, origin)
    generators = filter(None, registry().offers("generators").values())
    groups: list[type[BaseModel]] = [
        GeneratedKeys,
        ImageKeys,
        *(generator.parameters for generator in generators),
    ]
    known = {key for group in groups for key in group.model_fields}
    if unknown := table.keys() - known:
        key = min(unknown)
        raise InputError(f"cell.{key} is not a known key. {suggestion(key, known)}")
    raise InputError('[cell] needs a kind, such as "random-fibres", or the file of a mesh.')
