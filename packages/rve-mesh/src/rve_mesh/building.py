"""The cell of a study. The rest of the package sees only `[cell]` and the phases."""

from typing import Any

from rve_contracts.cell import Cell
from rve_contracts.errors import blame
from rve_contracts.study import Study, parse_study
from rve_mesh.planning import CellPlan, plan_table


def plan_cell(study: Study) -> CellPlan:
    """Check the `[cell]` table without meshing. Raises InputError.

    >>> from rve_contracts.study import read_study
    >>> [file.name for file in plan_cell(read_study("study.toml")).sources]
    ['cell.npy']
    """
    with blame(study.path):
        return plan_table(study.cell, study.phase_table, study.path)


def build_cell(study: Study) -> Cell:
    """Mesh or read the cell of a study, remove its voids, and tie its faces. Raises InputError.

    >>> from rve_contracts.study import read_study
    >>> build_cell(read_study("study.toml")).mesh.elements.shape
    (4, 4)
    """
    return plan_cell(study).build()


def generate(kind: str, **keys: Any) -> Cell:
    """A generated cell, from the keys of a `[cell]` table. Raises InputError.

    >>> generate("laminate", fraction=0.3).mesh.element.name
    'tetra10'
    """
    return build_cell(parse_study({"cell": {"kind": kind, **keys}}))
