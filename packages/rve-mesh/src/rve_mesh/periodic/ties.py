"""Tie the opposite faces of a mesh, which makes it a periodic cell."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rve_contracts.cell import Cell
from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats
from rve_mesh.periodic.connectivity import check_whole, connected_parts
from rve_mesh.periodic.faces import FacePair, face_pairs, tolerance
from rve_mesh.periodic.interpolation import interpolated_cell
from rve_mesh.repair import without_unused_nodes


def _on_the_box(nodes: Floats, box: Floats, pairs: list[FacePair]) -> Floats:
    nodes = nodes.copy()
    for pair in pairs:
        nodes[pair.lower, pair.axis], nodes[pair.upper, pair.axis] = box[:, pair.axis]
    return nodes


def _solid_part(mesh: Mesh, solid: Booleans) -> Mesh:
    return without_unused_nodes(mesh.subset(solid))


def _matched_cell(mesh: Mesh, box: Floats, pairs: list[FacePair], solid: Booleans) -> Cell:
    """Tied nodes move, within the tolerance, to exactly one period apart."""
    upper, partner = (np.concatenate([getattr(p, n) for p in pairs]) for n in ("upper", "partner"))
    classes = connected_parts(len(mesh.nodes), upper, partner)
    nodes = _on_the_box(mesh.nodes[np.unique(classes, return_index=True)[1]][classes], box, pairs)
    _, columns = np.unique(classes[np.unique(mesh.elements[solid])], return_inverse=True)
    ties = sparse.csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))
    return Cell(_solid_part(replace(mesh, nodes=nodes), solid), box, ties)


def periodic_cell(mesh: Mesh, solid: Booleans | None = None, interpolate: bool = False) -> Cell:
    """The `solid` elements (e,) of the mesh, as a cell in the bounding box of all of them.

    Its ties give ũ(X + period) = ũ(X). Faces that do not match are tied if `interpolate`. Raises
    InputError if they may not be, or if a part floats free.

    >>> from rve_mesh import voxel_mesh
    >>> periodic_cell(voxel_mesh(np.ones((2, 2, 2)), [1, 1, 1])).ties.shape  # nodes, independent
    (27, 8)
    """
    box, within = mesh.bounds, tolerance(mesh)
    solid = np.ones(len(mesh.elements), dtype=bool) if solid is None else solid
    pairs = face_pairs(mesh, box, within)
    faulty = [pair for pair in pairs if pair.fault]
    if faulty and not interpolate:
        faults = (f"across X{p.axis + 1} ({'xyz'[p.axis]}), {p.fault}" for p in faulty)
        raise InputError(
            f"the cell is not periodic, for opposite faces do not match: {'; '.join(faults)}. "
            'Mesh it with matching faces, or set periodic = "interpolate" under [cell].'
        )
    check_whole(mesh, pairs, solid)
    if not faulty:
        return _matched_cell(mesh, box, pairs, solid)

    if len(mesh.counts) > 1:
        raise InputError(
            f'periodic = "interpolate" takes one kind of element, and the mesh has '
            f"{mesh.kind_names}. Mesh it with matching faces."
        )
    mesh = _solid_part(mesh, solid)
    pairs = face_pairs(mesh, box, within)
    return interpolated_cell(replace(mesh, nodes=_on_the_box(mesh.nodes, box, pairs)), box, pairs)
