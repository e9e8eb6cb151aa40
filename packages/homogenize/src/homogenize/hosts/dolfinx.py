"""A model in DOLFINx forms, through functions on the integration points."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from homogenize.hosts.locking import LockingWarning, locking
from homogenize.hosts.part import PartLaw
from rve_contracts.errors import EquinoError, InputError
from rve_contracts.protocols import MinimalModel
from rve_mechanics.tensors import Floats
from rve_reduced.law.ranged import RangeWarning

with suppress(ModuleNotFoundError):
    import dolfinx_solver  # noqa: F401 (the wheel must load MPI before DOLFINx)

import basix
import basix.ufl
import ufl
from dolfinx import fem


def _function_on_points(mesh: Any, shape: tuple[int, ...], degree: int) -> Any:
    """Return a DOLFINx function with a tensor of this `shape` at each integration point."""
    element = basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=degree)
    return fem.Function(fem.functionspace(mesh, element))


class Material:
    """The internal forces of a displacement field, as UFL forms.

    Call `update` whenever `u` has changed. A model with history steps from `state` at each
    `update`. Call `commit` when an increment has converged. Read the stress for post-processing
    from `P` before the next `update`, which begins the next increment.

    A nearly incompressible model on linear elements gives a `LockingWarning`.

    Args:
        model: the model.
        u: the displacement, a DOLFINx function of three components.
        degree: the degree of the quadrature.
        orientation: one rotation (3, 3), or one for each local cell, ghosts included.
        modal: whether to use an elastic model's modal stress, in place of its hyperelastic law.
        dt: the time that each increment takes, which a viscous model needs. It may be set anew.

    Attributes:
        residual: the form ∫ P : ∇v dV.
        jacobian: the form ∫ ∇v : A : ∇du dV.
        P: the stress, a function on the integration points. `A` is the tangent.
        state: the accepted internal variables, (cells, points, state_size).

    >>> from dolfinx.mesh import create_unit_cube
    >>> from mpi4py import MPI
    >>> space = fem.functionspace(create_unit_cube(MPI.COMM_SELF, 1, 1, 1), ("Lagrange", 1, (3,)))
    >>> material = Material(homogenize.load("model.h5"), fem.Function(space), degree=1)
    >>> material.deformation().shape
    (6, 1, 3, 3)
    """

    def __init__(
        self,
        model: MinimalModel,
        u: Any,
        degree: int,
        orientation: ArrayLike | None = None,
        modal: bool = False,
        dt: float | None = None,
    ) -> None:
        if u.ufl_shape != (3,):
            raise InputError(f"u has the shape {u.ufl_shape}; it must have three components.")
        self.part, self.dt = PartLaw(model, orientation, modal), dt
        self._mesh = mesh = u.function_space.mesh
        cells = mesh.topology.index_map(3)
        self._cells = np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)
        points, _ = basix.make_quadrature(mesh.basix_cell(), degree)
        is_reduced = len(points) == 1 and mesh.basix_cell() != basix.CellType.tetrahedron
        is_linear = u.ufl_element().degree == 1
        if is_linear and not is_reduced and (cause := locking(self.part)):
            advice = "Give u quadratic elements, or use a mixed form with law.split_volume()."
            warnings.warn(f"{cause} {advice}", LockingWarning, stacklevel=2)
        self._F = fem.Expression(ufl.Identity(3) + ufl.grad(u), points)
        self.P = _function_on_points(mesh, (3, 3), degree)
        self.A = _function_on_points(mesh, (3, 3, 3, 3), degree)
        self.dx = ufl.Measure("dx", domain=mesh, metadata={"quadrature_degree": degree})
        du, v = ufl.TrialFunction(u.function_space), ufl.TestFunction(u.function_space)
        i, J, k, L = ufl.indices(4)
        self.residual = ufl.inner(self.P, ufl.grad(v)) * self.dx
        self.jacobian = ufl.grad(v)[i, J] * self.A[i, J, k, L] * ufl.grad(du)[k, L] * self.dx
        self.state = np.zeros((len(self._cells), len(points), self.part.state_size))
        self.update()

    def deformation(self) -> Floats:
        """Return F at the integration points, (cells, points, 3, 3)."""
        shape = (len(self._cells), len(self._F.X()), 3, 3)
        return self._F.eval(self._mesh, self._cells).reshape(shape) if shape[0] else np.empty(shape)

    def update(self) -> None:
        """Evaluate the law at `u`. All ranks must call it, and all raise the error that one meets.

        An inverted element, or a step that finds no equilibrium, raises an ArithmeticError and
        leaves P and A as they were.
        """
        failure = None
        self._trial: Floats | None = None
        try:
            *results, trial = self.part.step(self.deformation(), self.state, self.dt)
        except (EquinoError, RangeWarning) as error:  # a warning can have been made an error
            failure = error
        for rank, found in enumerate(self._mesh.comm.allgather(failure)):
            if found is not None:
                raise type(found)(f"on rank {rank}: {found}" if self._mesh.comm.size > 1 else found)
        for function, values in zip((self.P, self.A), results, strict=True):
            places = function.function_space.dofmap.list[self._cells]
            function.x.array.reshape(-1, *values.shape[2:])[places] = values
        self._trial = trial

    def commit(self) -> None:
        """Accept the step of the last `update`, so that the next one starts from its state.

        Raises InputError if that `update` failed.
        """
        if self._trial is None:
            raise InputError("the last update failed, so there is no step to commit. Cut the step.")
        self.state = self._trial
