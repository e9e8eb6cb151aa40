"""Check that the solid of a cell is one body, or drop the islands in it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.remarks import warn
from rve_mesh.repair import place
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.merging import connected_parts


def opposite_facets(facets: Facets, pair: FacePair) -> Integers:
    """For each upper facet, the nearest of the lower face."""
    lower, upper = (
        np.delete(facets.centres(side), pair.axis, axis=1)
        for side in (pair.lower_facets, pair.upper_facets)
    )
    return pair.lower_facets[KDTree(lower).query(upper)[1]]


def _endless(parts: Integers) -> set[int]:
    """A part of each body that runs on from cell to cell.

    A row (a, b, axis) says that the part a touches the part b of the next cell along the axis. A
    body is endless if a walk through it meets a part again, in another cell.
    """
    steps = defaultdict(list)
    for a, b, axis in parts.tolist():
        steps[a].append((b, np.eye(3)[axis]))
        steps[b].append((a, -np.eye(3)[axis]))
    cell_of, endless = {}, set()
    for start in steps:
        if start in cell_of:
            continue
        cell_of[start], waiting = np.zeros(3), [start]
        while waiting:
            part = waiting.pop()
            for neighbour, step in steps[part]:
                if neighbour not in cell_of:
                    cell_of[neighbour] = cell_of[part] + step
                    waiting.append(neighbour)
                elif (cell_of[neighbour] != cell_of[part] + step).any():
                    endless.add(start)
    return endless


def joined_across_faces(parts: int, links: Integers) -> tuple[Integers, Integers]:
    """The body of each of so many parts, and the endless bodies. `links` are as in `_endless`."""
    touching = np.unique(links, axis=0)
    body = connected_parts(parts, touching[:, 0], touching[:, 1])
    return body, body[sorted(_endless(touching))]


def _bodies(facets: Facets, pairs: list[FacePair], solid: Booleans) -> tuple[Integers, Integers]:
    """The body (e,) of each element, joined by shared or tied faces, and the endless bodies."""
    joints = facets.owner[np.array([facets.shared, facets.twin[facets.shared]])]
    part = connected_parts(len(solid), *joints[:, solid[joints].all(axis=0)])
    links = [np.zeros((0, 3), dtype=np.int64)]
    for pair in pairs:
        if len(pair.upper_facets) and len(pair.lower_facets):
            a, b = facets.owner[pair.upper_facets], facets.owner[opposite_facets(facets, pair)]
            tied = solid[a] & solid[b] & (a != b)  # in a slab every element meets itself
            links.append(np.column_stack([part[a], part[b], np.full(len(a), pair.axis)])[tied])
    body_of_part, endless = joined_across_faces(int(part.max()) + 1, np.concatenate(links))
    return body_of_part[part], endless


@dataclass(frozen=True)
class Bodies:
    """The `body` (e,) of each element, those that are `endless`, and which elements are `solid`."""

    body: Integers
    endless: Integers
    solid: Booleans

    def main(
        self, measure: Callable[[], tuple[Floats, float]], locate: Callable[[int], str], drop: bool
    ) -> Booleans:
        """The solid elements, without the islands if `drop`. Raises InputError if they are apart.

        `measure` gives the elements' solid volumes and that of the box. `locate` says where one is.
        """
        body, endless, solid = self.body, self.endless, self.solid
        count = np.count_nonzero(np.bincount(body[solid]))
        if count <= 1:
            return solid
        volumes, whole = measure()
        sizes = np.bincount(body, volumes)
        main = endless[sizes[endless].argmax()] if len(endless) else sizes.argmax()
        loose = solid & (body != main)
        if drop and len(endless) <= 1:
            lost = volumes[loose].sum()
            warn(
                f"{count - 1:,} islands are dropped: {loose.sum():,} elements with the volume "
                f"{lost:.4g}, which is {100 * lost / whole:.3g} % of the cell and "
                f"{100 * lost / volumes.sum():.3g} % of its solid."
            )
            return solid & ~loose

        fix = 'Join it to the rest, or set islands = "drop" under [cell] to remove such parts.'
        if len(endless) > 1:
            loose &= np.isin(body, endless)
            fix = (
                "It runs on from cell to cell and bears load, so it is no island to drop. Join it "
                "to the rest, or fill the pores with a soft phase."
            )
        first = np.flatnonzero(body == body[loose.argmax()])
        raise InputError(
            f"a part floats free: {len(first)} elements with {locate(first[0])} share no face "
            f"with the rest ({count} parts in all). {fix}"
        )


def one_body(facets: Facets, pairs: list[FacePair], solid: Booleans, drop: bool) -> Booleans:
    """The `solid` elements (e,), without the islands if `drop`.

    Raises InputError if they are not one body.
    """
    mesh = facets.mesh

    def measure() -> tuple[Floats, float]:
        box = np.ptp(mesh.nodes, axis=0)[: mesh.dimension].prod()
        return Quadrature(mesh).element_volumes * solid, box

    def locate(element: int) -> str:
        centre = mesh.nodes[np.unique(mesh.elements[element])].mean(axis=0)
        return f"the tag {mesh.tags[element]} near {place(centre)}"

    return Bodies(*_bodies(facets, pairs, solid), solid).main(measure, locate, drop)


def check_whole(mesh: Mesh, pairs: list[FacePair], solid: Booleans) -> None:
    """Raise InputError unless faces, shared or tied, join the `solid` elements into one body."""
    one_body(Facets(mesh), pairs, solid, drop=False)
