"""Make, import and check periodic cells."""

from typing import TYPE_CHECKING

from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from rve_mesh.building import build_cell, generate, plan_cell
    from rve_mesh.periodicity import periodic_cell
    from rve_mesh.reading import read_mesh

__all__ = ["build_cell", "generate", "periodic_cell", "plan_cell", "read_mesh"]
__getattr__ = exports(
    __name__,
    {
        "build_cell": "building",
        "generate": "building",
        "plan_cell": "building",
        "periodic_cell": "periodicity",
        "read_mesh": "reading",
    },
)
