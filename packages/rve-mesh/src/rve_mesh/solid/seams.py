"""Seams of coincident nodes in an imported mesh."""

from rve_mechanics.mesh import Mesh
from rve_mesh.remarks import warn
from rve_mesh.solid.merging import uncollapsed, with_merged_nodes


def with_seams_joined(mesh: Mesh, coincident: str | None) -> Mesh:
    """Return the mesh with its coincident nodes merged."""
    mesh, merged = with_merged_nodes(mesh)
    if merged:
        warn(
            f"{merged:,} nodes coincide with others, and are merged with them: parts that touch "
            "are bonded. To keep a crack open, give it a width."
        )
    return uncollapsed(mesh)
