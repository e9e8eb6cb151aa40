"""The discrete problem of an image: its forces and its tangent, with no matrix."""

from functools import cached_property
from typing import Any

import numpy as np

from rve_contracts.composite import Composite
from rve_contracts.images import moduli_type, operator_type
from rve_fem.nonlinear.failures import BEYOND_LAW, INVERTED, StepFailure
from rve_fem.nonlinear.linearization import Increment
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats, Reals
from rve_voxels.green import Green, Reference
from rve_voxels.krylov import ConjugateGradients
from rve_voxels.lanes import WIDTH
from rve_voxels.rows import BULK, DILATATION, MODULI, NEW_STATE, PRESSURE, STATE
from rve_voxels.sweep import Sweep, Voxels
from rve_voxels.team import Team, aligned

_NO_LOAD = np.zeros((3, 3))


def _reference(composite: Composite, modulus: float) -> Reference:
    """The geometric mean of the softest and the stiffest phase, which is nearest to both."""

    def between(values: list[float]) -> float:
        return float(np.sqrt(min(values) * max(values))) / modulus

    laws = [law.pointwise for law in composite.laws]
    sudden = [np.linalg.eigvalsh(law.sudden_stiffness)[0] / 2 for law in laws]
    shear = between([*sudden, *(law.flow_modulus or law.shear_modulus for law in laws)])
    pointwise = [law.bulk_modulus + law.shear_modulus / 3 for law in laws]
    mixed = [law.volumetric.bulk if law.volumetric else 0.0 for law in composite.laws]
    bulk = between(pointwise)
    return Reference(shear, bulk, between(np.add(pointwise, mixed).tolist()) - bulk)


