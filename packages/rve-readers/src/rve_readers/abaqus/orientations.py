"""The material axes that the sections of a deck give to their elements."""

import numpy as np
from scipy.spatial.transform import Rotation

from rve_contracts.errors import InputError
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats, Integers
from rve_mesh.readers.axes import anisotropic_phases, check_axes
from rve_mesh.readers.numbers import from_words
from rve_readers.abaqus.assembly import Assembly
from rve_readers.abaqus.placement import fields
from rve_readers.abaqus.syntax import Block, label

_UNKNOWN = np.full((3, 3), np.nan)


def _axes(block: Block) -> Floats:
    """Return the local axes of an *ORIENTATION as rows, or NaN if they may vary in space.

    Its first line has a point a on the first axis, a point b in the first plane, and the origin c.
    Its second line turns the axes about one of them. Either may name a distribution instead.
    """
    system = block.parameters.get("SYSTEM", "R").upper()
    definition = block.parameters.get("DEFINITION", "C").upper()
    if not system.startswith("R") or not definition.startswith("C"):
        return _UNKNOWN
    points, turn = [*block.lines, "", ""][:2]
    try:
        a, b, c = from_words(fields(points, 9), float, block.where).reshape(3, 3)
        about, angle = from_words(fields(turn, 2), float, block.where)
    except InputError:
        return _UNKNOWN
    normal = np.cross(a - c, b - c)
    axes = np.array([a - c, np.cross(normal, a - c), normal])
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    vector = angle * (np.arange(1, 4) == (about or 1))
    return np.asarray(Rotation.from_rotvec(vector, degrees=True).as_matrix().T @ axes)


def check_orientations(assembly: Assembly, mesh: Mesh, rows: Integers) -> None:
    """Raise InputError if an anisotropic phase would lose the axes of a section.

    `rows` (e,) are those of the mesh's elements in the `assembly`. An orientation that is defined
    in a part turns with each instance. Without an orientation, the axes are those of the cell.
    """
    for phase in anisotropic_phases(mesh):
        for key, section, own in assembly.sections():
            name = section.parameters.get("ORIENTATION")
            if not name or not np.isin(rows[phase.elements], assembly.rows(key, own.members)).any():
                continue
            scopes = assembly.scopes[key], assembly.scopes[""]
            scope = next((scope for scope in scopes if label(name) in scope.orientations), None)
            axes = (
                _axes(scope.orientations[label(name)]) @ scope.position.axes if scope else _UNKNOWN
            )
            check_axes(phase, axes[None], f"the *ORIENTATION {name[:40]} of its {section.where}")
