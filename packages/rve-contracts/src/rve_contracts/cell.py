"""Meshes, periodic cells and the cell file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from rve_contracts import hdf5
from rve_contracts.elements import BY_NODE_COUNT, Element
from rve_contracts.errors import InputError
from rve_contracts.outputs import StrPath
from rve_contracts.tensors import Floats, Integers


@dataclass(frozen=True, eq=False)
class Mesh:
    """`nodes` (n, 3), `elements` (e, k) of one type, their `tags` (e,), and the tags of a name."""

    nodes: Floats
    elements: Integers
    tags: Integers
    names: dict[str, list[int]] = field(default_factory=dict)

    @property
    def element(self) -> Element:
        return BY_NODE_COUNT[self.elements.shape[1]]

    def label(self, tag: int) -> str:
        """A tag with the names that stand for it."""
        names = [name for name, tags in self.names.items() if tag in tags and name != str(tag)]
        return f"{tag} ({', '.join(names)})" if names else str(tag)

    @property
    def bounds(self) -> Floats:
        """The lower and upper corner of the nodes, (2, 3)."""
        return np.array([self.nodes.min(axis=0), self.nodes.max(axis=0)])


@dataclass(frozen=True, eq=False)
class Cell:
    """A mesh in its `box` (2, 3), with periodicity as a matrix.

    `ties` (nodes, independent nodes) spreads a periodic field to all nodes; its rows sum to one.
    Each component of the independent values must also be normal to the orthonormal rows of
    `constraints` (k, independent nodes), which only faces that do not match need.
    """

    mesh: Mesh
    box: Floats
    ties: sparse.csr_array
    constraints: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def edges(self) -> list[float]:
        return (self.box[1] - self.box[0]).tolist()

    @property
    def volume(self) -> float:
        """That of the whole box, voids included."""
        return float(np.prod(self.box[1] - self.box[0]))

    @cached_property
    def digest(self) -> str:
        """Equal for cells of equal content."""
        mesh, ties = self.mesh, self.ties
        arrays = (mesh.nodes, mesh.elements, mesh.tags, self.box, ties.data)
        return hdf5.fingerprint(*arrays, ties.indices.astype(np.int64), mesh.names)

    def store(self, group: h5py.Group) -> None:
        for name in ("nodes", "elements", "tags"):
            hdf5.put(group, name, getattr(self.mesh, name))
        hdf5.put(group, "box", self.box)
        if len(self.constraints):
            hdf5.put(group, "constraints", self.constraints)
        for name in ("data", "indices", "indptr"):
            hdf5.put(group, f"ties/{name}", getattr(self.ties, name))
        group.attrs["element"] = self.mesh.element.name
        group.attrs["names"] = json.dumps(self.mesh.names)

    @classmethod
    def restore(cls, group: h5py.Group) -> "Cell":
        names = json.loads(group.attrs["names"])
        mesh = Mesh(group["nodes"][()], group["elements"][()], group["tags"][()], names)
        ties = tuple(group[f"ties/{name}"][()] for name in ("data", "indices", "indptr"))
        constraints = np.array(group.get("constraints", np.zeros((0, 0))))
        return cls(mesh, group["box"][()], sparse.csr_array(ties), constraints)


def write_cell(path: StrPath, cell: Cell, settings: Mapping[str, Any], inputs: str) -> None:
    with hdf5.create(path, "cell", {"cell": settings}, inputs) as file:
        cell.store(file)


def read_cell(path: StrPath) -> Cell:
    """Read a cell file, and check that its tied nodes are periodic. Raises InputError."""
    with hdf5.read(path, "cell") as file:
        cell = Cell.restore(file)
        single = np.diff(cell.ties.indptr) == 1
        owner = cell.ties.indices[cell.ties.indptr[:-1][single]]
        position = cell.mesh.nodes[single] / (cell.box[1] - cell.box[0])
        _, first, inverse = np.unique(owner, return_index=True, return_inverse=True)
        offset = position - position[first][inverse]
    if not np.abs(offset - np.round(offset)).max() < 1e-7:
        raise InputError(f"{path}: its nodes are not periodic. Make it with `rve-mesh build`.")
    return cell
