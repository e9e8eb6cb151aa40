"""Load a FElupe part that has three planes of symmetry, by moving one of its faces."""

from collections.abc import Iterator
from typing import Any

import felupe as fe

from rve_mechanics.tensors import Floats


def displacement_field(mesh: Any) -> Any:
    """Return the FElupe field of the displacements on a mesh of hexahedra."""
    return fe.FieldContainer([fe.Field(fe.RegionHexahedron(mesh), dim=3)])


def move_face(
    body: Any, field: Any, axis: int, moves: Floats, bonded: bool = False, tolerance: float = 1e-9
) -> Iterator[tuple[float, list[float]]]:
    """Solve one step for each of the `moves`, and yield the force and Newton's residuals.

    Args:
        body: the FElupe solid body.
        field: the displacement field of the body, which holds the solution after each step.
        axis: the face at the far end of this axis is moved along it.
        moves: (steps,), the displacements of the face.
        bonded: whether the face is held in its own plane, as if it were glued to a plate.
        tolerance: the relative residual at which Newton's method ends.
    """
    boundaries = fe.dof.uniaxial(field, axis=axis, clamped=bonded, return_loadcase=False)
    fixed, free = fe.dof.partition(field, boundaries)
    for move in moves:
        boundaries["move"].update(move)
        ends = fe.dof.apply(field, boundaries, fixed)
        result = fe.newtonraphson(
            items=[body], dof0=fixed, dof1=free, ext0=ends, tol=tolerance, verbose=False
        )
        yield fe.tools.force(field, result.fun, boundaries["move"])[axis], result.fnorms
