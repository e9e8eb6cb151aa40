"""Check that a mesh fills a box along the axes, but for its pores."""

import numpy as np
from scipy.spatial import ConvexHull

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mesh.periodic.faces import FacePair, facets_on_box
from rve_mesh.remarks import warn
from rve_mesh.solid.facets import Facets


def check_box(mesh: Mesh, pairs: list[FacePair]) -> None:
    """Raise InputError if a side of the bounding box has no facet, as in a skew or round cell."""
    for pair in pairs:
        sides = pair.lower_facets, pair.upper_facets
        for level, facets in zip(mesh.bounds[:, pair.axis], sides, strict=True):
            if not len(facets):
                raise InputError(
                    "the cell is not a box along the axes: no element has a face on the side "
                    f"X{pair.axis + 1} = {level:.6g} of its bounds. Only such a box is taken. Turn "
                    "the cell onto the axes, or cut a rectangular period out of its pattern."
                )


def warn_of_cut_corners(facets: Facets, pairs: list[FacePair]) -> None:
    """A convex body that does not fill its box is more likely a cylinder or prism than porous."""
    mesh, free = facets.mesh, np.flatnonzero(facets.twin < 0)
    if len(free) == len(facets_on_box(pairs)):
        return
    outline = mesh.nodes[np.unique(facets.corners[free]), : mesh.dimension]
    edges = np.ptp(outline, axis=0)
    filled = Quadrature(mesh).weights.sum() / edges.prod()
    if 0.999 * ConvexHull((outline - outline[0]) / edges).volume < filled < 0.999:
        warn(
            f"the mesh is a convex body that fills {filled:.1%} of its box, and the corners "
            "outside it are solved as pores. If they are none, give a cell that is a box."
        )
