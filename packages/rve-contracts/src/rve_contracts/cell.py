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
from rve_mechanics.elements import ELEMENTS
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats

LARGE = 250_000
"""The number of voxels above which an image is large.

Files then keep only the data from which the rest follows, and fields are formed piece by piece.
"""
_LONG = 4  # cells in the wavelength that stands for long waves
_CSR_ARRAYS = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class Cell:
    """A periodic mesh in its box.

    Attributes:
        mesh: the nodes and the elements.
        box: (2, 3), the lower and the upper corner. The box of a plane cell has no thickness.
        ties: (nodes, independent nodes), the matrix that extends a periodic field from the
            independent nodes to all nodes. Its rows sum to one.
        constraints: (k, independent nodes), orthonormal rows to which each component of the
            independent values must be normal. Only faces whose meshes do not match need them.
        warnings: the warnings that arose when the cell was read and tied.
        origin: JSON that says what the cell was made from, if it comes from a file.
    """

    mesh: Mesh
    box: Floats
    ties: sparse.csr_array
    constraints: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    warnings: tuple[str, ...] = ()
    origin: str = ""

    @property
    def layout(self) -> Mesh | Grid:
        """The mesh, or the grid of an image.

        Use it for the kinds and the number of elements, because `mesh` lists every voxel.
        """
        return self.mesh

    @property
    def unknowns(self) -> int:
        """The number of independent components of a periodic displacement."""
        return int(3 * self.ties.shape[1])

    @property
    def edges(self) -> list[float]:
        """The lengths of the three edges of the box."""
        return (self.box[1] - self.box[0]).tolist()

    @property
    def volume(self) -> float:
        """The volume of the box, including voids. For a plane cell this is the area."""
        return float(np.prod(self.edges[: self.layout.dimension]))

    @property
    def length(self) -> float:
        """The edge of a cube with the cell's volume, or of a square with its area."""
        return self.volume ** (1 / self.layout.dimension)

    @cached_property
    def digest(self) -> str:
        """A digest of the cell, which is equal for cells with equal content."""
        mesh, ties = self.mesh, self.ties
        arrays = (mesh.nodes, mesh.elements, mesh.tags, self.box, ties.data)
        return hdf5.fingerprint(*arrays, ties.indices.astype(np.int64), mesh.names, *self.warnings)

    def with_warnings(self, warnings: tuple[str, ...]) -> "Cell":
        """Return the same cell with other `warnings`."""
        return replace(self, warnings=warnings)

    def store(self, group: h5py.Group) -> None:
        """Write the cell into a group of an HDF5 file."""
        mesh, ties = self.mesh, self.ties
        self._store_header(group)
        hdf5.store(group, {"nodes": mesh.nodes, "elements": mesh.elements, "tags": mesh.tags})
        hdf5.store(group, {"ties": {name: getattr(ties, name) for name in _CSR_ARRAYS}})
        if len(self.constraints):
            hdf5.put(group, "constraints", self.constraints)
        if len(kinds := list(mesh.counts)) > 1:
            runs = [(kinds.index(b.element), len(b.connectivity)) for b in mesh.blocks]
            hdf5.put(group, "kinds", np.repeat(*np.transpose(runs)))

    def _store_header(self, group: h5py.Group) -> None:
        hdf5.put(group, "box", self.box)
        group.attrs["element"] = self.layout.kind_names
        group.attrs["names"] = json.dumps(self.layout.names)
        if self.warnings:
            group.attrs["cell_warnings"] = json.dumps(self.warnings)
        if self.origin and group.name != "/":  # a cell file has it as its settings
            group.attrs["origin"] = self.origin

    @classmethod
    def restore(cls, group: h5py.Group) -> "Cell":
        """Read the cell that `store` wrote into a group. Raises InputError."""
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
            grid = Grid(group["grid/tags"][()], spacing, corner, names, kept)
            return GridCell(grid, warnings, origin)
        element = np.array(kinds)[group["kinds"][()]] if len(kinds) > 1 else kinds[0]
        mesh = Mesh(group["nodes"][()], group["elements"][()], group["tags"][()], names, element)
        ties = tuple(group[f"ties/{name}"][()] for name in _CSR_ARRAYS)
        constraints = np.array(group.get("constraints", np.zeros((0, 0))))
        return Cell(mesh, group["box"][()], sparse.csr_array(ties), constraints, warnings, origin)


