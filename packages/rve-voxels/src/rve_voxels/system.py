"""The discrete problem of an image: its forces and its tangent, with no matrix."""

import numpy as np

from rve_contracts.composite import Composite
from rve_fem.problem import BEYOND_LAW, INVERTED, Increment, StepFailure
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats, Reals
from rve_voxels.green import Green, reference_moduli
from rve_voxels.krylov import ConjugateGradients
from rve_voxels.precision import operator_type
from rve_voxels.rows import BULK, DILATATION, MODULI, NEW_STATE, PRESSURE
from rve_voxels.sweep import Sweep, Voxels
from rve_voxels.vectors import aligned

NO_LOAD = np.zeros((3, 3))


class VoxelSystem:
    """The derivatives of the mean energy, over `voxels.modulus`, for ũ = L u on the periodic grid.

    The unknowns x begin with u, which is (3, nx, ny, nz) and flat. If there are mixed elements,
    θ − 1 of each voxel follows, and the tangent has the pressures condensed. Nodes in voids take
    no force.

    Attributes:
        voxels: the image in the layout of the sweeps.
        size: the length of u.
        unknowns: the length of x.
        node_volumes: the number of solid voxels around each node, (nx ny nz,).
        increment: the sweep that applies the tangent, in the precision of the linear solver.
        green: the preconditioner.
        linear: solves with the tangent that `linearize` has last set.
    """

    def __init__(self, composite: Composite, threads: int) -> None:
        grid, self._length = composite.cell.layout, composite.cell.length
        assert isinstance(grid, Grid)
        self.grid = grid
        self.voxels = voxels = Voxels(composite, grid, threads)
        self.node_volumes = grid.voxels_round_nodes().ravel()
        self.size, self._precision = 3 * grid.image.size, operator_type(composite)
        self.unknowns = self.size + voxels.mixed * voxels.phase.size
        volumetric = enumerate(law.volumetric for law in composite.laws)
        self._mixed = [(U, voxels.phase.ravel() == k) for k, U in volumetric if U]
        self._is_mixed = np.any([members for _, members in self._mixed], axis=0)
        self._state_size = max(law.state_size for law in composite.materials.values())
        self._arrays = {DILATATION: np.zeros(self.unknowns - self.size)}
        self._arrays[NEW_STATE] = self.initial_state()
        self._stress = Sweep(voxels, "stress", np.float64)
        self._exact = self.increment = Sweep(voxels, "increment", np.float64)
        if self._precision != np.float64:
            self.increment = Sweep(voxels, "increment", self._precision)
        if voxels.moduli_type:
            self._moduli = Sweep(voxels, "moduli", np.float64)
            self._arrays[MODULI] = voxels.per_point(45, voxels.moduli_type)
        self._reference = reference_moduli(composite.laws) / voxels.modulus
        self._step = Increment(NO_LOAD, np.zeros(0))
        dtype, pool = self._precision, voxels.pool
        self.green = Green(voxels.shape, voxels.spacing, dtype, pool)
        self.linear = ConjugateGradients(self.size, dtype, self.times, self.green, pool)

    def initial_state(self) -> Floats:
        """Return the internal variables at the start, in the layout of the sweeps."""
        return self.voxels.per_point(self._state_size)

    def take_state(self) -> Floats:
        """Return the internal variables that the last sweep led to, and start a new array."""
        state, self._arrays[NEW_STATE] = self._arrays[NEW_STATE], self.initial_state()
        return state

    def of_volume(self, what: str, x: Floats) -> Floats:
        """Return the "energy" U, "pressure" U′ or "stiffness" U″ of each voxel at the unknowns x.

        The value is zero in a voxel that is not mixed, and the array is empty if none is.
        """
        change = x[self.size :]
        values = np.zeros(len(change))
        for U, members in self._mixed:
            values[members] = getattr(U, what)(1 + change[members])
        return values

    def dilatation(self, less: Floats | float = 0.0) -> Floats:
        """Return the mean J, or its rate, from the last sweep, minus `less`, for each voxel.

        The value is zero in a voxel that is not mixed, and the array is empty if none is.
        """
        return np.where(self._is_mixed, self._arrays[DILATATION] - less, 0.0)

    def stress(self, step: Increment, x: Floats, p: Floats, out: Floats) -> tuple[Floats, float]:
        """Write the forces on u into `out`, for the voxels' pressures p. Raises StepFailure.

        Return P̄ (3, 3), and the mean energy without the part U of mixed elements.
        """
        arrays = self._arrays | {PRESSURE: p}
        means = self._stress(out[: self.size], step, x[: self.size], arrays)
        *P, energy, inverted = means
        if inverted:
            raise StepFailure(INVERTED)
        if not np.isfinite(means).all():
            raise StepFailure(BEYOND_LAW)
        return np.reshape(P, (3, 3)), float(energy)

    def linearize(self, step: Increment, x: Floats) -> None:
        """Make `times`, `rate` and `linear` use the tangent at the unknowns x."""
        if not np.array_equal(step.load, self._step.load):
            self.green.update(self._reference, step.load)
        self._step, self._u = step, x[: self.size]
        self._rounded = self._u.astype(self._precision, copy=False)
        self._arrays[PRESSURE] = self.of_volume("pressure", x)
        self._arrays[BULK] = self.of_volume("stiffness", x)
        if self.voxels.moduli_type:
            self._moduli(aligned([self.size], np.float64), step, self._u, self._arrays)

    def times(self, du: Reals, out: Reals) -> None:
        """Write K du into `out`, in the precision of the linear solver."""
        self.increment(out, self._step, self._rounded, self._arrays, rate=(NO_LOAD, du))

    def rate(self, direction: Floats, du: Floats, out: Floats) -> Floats:
        """Return dP̄ (9,) for dF̄ = `direction` and du, and write the forces of dP into `out`."""
        return self._exact(out, self._step, self._u, self._arrays, rate=(direction, du))[:9]

    def fluctuation(self, x: Reals) -> Floats:
        """Return the nodal field ũ (n, 3), with zero mean over the solid."""
        u = np.empty((self.grid.node_count, 3))
        for c, component in enumerate(x[: self.size].reshape(3, -1)):
            mean = np.average(component, weights=self.node_volumes)
            u[:, c] = self.grid.on_nodes(self._length * (component - mean))
        return u