class VoxelSystem:
    """With ũ = L u on the periodic grid, the derivatives of the mean energy over a `modulus`.

    The unknowns x are u, (3, nx, ny, nz) and flat. With mixed elements θ − 1 of each voxel follows,
    as in `MixedSystem`, and the tangent has the pressures condensed. Nodes in voids take no force.

    Attributes:
        modulus: about the least shear modulus that the cell can have.
        size: the length of u.
        linear: solves with the tangent that `linearize` last set.
    """

    def __init__(self, composite: Composite, grid: Grid, threads: int) -> None:
        self.composite, self.grid, self.team = composite, grid, Team(threads)
        materials, self.length = composite.materials.values(), composite.cell.length
        self.modulus = min(law.flow_modulus or law.shear_modulus for law in materials)
        self.modulus *= float(grid.element_count / grid.image.size) ** 2  # as in an open foam
        shape = (grid.shape[0], 1, grid.shape[1]) if grid.dimension == 2 else grid.shape
        image = grid.as_image(composite.phase.astype(np.int32), -1).reshape(shape)
        image = np.pad(image, ((0, 0), (0, 0), (0, -shape[2] % WIDTH)), constant_values=-1)
        self._share = 1 / (grid.image.size * self.modulus)  # of a voxel in the mean energy
        self.voxels = voxels = Voxels(
            shape=shape,
            spacing=[edge / self.length for edge in grid.spacing],
            phase=np.ascontiguousarray(image).reshape(*shape[:2], -1, WIDTH),
            laws=composite.laws,
            weight=self._share / 2**grid.dimension,
            moduli_type=moduli_type(composite),
        )
        self.size, self._precision = 3 * grid.image.size, operator_type(composite)
        self.unknowns = self.size + voxels.mixed * voxels.phase.size
        self.dilatation = np.zeros(self.unknowns - self.size)
        """Each voxel's mean J, or its rate, as the last sweep found it."""
        self._mixed = [
            (law.volumetric, voxels.phase.ravel() == k)
            for k, law in enumerate(composite.laws)
            if law.volumetric
        ]
        self._new_state = voxels.per_point(voxels.state_size)
        self._stress = Sweep(voxels, "stress", np.float64, self.team)
        self._exact = self.increment = Sweep(voxels, "increment", np.float64, self.team)
        if self._precision != np.float64:
            self.increment = Sweep(voxels, "increment", self._precision, self.team)
        self._reference = _reference(composite, self.modulus)
        self.green, self._load = Green(shape, voxels.spacing, self._precision, self.team), _NO_LOAD
        self.linear = ConjugateGradients(
            self.size, self._precision, self.times, self.green, self.team
        )

    def initial_state(self) -> Floats:
        return self.voxels.per_point(self.voxels.state_size).astype(np.float64, copy=False)

    def take_state(self) -> Floats:
        """The internal variables that the last call of `stress` led to."""
        state, self._new_state = self._new_state, self.initial_state()
        return state.astype(np.float64, copy=False)

    def of_volume(self, what: str, change: Floats) -> Floats:
        """The `energy` U, `pressure` U′ or `stiffness` U″ at θ = 1 + `change`; else zero."""
        values = np.zeros(len(change))
        for U, members in self._mixed:
            values[members] = getattr(U, what)(1 + change[members])
        return values

    def in_mixed(self, values: Floats) -> Floats:
        """The values of the mixed voxels, and zero in the others."""
        kept = np.zeros(len(values))
        for _, members in self._mixed:
            np.copyto(kept, values, where=members)
        return kept

    def _arrays(self, increment: Increment, pressure: Floats) -> dict[int, Reals]:
        return {
            PRESSURE: pressure,
            DILATATION: self.dilatation,
            STATE: increment.internal,
            NEW_STATE: self._new_state,
        }

    def stress(self, increment: Increment, x: Floats, pressure: Floats, out: Floats) -> Floats:
        """Put the forces on u into `out`; return P̄ (9) and the mean of Ψ₀. Raises StepFailure."""
        arrays, u = self._arrays(increment, pressure), x[: self.size]
        means = self._stress(out[: self.size], increment.load, u, arrays, dt=increment.dt)
        if means[10]:
            raise StepFailure(INVERTED)
        if not np.isfinite(means).all():
            raise StepFailure(BEYOND_LAW)
        return means[:10]

    def forces(self, increment: Increment, x: Floats) -> Floats:
        """The derivative of the mean energy by all the unknowns. Raises StepFailure."""
        r, change = np.empty(self.unknowns), x[self.size :]
        self.means = self.stress(increment, x, self.of_volume("pressure", change), r)
        self.mismatch = self.in_mixed(self.dilatation - 1 - change)
        r[self.size :] = self._share * self.of_volume("stiffness", change) * self.mismatch
        return r

    @cached_property
    def _moduli(self) -> tuple[Sweep, Reals]:
        sweep = Sweep(self.voxels, "moduli", np.float64, self.team)
        return sweep, self.voxels.per_point(45, self.voxels.moduli_type)

    def linearize(self, increment: Increment, x: Floats) -> None:
        """Make the tangent that at x."""
        if not np.array_equal(increment.load, self._load):
            self.green.update(self._reference, increment.load)
        self._load, self._u, change = increment.load, x[: self.size], x[self.size :]
        self._rounded: Any = self._u.astype(self._precision, copy=False)
        pressure = self.of_volume("pressure", change)
        self._about: dict[int, Reals] = {PRESSURE: pressure, DILATATION: self.dilatation}
        self._about[BULK] = self.of_volume("stiffness", change)
        if self.voxels.moduli_type:
            sweep, self._about[MODULI] = self._moduli
            arrays = self._arrays(increment, pressure) | self._about
            sweep(aligned([self.size], np.float64), self._load, self._u, arrays, dt=increment.dt)

    def times(self, du: Reals, out: Reals) -> None:
        """out = K du, in the precision of the linear solver."""
        self.increment(out, self._load, self._rounded, self._about, rate=(_NO_LOAD, du))

    def rate(self, direction: Floats, du: Floats, out: Floats) -> Floats:
        """dP̄ (9) for dF̄ = `direction` and this du, in double precision. `out` gets the forces."""
        return self._exact(out, self._load, self._u, self._about, rate=(direction, du))[:9]

    @cached_property
    def node_volumes(self) -> Any:
        """The number of solid voxels round each node, (nx ny nz,)."""
        return self.grid.voxels_round_nodes().ravel()

    def fluctuation(self, x: Reals) -> Floats:
        """The nodal field (n, 3) with zero mean over the solid."""
        u, volumes = np.empty((self.grid.node_count, 3)), self.node_volumes
        for c, component in enumerate(x[: self.size].reshape(3, -1)):
            mean = np.average(component, weights=volumes)
            u[:, c] = self.grid.on_nodes(self.length * (component - mean))
        return u
