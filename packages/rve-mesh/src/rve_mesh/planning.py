"""The plan of a cell: a checked `[cell]` table, and the steps from it to the periodic cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from rve_contracts.cell import Cell, GridCell, write_cell
from rve_contracts.errors import InputError, blame
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.limits import check_size, usual_element
from rve_contracts.provenance import origin_details
from rve_contracts.study import Phases
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.keys import CellKeys, MeshKeys
from rve_mesh.periodic.connectivity import one_body_of_image
from rve_mesh.periodic.images import image_discontinuity
from rve_mesh.periodic.mirroring import mirrored
from rve_mesh.periodic.ties import BoxedMesh
from rve_mesh.remarks import note, remarks_on, warn
from rve_mesh.repair import in_the_plane, right_side_out, with_order, without_unused_nodes


def check_solvable(mesh: Mesh | Grid, count: int, fix: str) -> None:
    """Raise InputError with the advice `fix` unless `count` elements like these fit the memory."""
    check_size(count, usual_element(mesh), np.ptp(mesh.bounds, axis=0).tolist(), fix)


@dataclass(frozen=True)
class CellPlan:
    """A checked `[cell]` table, from which the cell can be built.

    Attributes:
        origin: the study file, for messages.
        table: the table as it was given.
        phases: the study's phases, which say what is void.
        keys: the checked keys, without those of a generator.
        mesh: a function that generates or reads the mesh, or the image.
        sources: the files from which the mesh is read, if any.
        content: everything else that the mesh depends on, for the fingerprint.
        could_be_plane: whether the cell is a slab only because the key `plane` is not set.
        at_size: a function that generates the mesh again, with another number of `voxels` or with
            elements of another `scale`. Only the built-in generators have one.
        may_crumble: whether the voxels may leave specks of solid that touch nothing. Such islands
            are then dropped, and not refused.
        parameters: the checked keys of the generator, if there is one.
        mirror: whether the mesh is reflected in each axis.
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
    mirror: bool = False

    @property
    def inputs(self) -> str:
        """The fingerprint of everything that the cell depends on."""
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
        """The file that messages about the mesh name: the mesh file, or else the study file."""
        return self.sources[0] if self.sources else self.origin

    @property
    def drops_islands(self) -> bool:
        """Whether solid parts that touch nothing are dropped, and not refused."""
        return self.may_crumble or (isinstance(self.keys, MeshKeys) and self.keys.islands == "drop")

    def _order(self, mesh: Mesh) -> int | None:
        """Return `cell.order`, or else the order that the mesh needs. None leaves it as it is."""
        kinds = list(mesh.counts)
        if self.keys.order:
            return self.keys.order
        if not self.sources:
            # Generated cells are quadratic, except for the voxels or wedges of a plugin.
            return 2 if all(k.dimension == 2 or k.shape == "tetrahedron" for k in kinds) else None
        linear = [kind for kind in kinds if kind.degree == 1]
        if self._may_raise_order and not all(kind.takes_pressure for kind in kinds):
            cause = "lock in a nearly incompressible phase, or in one that yields"
            other_fix = ', or set solver.formulation = "displacement" and let them lock'
        elif 0 < len(linear) < len(kinds):
            cause, other_fix = "do not fit its quadratic ones", ""
        else:
            return None
        if fixed := [kind.name for kind in linear if not kind.other_degrees]:
            raise InputError(
                f"its linear elements {cause}, and {fixed[0]} elements cannot be made quadratic. "
                f"Mesh the cell without them{other_fix}."
            )
        note(
            f"its {' and '.join(kind.name for kind in linear)} elements are made quadratic, "
            f"because linear ones {cause}. cell.order = 1 forbids that."
        )
        return 2

    def prepared(self) -> Mesh:
        """Return the `layout` as a list of nodes and elements, even if it is an image."""
        return layout.mesh if isinstance(layout := self.layout(), Grid) else layout

    def layout(self) -> Mesh | Grid:
        """Return the mesh as it is solved, but with its voids and without ties.

        The mesh has the order that it needs, is mirrored if the study asks for that, and has no
        unused node or inverted element. An image stays a grid, unless it is to be quadratic.
        """
        mesh = self.mesh()
        if self.keys.plane and mesh.dimension == 3:
            raise InputError(
                f"{self.origin}: cell.plane is true, but the cell is a solid of {mesh.kind_names} "
                "elements. Remove the key, or give a mesh or image of the cross-section."
            )
        if self.keys.plane is False and mesh.dimension == 2:
            raise InputError(
                f"{self.origin}: cell.plane is false, but a cell of {mesh.kind_names} elements is "
                "always plane. Remove the key."
            )
        with blame(self.source):
            if isinstance(mesh, Grid) and self.keys.order == 2:
                check_solvable(mesh, mesh.element_count, "Remove cell.order.")
                mesh = mesh.mesh
            if isinstance(mesh, Mesh):
                mesh = right_side_out(in_the_plane(without_unused_nodes(mesh)))
                mesh = with_order(mesh, self._order(mesh))
            return mirrored(mesh) if self.mirror else mesh

    def phase_of_elements(self, mesh: Mesh | Grid) -> Integers:
        """Return the phase (e,) of each element, −1 for void. Without phases, each tag is one."""
        if not self.phases.keys:
            return np.unique(mesh.tags, return_inverse=True)[1]
        with blame(self.origin):
            return self.phases.of_elements(mesh)

    def _check_none_dropped(self, mesh: Mesh | Grid, phase: Integers, cell: Cell) -> None:
        """Raise InputError if dropping the islands has removed a whole phase from the `cell`."""
        kept = np.unique(phase[np.isin(mesh.tags, np.unique(cell.layout.tags))])
        if gone := [name for k, name in enumerate(self.phases.materials) if k not in kept]:
            raise InputError(
                f'all of phases.{gone[0]} lies in islands, which are dropped. Give it law = "void".'
            )

    def tied(self, mesh: Mesh | Grid, phase: Integers) -> tuple[Cell, str]:
        """Remove the voids of a layout, given the `phase` (e,) of its elements, and tie its faces.

        Returns the cell, and a warning that is empty unless the phases of an imported cell do not
        continue across its faces. Raises InputError.
        """
        solid = phase >= 0
        if isinstance(mesh, Grid):
            cut = image_discontinuity(phase.reshape(mesh.shape)) if self.sources else ""
            if not solid.all():
                kept = one_body_of_image(mesh, solid.reshape(mesh.shape), self.drops_islands)
                mesh = replace(mesh, kept=kept)
            return GridCell(mesh), cut
        check_solvable(mesh, int(solid.sum()), "Use a coarser mesh, or a lower cell.order.")
        boxed = BoxedMesh(mesh, cracks=self.table.get("coincident") == "crack")
        cell = boxed.cell(solid, self.keys.periodic == "interpolate", self.drops_islands)
        return cell, boxed.discontinuity(phase) if self.sources else ""

    def build(self) -> Cell:
        """Mesh or read the cell, remove its voids, check it and tie it. Raises InputError."""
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
        """Return the cell that this plan would give if its generator or file gave this mesh."""
        return self.cell_of(replace(self, mesh=lambda: mesh).layout())

    def cell_of(self, layout: Mesh | Grid) -> Cell:
        """Return the cell of another `layout` of the same geometry. Its islands are dropped."""
        return replace(self, may_crumble=True).tied(layout, self.phase_of_elements(layout))[0]

    def write(self, output: StrPath) -> Cell:
        """Build the cell, write it to the cell file `output`, and return it."""
        hdf5.check_replaceable(output, "cell")
        keys = [self.keys, *filter(None, [self.parameters])]
        details = origin_details(self.origin, self.table, keys, self.sources)
        cell = self.build()
        if self.could_be_plane:
            note(
                "Nothing in this cell varies along X3: with plane = true under [cell] it is solved "
                "several times faster, on its cross-section. plane = false keeps the slab."
            )
        write_cell(output, cell, self.table, self.inputs, **details)
        return cell
