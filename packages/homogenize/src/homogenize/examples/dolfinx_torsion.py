"""Twist a bar with helical fibres, in DOLFINx.

python -m homogenize.examples.dolfinx_torsion model.h5 bar.png
"""

from pathlib import Path
from typing import Any

import click
import numpy as np
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

import homogenize
from homogenize.examples.presentation import draw_both_scales, example_command, print_residuals
from homogenize.hosts.dolfinx import Material
from rve_contracts.errors import ConvergenceError
from rve_contracts.frontend.drawing import check_picture
from rve_contracts.protocols import MaterialModel
from rve_mechanics.tensors import Floats, Integers

# isort: split
from dolfinx import fem
from dolfinx.mesh import CellType, create_box
from mpi4py import MPI

LENGTH = 3.0
_FACES = [(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)]


def newton(material: Material, forms: Any, u: Any, held: Any, targets: Floats) -> list[float]:
    """Move the `held` unknowns to their targets, and return the residuals of the iterations."""
    residual, jacobian = forms
    norms: list[float] = []
    for _ in range(20):
        r = fem.assemble_vector(residual).array
        step = np.where(held, targets - u.x.array, 0.0)
        if np.abs(step).max() < 1e-12:
            norms.append(float(np.linalg.norm(r[~held]) / np.linalg.norm(r[held])))
            if norms[-1] < 1e-10:
                return norms
        K = fem.assemble_matrix(jacobian).to_scipy().tocsr()
        step[~held] = spsolve(K[~held][:, ~held], -(r + K @ step)[~held])
        u.x.array[:] += step
        material.update()
    raise ConvergenceError("Newton's method does not converge. Twist the bar less.")


def twist(
    model: MaterialModel, degrees: float, steps: int
) -> tuple[Material, Any, list[list[float]]]:
    """Twist the bar, and return its material, its displacement, and the residuals of each step."""
    corners = [np.array([0, -0.5, -0.5]), np.array([LENGTH, 0.5, 0.5])]
    mesh = create_box(MPI.COMM_SELF, corners, [18, 6, 6], CellType.hexahedron)
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (3,))))
    X = u.function_space.tabulate_dof_coordinates()
    _, y, z = X[u.function_space.dofmap.list].mean(axis=1).T
    helix = np.column_stack([np.ones_like(y), -z, y])
    axes = homogenize.orientation(helix, across=np.column_stack([np.zeros_like(y), y, z]))
    material = Material(model, u, degree=2, orientation=axes)
    forms = fem.form([material.residual, material.jacobian])
    held = np.repeat(np.isclose(X[:, 0], 0) | np.isclose(X[:, 0], LENGTH), 3)
    residuals = []
    for angle in np.linspace(0, np.radians(degrees), steps + 1)[1:]:
        turned = Rotation.from_rotvec(np.outer(angle * X[:, 0] / LENGTH, [1, 0, 0])).apply(X)
        residuals.append(newton(material, forms, u, held, (turned - X).ravel()))
    return material, u, residuals


def projected_faces(u: Any) -> tuple[Floats, Integers]:
    """Return the deformed faces in a plane view, the farthest first, and the element of each."""
    space = u.function_space
    x = space.tabulate_dof_coordinates() + u.x.array.reshape(-1, 3)
    view = Rotation.from_euler("yx", [-25, 20], degrees=True).apply(x)
    faces = view[space.dofmap.list[:, _FACES]].reshape(-1, 4, 3)
    order = faces[..., 2].mean(axis=1).argsort()
    return faces[order, :, :2], order // len(_FACES)


@example_command(__doc__)
@click.option("--degrees", default=90.0, show_default=True, help="The final twist.")
def main(model_file: Path, picture: Path, degrees: float) -> None:
    """Twist the bar, and draw it beside the cell at its most loaded point."""
    model = homogenize.load(model_file)
    check_picture(picture, model_file)
    material, u, residuals = twist(model, degrees, steps=6)
    print_residuals(residuals)
    F = material.deformation()
    click.echo(draw_both_scales(picture, model, material.part, F, *projected_faces(u)))


if __name__ == "__main__":
    main()
