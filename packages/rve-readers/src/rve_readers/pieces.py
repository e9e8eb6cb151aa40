"""Join the pieces in which a VTK or XDMF file stores one mesh."""

from dataclasses import replace

import numpy as np

from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.readers.listing import Cells, gathered, mesh_of
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.seams import merged_seams
from rve_mesh.remarks import note
from rve_mesh.repair import renumbered, split_like, without_unused_nodes
from rve_mesh.solid.sites import node_sites

FilePiece = tuple[Floats, list[Cells], Arrays]
"""The points (n, 3) of one piece of a mesh, its cells, and the scalar arrays on its points."""


def joined_pieces(pieces: list[FilePiece], request: ReadRequest) -> Mesh:
    """Return the mesh of pieces that each have their own points.

    The pieces are joined where their nodes coincide, but cracks inside a piece stay open.
    """
    points, listings, on_points = zip(*pieces, strict=True)
    piece = np.arange(len(pieces)).repeat([len(own) for own in points])
    rows, listing = split_like(np.arange(len(piece)), points), []
    for k, of_piece in enumerate(listings):
        start, end = piece.searchsorted([k, k + 1])
        for cells in of_piece:
            valid = (cells.nodes >= 0) & (cells.nodes < end - start)
            listing.append(replace(cells, nodes=np.where(valid, cells.nodes + start, -1)))
    mesh = mesh_of(np.concatenate(points), listing, gathered(on_points, rows, len(piece)), request)
    if len(pieces) == 1:
        return mesh
    used = without_unused_nodes(mesh)
    kept, _ = merged_seams(used, node_sites(used), request, piece[np.unique(mesh.elements)])
    mesh = without_unused_nodes(renumbered(used, kept))
    merged = used.node_count - mesh.node_count
    note(f"its {len(pieces)} pieces are joined at {merged:,} coincident nodes.")
    return mesh
