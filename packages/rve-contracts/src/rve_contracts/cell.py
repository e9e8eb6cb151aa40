"""Periodic cells and the cell file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.images import is_large
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats

__all__ = ["Cell", "GridCell", "Mesh", "read_cell", "write_cell"]


@dataclass(frozen=True, eq=False)
class Cell:
    """A mesh in its `box` (2, 3), with periodicity as a matrix. A plane box has no thickness.

    `ties` (nodes, independent nodes) spreads a periodic field to all nodes; its rows sum to one.
    Each component of the independent values must also be normal to the orthonormal rows of
    `constraints` (k, independent nodes), which only faces that do not match need. `warnings` are
    the doubts that arose when it was read and tied. A cell from a file has an `origin`, which is
    JSON that says what it was made from.
    """

    mesh: Mesh
    box: Floats
    ties: sparse.csr_array
    constraints: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    warnings: tuple[str, ...] = ()
    origin: str = ""

    @property
    def layout(self) -> Mesh | Grid:
        """Its elements in the form that they are held in: ask this for their kinds and number."""
        return self.mesh

    @property
    def unknowns(self) -> int:
        """The independent components of a periodic displacement."""
        return int(3 * self.ties.shape[1])

    @property
    def edges(self) -> list[float]:
        return (self.box[1] - self.box[0]).tolist()

    @property
    def volume(self) -> float:
        """That of the whole box, voids included; its area if the cell is plane."""
        return float(np.prod(self.edges[: self.layout.dimension]))

    @property
    def length(self) -> float:
        """The edge of a cube, or a square, of that volume."""
        return self.volume ** (1 / self.layout.dimension)

    @cached_property
    def digest(self) -> str:
        """Equal for cells of equal content."""
        mesh, ties = self.mesh, self.ties
        arrays = (mesh.nodes, mesh.elements, mesh.tags, self.box, ties.data)
        return hdf5.fingerprint(*arrays, ties.indices.astype(np.int64), mesh.names, *self.warnings)

    def with_warnings(self, warnings: tuple[str, ...]) -> "Cell":
        return replace(self, warnings=warnings)

    def store(self, group: h5py.Group) -> None:
        """Write it into a group."""
        for name in ("nodes", "elements", "tags"):
            hdf5.put(group, name, getattr(self.mesh, name))
        hdf5.put(group, "box", self.box)
        if len(self.constraints):
            hdf5.put(group, "constraints", self.constraints)
        for name in ("data", "indices", "indptr"):
            hdf5.put(group, f"ties/{name}", getattr(self.ties, name))
        if len(self.mesh.counts) > 1:
            kinds = list(self.mesh.counts)
            runs = [(kinds.index(b.element), len(b.connectivity)) for b in self.mesh.blocks]
            hdf5.put(group, "kinds", np.repeat(*np.transpose(runs)))
        self._label(group)

    def _label(self, group: h5py.Group) -> None:
        group.attrs["element"] = self.layout.kind_names
        group.attrs["names"] = json.dumps(self.layout.names)
        if self.warnings:
            group.attrs["cell_warnings"] = json.dumps(self.warnings)
        if self.origin and group.name != "/":  # a cell file has it as its settings
            group.attrs["origin"] = self.origin

    @classmethod
    def restore(cls, group: h5py.Group) -> "Cell":
        kinds = group.attrs["element"].split(" and ")
        if unknown := set(kinds) - ELEMENTS.keys():
            raise InputError(
                f"{group.file.filename}: has elements of the kind '{min(unknown)}', "
                "which this release does not know. Upgrade EquiNO."
            )
        names = json.loads(group.attrs["names"])
        warnings = tuple(json.loads(group.attrs.get("cell_warnings", "[]")))
        origin = group.attrs.get("settings" if group.name == "/" else "origin", "")
        if "grid" in group:
            kept = group["grid/solid"][()] if "solid" in group["grid"] else None
            spacing, corner = group["grid/spacing"][()].tolist(), group["box"][0].tolist()
            return GridCell(
                Grid(group["grid/tags"][()], spacing, corner, names, kept), warnings, origin
            )
        mesh = Mesh(
            group["nodes"][()],
            group["elements"][()],
            group["tags"][()],
            names,
            np.array(kinds)[group["kinds"][()]] if len(kinds) > 1 else kinds[0],
        )
        ties = tuple(group[f"ties/{name}"][()] for name in ("data", "indices", "indptr"))
        constraints = np.array(group.get("constraints", np.zeros((0, 0))))
        return Cell(mesh, group["box"][()], sparse.csr_array(ties), constraints, warnings, origin)


class GridCell(Cell):
    """A cell that is an image. Its `mesh` and `ties` are listed only when they are asked for."""

    grid: Grid

    def __new__(cls, *given: Any, **changed: Any) -> Any:
        """`dataclasses.replace` gives an ordinary cell: with another mesh it is no image."""
        return Cell(**changed) if "mesh" in changed else super().__new__(cls)

    def __init__(self, grid: Grid, warnings: tuple[str, ...] = (), origin: str = "") -> None:
        vars(self).update(
            grid=grid,
            box=grid.bounds,
            constraints=np.zeros((0, 0)),
            warnings=warnings,
            origin=origin,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return GridCell, (self.grid, self.warnings, self.origin)

    @property
    def layout(self) -> Grid:
        return self.grid

    @property
    def mesh(self) -> Mesh:
        return self.grid.mesh

    @cached_property
    def ties(self) -> sparse.csr_array:
        owners = self.grid.on_nodes(np.arange(self.grid.image.size))
        columns = np.unique(owners, return_inverse=True)[1]
        return sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))

    @property
    def unknowns(self) -> int:
        return 3 * int(np.count_nonzero(self.grid.voxels_round_nodes()))

    @cached_property
    def digest(self) -> str:
        grid = self.grid
        return hdf5.fingerprint(grid.image, grid.kept, self.box, grid.names, *self.warnings)

    def with_warnings(self, warnings: tuple[str, ...]) -> Cell:
        return GridCell(self.grid, warnings, self.origin)

    def store(self, group: h5py.Group) -> None:
        """Write the image. A small one is listed too, as any mesh is."""
        hdf5.put(group, "grid/tags", self.grid.image, compress=True)
        hdf5.put(group, "grid/spacing", np.array(self.grid.spacing, float))
        if self.grid.kept is not None:
            hdf5.put(group, "grid/solid", self.grid.kept, compress=True)
        if is_large(self.grid):
            hdf5.put(group, "box", self.box)
            self._label(group)
        else:
            super().store(group)


def write_cell(
    path: StrPath, cell: Cell, settings: Mapping[str, Any], inputs: str, **details: Any
) -> None:
    """Write a cell file. The `[cell]` table `settings` and the `details` become its `origin`."""
    with hdf5.create(path, "cell", {"cell": settings, **details}, inputs) as file:
        cell.store(file)


def read_cell(path: StrPath) -> Cell:
    """Read a cell file, and check that its tied nodes are periodic. Raises InputError.

    >>> read_cell("cell.h5").mesh.element.name
    'hexahedron'
    """
    with hdf5.read(path, "cell") as file:
        cell = Cell.restore(file)
        if isinstance(cell, GridCell):
            return cell
        single = np.diff(cell.ties.indptr) == 1
        owner = cell.ties.indices[cell.ties.indptr[:-1][single]]
        axes = slice(cell.mesh.dimension)
        position = cell.mesh.nodes[single, axes] / cell.edges[axes]
        _, first, inverse = np.unique(owner, return_index=True, return_inverse=True)
        offset = position - position[first][inverse]
    if not np.abs(offset - np.round(offset)).max() < 1e-7:
        raise InputError(f"{path}: its nodes are not periodic. Make it with `rve-mesh build`.")
    return cell
