"""Find the true shape of collapsed elements, such as a hexahedron that stands for a wedge."""

from functools import cache
from itertools import permutations

import numpy as np

from rve_contracts.errors import InputError
from rve_mechanics.elements import ELEMENTS, Element
from rve_mechanics.mesh import Mesh
from rve_mesh.repair import Piece, joined, place


@cache
def _true_kind(element: Element, pattern: tuple[int, ...]) -> tuple[str, list[int]] | None:
    """Return the kind that has the facets of a collapsed element, and which nodes it keeps.

    `pattern` gives for each corner the first corner that is the same node.
    """
    facets = {frozenset(pattern[corner] for corner in face) for face in element.faces}
    facets = {facet for facet in facets if len(facet) >= element.dimension}
    middles = {
        frozenset((pattern[a], pattern[b])): element.corners + k
        for k, (a, b) in enumerate(element.edges)
    }
    wanted = element.dimension, element.degree, len(set(pattern))
    for kind in ELEMENTS.values():  # serendipity kinds come first
        if (kind.dimension, kind.degree, kind.corners) != wanted:
            continue
        for corners in permutations(sorted(set(pattern))):
            edges = [frozenset((corners[a], corners[b])) for a, b in kind.edges]
            faces = {frozenset(corners[corner] for corner in face) for face in kind.faces}
            if faces == facets and all(edge in middles for edge in edges):
                nodes = [*corners, *(middles[edge] for edge in edges)]
                return kind.name, nodes[: len(kind.nodes)]
    return None


def uncollapsed(mesh: Mesh) -> Mesh:
    """Make wedges, pyramids, tetrahedra or triangles of the elements that repeat a corner.

    The nodes keep their numbers. Raises InputError for an element that has none of those shapes.
    """
    pieces = []
    for block in mesh.blocks:
        element, rows, tags = block.element, block.connectivity, mesh.tags[block.rows]
        corners = rows[:, : element.corners]
        pattern = (corners[:, :, None] == corners[:, None, :]).argmax(axis=2)
        whole = (pattern == np.arange(element.corners)).all(axis=1)
        pieces.append(Piece(element.name, rows[whole], tags[whole]))
        for repeated in np.unique(pattern[~whole], axis=0):
            alike = (pattern == repeated).all(axis=1)
            found = _true_kind(element, tuple(repeated.tolist()))
            if found is None:
                raise InputError(
                    f"{alike.sum():,} {element.name} elements repeat nodes so that they are flat, "
                    f"or of a shape with {len(set(repeated))} corners that is not solved; the "
                    f"first is near {place(mesh.nodes[corners[alike][0]].mean(axis=0))}. "
                    "Mesh the cell again."
                )
            pieces.append(Piece(found[0], rows[alike][:, found[1]], tags[alike]))
    return joined(mesh.nodes, pieces, mesh.names) if len(pieces) > len(mesh.blocks) else mesh
