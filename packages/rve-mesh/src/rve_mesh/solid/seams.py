"""Decide which coincident nodes of an imported mesh are merged, and which form a crack.

A *site* is a position with all the nodes that lie there, and a *part* is a set of elements that
are connected through shared nodes. A *seam* consists of pairs of facets that lie on the same sites
but have different nodes. A seam between two parts is merged. A seam within one part ends inside
the solid, so it is either a crack or a faulty merge, and only the user knows which.
"""

from dataclasses import replace

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_mesh.periodic.cracks import parts_across_faces
from rve_mesh.phases_in_use import phase_of_elements
from rve_mesh.remarks import warn
from rve_mesh.repair import place, without_unused_nodes
from rve_mesh.solid.facets import Facets, facing_nodes
from rve_mesh.solid.merging import (
    connected_parts,
    first_of_each,
    node_sites,
    renumbered,
    uncollapsed,
    with_merged_nodes,
)


def _parts(mesh: Mesh) -> Integers:
    """Return the part of each node, (n,)."""
    firsts = mesh.elements[:, 0].repeat(mesh.elements.shape[1])
    return connected_parts(mesh.node_count, firsts, mesh.elements.ravel())


def _split_sites(site: Integers, part: Integers) -> Booleans:
    """Return for each node whether some part has several nodes at its site."""
    repeated = first_of_each(site * len(site) + part) != np.arange(len(site))
    return np.isin(site, site[repeated])


def _within_elements(mesh: Mesh, site: Integers) -> Integers:
    """Return the node that replaces each node, if coincident nodes of one element are merged."""
    rows = mesh.elements
    first = (site[rows][:, :, None] == site[rows][:, None, :]).argmax(axis=2)
    kept = np.take_along_axis(rows, first, axis=1)
    return first_of_each(connected_parts(len(site), rows.ravel(), kept.ravel()))


def _merged_between(
    mesh: Mesh, site: Integers, part: Integers, periodic: bool
) -> tuple[Integers, Floats]:
    """Return the node that replaces each node, and the centres (c, 3) of the facets left open.

    Facets are joined where they belong to different parts. With `periodic`, a crack is followed
    across the faces of the box.
    """
    if not _split_sites(site, part).any():
        return site, np.zeros((0, 3))
    nodes, own = np.arange(len(site)), _within_elements(mesh, site)
    mesh = uncollapsed(renumbered(mesh, own))
    phase = phase_of_elements(mesh)
    solid = np.ones(mesh.element_count, dtype=bool) if phase is None else phase >= 0
    if periodic:
        part = parts_across_faces(mesh, site, part, solid)

    closed = Facets(renumbered(mesh, site))
    inner = closed.shared
    inner = inner[solid[closed.owner[inner]] & solid[closed.owner[closed.twin[inner]]]]
    pair, a, b = facing_nodes(mesh, inner, closed.twin[inner], site)
    between, plain = part[a] != part[b], ~_split_sites(site, part)
    links = np.hstack([[a[between], b[between]], [nodes, own], [nodes[plain], site[plain]]])
    kept = first_of_each(connected_parts(len(site), *links))
    cracked = inner[np.unique(pair[kept[a] != kept[b]])]
    return kept if len(cracked) else site, closed.centres(cracked)


def with_pieces_joined(mesh: Mesh, piece: Integers) -> tuple[Mesh, int]:
    """Join the pieces in which a file stores one mesh, but leave the cracks inside them open.

    `piece` (n,) numbers the piece of each node. Returns the mesh and how many nodes it has lost.
    """
    piece, mesh = piece[np.unique(mesh.elements)], without_unused_nodes(mesh)
    kept = site = node_sites(mesh)
    if _split_sites(site, _parts(mesh)).any():
        kept, _ = _merged_between(mesh, site, piece, periodic=False)
    joined = without_unused_nodes(renumbered(mesh, kept))
    return joined, mesh.node_count - joined.node_count


def _with_cracks(mesh: Mesh, coincident: str | None) -> tuple[Mesh, int] | None:
    """Return the mesh with open cracks and how many nodes it has lost; None if it has no crack."""
    mesh = without_unused_nodes(mesh)
    site = node_sites(mesh)
    kept, cracks = _merged_between(mesh, site, _parts(mesh), periodic=True)
    if not len(cracks):
        return None
    where = f"{len(cracks):,} pairs of element faces, the first near {place(cracks[0])}"
    if coincident != "crack":
        raise InputError(
            f"has a seam of coincident nodes that ends inside the solid: {where}. It may be a "
            'crack or a faulty merge. Under [cell], set coincident = "crack" to keep it open, or '
            'coincident = "merge" to bond its two sides.'
        )
    warn(
        f"its cracks are kept open: {where}. The faces of a crack have no contact, so they pass "
        "through each other in compression, and the cell is then too soft."
    )
    opened = without_unused_nodes(renumbered(replace(mesh, nodes=mesh.nodes[site]), kept))
    return opened, mesh.node_count - opened.node_count


def with_seams_joined(mesh: Mesh, coincident: str | None) -> Mesh:
    """Merge the coincident nodes of a mesh, except those of cracks if `coincident` is "crack".

    Raises InputError if a seam ends inside the solid and `coincident` is None.
    """
    welded, merged = with_merged_nodes(mesh)
    cracked = _with_cracks(mesh, coincident) if merged and coincident != "merge" else None
    mesh, merged = cracked or (welded, merged)
    if merged:
        warn(
            f"{merged:,} nodes coincide with others, and are merged with them: parts that touch "
            'are bonded. A seam that ends inside the solid stays open with coincident = "crack", '
            "and any other needs a width."
        )
    if coincident == "crack" and not cracked:
        warn('cell.coincident is "crack", but no seam ends inside the solid, so none is open.')
    shaped = uncollapsed(mesh)
    return mesh if shaped is mesh else without_unused_nodes(shaped)