class GridCell(Cell):
    """A cell that is an image. Its `mesh` and `ties` are built only when they are asked for."""

    grid: Grid

    def __new__(cls, *given: Any, **changed: Any) -> Any:
        """Make `dataclasses.replace` give an ordinary cell, because its mesh may be no image."""
        return Cell(**changed) if "mesh" in changed else super().__new__(cls)

    def __init__(self, grid: Grid, warnings: tuple[str, ...] = (), origin: str = "") -> None:
        vars(self).update(grid=grid, warnings=warnings, origin=origin)  # the base class is frozen
        vars(self).update(box=grid.bounds, constraints=np.zeros((0, 0)))

    def __reduce__(self) -> tuple[Any, ...]:
        return GridCell, (self.grid, self.warnings, self.origin)

    @property
    def layout(self) -> Grid:
        """The grid of the image."""
        return self.grid

    @property
    def mesh(self) -> Mesh:
        """The mesh that has one element for each solid voxel."""
        return self.grid.mesh

    @cached_property
    def ties(self) -> sparse.csr_array:
        """The matrix that ties the nodes on opposite faces of the image."""
        owners = self.grid.on_nodes(np.arange(self.grid.image.size))
        columns = np.unique(owners, return_inverse=True)[1]
        return sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))

    @cached_property
    def unknowns(self) -> int:
        """The number of independent components of a periodic displacement."""
        return 3 * int(np.count_nonzero(self.grid.voxels_round_nodes()))

    @cached_property
    def digest(self) -> str:
        """A digest of the image, which is equal for images with equal content."""
        grid = self.grid
        return hdf5.fingerprint(grid.image, grid.kept, self.box, grid.names, *self.warnings)

    def with_warnings(self, warnings: tuple[str, ...]) -> Cell:
        """Return the same image with other `warnings`."""
        return GridCell(self.grid, warnings, self.origin)

    def store(self, group: h5py.Group) -> None:
        """Write the image into a group. A small image is written as a mesh too."""
        images = {"tags": self.grid.image, "solid": self.grid.kept}
        hdf5.store(group, {"grid": images}, compress=True)
        hdf5.put(group, "grid/spacing", np.array(self.grid.spacing, float))
        if is_large(self.grid):
            self._store_header(group)
        else:
            super().store(group)


def is_large(layout: Mesh | Grid) -> bool:
    """Return whether a cell is an image with more than `LARGE` voxels."""
    return isinstance(layout, Grid) and layout.image.size > LARGE


def long_wave(cell: Cell, slip: Floats, normal: Floats, chi: Floats) -> tuple[Floats, Any]:
    """Return the `wave` and the `mode` of an `Onset` in long waves.

    The band has the `slip` m and the `normal` N. Its mode is v = (m + i k χ) exp(i k N·X), where
    `chi` (n, 3) is the change χ of ũ for dF̄ = m ⊗ N.
    """
    k = 2 * np.pi / (_LONG * max(cell.edges))
    return k * normal, (slip + 1j * k * chi) * np.exp(1j * k * cell.layout.nodes @ normal)[:, None]


def write_cell(
    path: StrPath, cell: Cell, settings: Mapping[str, Any], inputs: str, **details: Any
) -> None:
    """Write a cell file.

    The table `[cell]`, given as `settings`, and the `details` become the cell's `origin`. `inputs`
    is the fingerprint of all that the cell was made from.
    """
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
