"""Check that the solid of a cell is one body, or drop the islands in it.

A *part* is connected inside the box. A *body* consists of parts that also join across the faces of
the box. A body is *endless* if it runs on from cell to cell, and is an *island* otherwise.
"""

from collections import defaultdict

import numpy as np
from scipy import ndimage

from rve_contracts.errors import InputError
from rve_mechanics.grid import Grid
from rve_mechanics.grid_quadrature import quadrature_of
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Integers
from rve_mesh.periodic.faces import FacePair
from rve_mesh.remarks import warn
from rve_mesh.repair import place
from rve_mesh.solid.facets import Facets
from rve_mesh.solid.sites import connected_parts

Links = list[tuple[int, int, int]]
"""Each (a, b, axis) says that the part a touches the part b of the next cell along the axis."""


def _links(upper: Integers, lower: Integers, axis: int) -> Links:
    """Return the distinct links between the parts that lie opposite each other on two faces."""
    return [(a, b, axis) for a, b in np.unique(np.column_stack([upper, lower]), axis=0).tolist()]


def _endless(links: Links) -> list[int]:
    """Return one part of each endless body.

    A body is endless if a walk along its links reaches the same part in two different cells.
    """
    steps = defaultdict(list)
    for a, b, axis in sorted(links):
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
    return sorted(endless)


def _main_body(
    layout: Mesh | Grid, part: Integers, links: Links, solid: Booleans, drop: bool
) -> Booleans:
    """Return the solid elements (e,) of the one body, given the `part` (e,) of each element."""
    a, b, _ = np.array(links, dtype=np.int64).reshape(-1, 3).T
    body_of_part = connected_parts(int(part.max()) + 1, a, b).astype(np.int32)
    body, endless = body_of_part[part], body_of_part[_endless(links)]
    count = np.count_nonzero(np.bincount(body[solid]))
    if count <= 1:
        return solid
    volumes = quadrature_of(layout).element_volumes * solid
    sizes = np.bincount(body, volumes)
    main = endless[sizes[endless].argmax()] if len(endless) else sizes.argmax()
    loose = solid & (body != main)
    if drop and len(endless) <= 1:
        lost, whole = volumes[loose].sum(), np.ptp(layout.bounds, axis=0)[: layout.dimension].prod()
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
    elements = np.flatnonzero(body == body[loose.argmax()])
    if isinstance(layout, Grid):
        centre = layout.positions(np.transpose(layout.voxels_of(elements[:1])) + 0.5)[0]
    else:
        centre = layout.nodes[np.unique(layout.elements[elements[0]])].mean(axis=0)
    raise InputError(
        f"a part floats free: {len(elements)} elements with the tag {layout.tags[elements[0]]} "
        f"near {place(centre)} share no face with the rest ({count} parts in all). {fix}"
    )


def one_body(facets: Facets, pairs: list[FacePair], solid: Booleans, drop: bool) -> Booleans:
    """Return which elements (e,) of a mesh are `solid`, without the islands if `drop` is set.

    The mesh must have passed `check_box`. Raises InputError unless shared or tied faces join those
    elements into one body.
    """
    joints = facets.owner[facets.shared]
    part, links = connected_parts(len(solid), *joints[:, solid[joints].all(axis=0)]), []
    for pair in pairs:
        a, b = facets.owner[pair.upper_facets], facets.owner[pair.opposite_facets(facets)]
        tied = solid[a] & solid[b] & (a != b)  # in a slab every element meets itself
        links += _links(part[a[tied]], part[b[tied]], pair.axis)
    return _main_body(facets.mesh, part, links, solid, drop)


def one_body_of_image(grid: Grid, solid: Booleans, drop: bool) -> Booleans:
    """Return which voxels of a whole image are `solid`, without the islands if `drop` is set.

    `solid` and the result have the shape of the image. Raises InputError unless faces join those
    voxels into one body.
    """
    part, links = ndimage.label(solid)[0], []
    for axis in (axis for axis, length in enumerate(grid.shape) if length > 1):
        upper, lower = part.take(-1, axis), part.take(0, axis)
        tied = (upper > 0) & (lower > 0)
        links += _links(upper[tied], lower[tied], axis)
    return _main_body(grid, part.ravel(), links, solid.ravel(), drop).reshape(grid.shape)
