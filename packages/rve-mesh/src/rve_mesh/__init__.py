"""Make, import and check periodic cells."""

from typing import TYPE_CHECKING

from rve_contracts.lazy import exports
from rve_mesh import _released  # noqa: F401

if TYPE_CHECKING:
    from rve_mesh.building import build_cell, generate, plan_cell
    from rve_mesh.periodic.ties import periodic_cell
    from rve_mesh.planning import CellPlan
    from rve_mesh.readers.meshes import read_mesh
    from rve_mesh.resolutions import other_resolution
    from rve_mesh.voxelling import voxel_mesh
    from rve_mesh.windows import Window, window_of

__all__ = [
    "CellPlan",
    "Window",
    "build_cell",
    "generate",
    "other_resolution",
    "periodic_cell",
    "plan_cell",
    "read_mesh",
    "voxel_mesh",
    "window_of",
]
__getattr__ = exports(
    __name__,
    {
        "CellPlan": "planning",
        "Window": "windows",
        "build_cell": "building",
        "generate": "building",
        "other_resolution": "resolutions",
        "periodic_cell": "periodic.ties",
        "plan_cell": "building",
        "read_mesh": "readers.meshes",
        "voxel_mesh": "voxelling",
        "window_of": "windows",
    },
)
