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
from rve_mesh.readers.request import ReadRequest
from rve_mesh.remarks import warn
from rve_mesh.repair import place, renumbered, without_unused_nodes
from rve_mesh.solid.collapsed import uncollapsed
from rve_mesh.solid.facets import Facets, facing_nodes
from rve_mesh.solid.sites import first_connected, first_of_each, is_split, node_sites


def _split_sites(site: Integers, part: Integers) -> Booleans:
    """Return for each node whether some part has several nodes at its site."""
    repeated = first_of_each(site * len(site) + part) != np.arange(len(site))
    return np.isin(site, site[repeated])


def merged_seams(
    mesh: Mesh, site: Integers, request: ReadRequest, piece: Integers | None = None
) -> tuple[Integers, Floats]:
    """Merge the seams between different parts, and find the seams that stay open.

    Args:
        mesh: a mesh without unused nodes.
        site: the first node at the position of each node, (n,).
        request: the settings of the study. A seam in a void phase is always merged.
        piece: the piece of each node (n,), for a file that stores one mesh in several pieces. The
            pieces then count as the parts. Otherwise a crack is followed across the box's faces.

    Returns:
        The node that replaces each node (n,), and the centres (c, 3) of the facets that stay open.
    """
    if not is_split(site).any():
        return site, np.zeros((0, 3))
    rows, nodes = mesh.elements, np.arange(len(site))
    connected = first_connected(len(site), rows[:, 0].repeat(rows.shape[1]), rows.ravel())
    part = connected if piece is None else piece
    if not _split_sites(site, connected).any() or not _split_sites(site, part).any():
        return site, np.zeros((0, 3))
    # Coincident nodes of one element are always merged: the element is collapsed there.
    first = (site[rows][:, :, None] == site[rows][:, None, :]).argmax(axis=2)
    own = first_connected(len(site), rows.ravel(), np.take_along_axis(rows, first, axis=1).ravel())
    mesh = uncollapsed(renumbered(mesh, own))
    phase = request.phase_of_elements(mesh)
    solid = np.ones(mesh.element_count, dtype=bool) if phase is None else phase >= 0
    if piece is None:
        part = parts_across_faces(mesh, site, part, solid)

    closed = Facets(renumbered(mesh, site))
    inner, opposite = closed.shared[:, solid[closed.owner[closed.shared]].all(axis=0)]
    pair, a, b = facing_nodes(mesh, inner, opposite, site)
    between, plain = part[a] != part[b], ~_split_sites(site, part)
    links = np.hstack([[a[between], b[between]], [nodes, own], [nodes[plain], site[plain]]])
    kept = first_connected(len(site), *links)
    cracked = inner[np.unique(pair[kept[a] != kept[b]])]
    return kept if len(cracked) else site, closed.centres(cracked)


def with_seams_joined(mesh: Mesh, request: ReadRequest) -> Mesh:
    """Merge the coincident nodes of a mesh, except those of cracks if the study asks for cracks.

    Raises InputError if a seam ends inside the solid and the study does not say what it is.
    """
    used = without_unused_nodes(mesh)
    site = node_sites(used)
    kept, cracks = site, np.zeros((0, 3))
    if request.coincident != "merge":
        kept, cracks = merged_seams(used, site, request)
    if len(cracks):
        where = f"{len(cracks):,} pairs of element faces, the first near {place(cracks[0])}"
        if request.coincident != "crack":
            raise InputError(
                f"has a seam of coincident nodes that ends inside the solid: {where}. It may be a "
                'crack or a faulty merge. Under [cell], set coincident = "crack" to keep it open, '
                'or coincident = "merge" to bond its two sides.'
            )
        warn(
            f"its cracks are kept open: {where}. The faces of a crack have no contact, so they "
            "pass through each other in compression, and the cell is then too soft."
        )
    if is_split(site).any():
        mesh = without_unused_nodes(renumbered(replace(used, nodes=used.nodes[site]), kept))
    if merged := np.count_nonzero(kept != np.arange(len(kept))):
        warn(
            f"{merged:,} nodes coincide with others, and are merged with them: parts that touch "
            'are bonded. A seam that ends inside the solid stays open with coincident = "crack", '
            "and any other needs a width."
        )
    if request.coincident == "crack" and not len(cracks):
        warn('cell.coincident is "crack", but no seam ends inside the solid, so none is open.')
    shaped = uncollapsed(mesh)
    return mesh if shaped is mesh else without_unused_nodes(shaped)
