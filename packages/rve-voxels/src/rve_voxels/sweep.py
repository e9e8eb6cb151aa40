"""One pass over an image, from the nodal displacements through the laws to the nodal forces."""

from collections.abc import Mapping
from functools import partial
from itertools import chain
from typing import Any, Literal

import numpy as np

from rve_contracts.composite import Composite
from rve_fem.problem import UNIFORM_INPUTS, Increment
from rve_mechanics.grid import Grid
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, Reals
from rve_mechanics.threads import ThreadPool
from rve_mechanics.tracing.llvm import WIDTH, Slot, Stage
from rve_voxels import listings, rows
from rve_voxels.listings import SUMS
from rve_voxels.precision import moduli_type
from rve_voxels.vectors import aligned, in_parts

Job = Literal["stress", "moduli", "increment"]
"""What a sweep computes: the stress P; P while it stores the moduli A; or dP = A : dF."""

# The rows of the array WORK. Each holds one value for the voxels of a group. From `_POINTS` on,
# each integration point has `_PER_POINT` rows, in which F, dF and the SUMS begin as listed here.
_LOAD, _LOAD_RATE, _INPUTS, _TOTALS = 0, 9, 18, 18 + len(UNIFORM_INPUTS)
_POINTS = _TOTALS + SUMS
_F, _dF, _P, _PER_POINT = 0, 9, 18, 18 + SUMS
_PLANES = 8  # planes of voxels in a block, which is one task for a thread


class Voxels:
    """An image in the layout that all sweeps over it share.

    Attributes:
        modulus: the unit of the forces, which is about the least shear modulus of the cell.
        shape: (nx, ny, nz). A plane cell has (nx, 1, ny).
        spacing: the two or three edges of a voxel, over the size of the box.
        points: the number of integration points of a voxel, which is also that of its corners.
        weight: the factor on the forces of a voxel.
        phase: each voxel's index in `laws`, (nx, ny, groups, WIDTH). It is −1 in voids, and past
            the end of a row.
        present: whether each group has a voxel of each phase, (nx, ny, groups, phases).
        laws: the law of each phase.
        mixed: whether any phase has mixed elements.
        moduli_type: the precision in which A is stored, or None if each pass derives A : dF anew.
        pool: the threads that share a sweep.
    """

    def __init__(self, composite: Composite, grid: Grid, threads: int) -> None:
        self.laws, self.mixed = composite.laws, any(composite.mixed)
        self.moduli_type, self.pool = moduli_type(composite), ThreadPool(threads)
        softest = min(law.flow_modulus or law.shear_modulus for law in composite.materials.values())
        self.modulus = softest * (grid.element_count / grid.image.size) ** 2  # as in an open foam
        self.shape = (grid.shape[0], 1, grid.shape[1]) if grid.dimension == 2 else grid.shape
        self.spacing = [edge / composite.cell.length for edge in grid.spacing]
        self.points = 2**grid.dimension
        self.weight = 1 / (grid.image.size * self.modulus)
        image = grid.as_image(composite.phase.astype(np.int32), -1).reshape(self.shape)
        image = np.pad(image, ((0, 0), (0, 0), (0, -self.shape[2] % WIDTH)), constant_values=-1)
        self.phase = np.ascontiguousarray(image).reshape(*self.shape[:2], -1, WIDTH)
        self.present = np.stack([(self.phase == k).any(-1) for k in range(len(self.laws))], -1)

    def per_point(self, count: int, dtype: Any = np.float64) -> Any:
        """Return zeros for `count` values at each point, as (all groups, count, points, WIDTH)."""
        return aligned((self.phase.size // WIDTH, count, self.points, WIDTH), dtype)


def _work(first: int, count: int) -> list[Slot]:
    """Return the slots of `count` rows of WORK."""
    return [Slot(rows.WORK, (first + k) * WIDTH) for k in range(count)]


def _of_point(first: int, count: int) -> list[Slot]:
    """Return the slots of `count` rows of WORK that belong to the point of a stage's loop."""
    return [slot._replace(step=_PER_POINT * WIDTH) for slot in _work(_POINTS + first, count)]


class Sweep:
    """A `job` on the `voxels`, compiled in a `precision`. Only double precision gives the means.

    Attributes:
        stages: the stages before the laws, the stage of each phase's law, and the stages after.
    """

    def __init__(self, voxels: Voxels, job: Job, precision: Any) -> None:
        self._voxels, self._job, self._precision = voxels, job, precision
        self._types = [precision] * rows.PHASE + [np.float64] * (rows.MODULI + 1 - rows.PHASE)
        self._types[rows.PHASE] = np.int32
        self._types[rows.MODULI] = voxels.moduli_type or np.float64
        self._stage = partial(Stage, types=self._types, precision=precision)
        self._row = (voxels.phase.shape[2] + 1) * WIDTH  # the length of a row of the buffers
        self._reads_u = job != "increment" or voxels.mixed or not voxels.moduli_type
        laws = [self._law(number, law) for number, law in enumerate(voxels.laws)]
        self.stages = self._before(), laws, self._after()
        self._addresses = tuple(np.array([s.address for s in part]) for part in self.stages)
        nx = voxels.shape[0]
        count = 2 * -(-nx // (2 * _PLANES)) if voxels.phase.size > 2**15 and nx > 1 else 1
        self._blocks = [(nx * k // count, nx * (k + 1) // count) for k in range(count)]

    def _by_point(self, first: int, count: int) -> list[list[Slot]]:
        """Return, for each integration point, the slots of `count` of its rows in WORK."""
        return [_work(_POINTS + q * _PER_POINT + first, count) for q in range(self._voxels.points)]

    def _tensor(self, first: int) -> list[Slot]:
        """Return the slots of a tensor at all points, component by component."""
        return list(chain(*zip(*self._by_point(first, 9), strict=True)))

    def _stored(self, array: int, count: int) -> list[Slot]:
        """Return the slots of a point's values in an array from `Voxels.per_point`."""
        return [Slot(array, k * self._voxels.points * WIDTH, WIDTH) for k in range(count)]

    def _before(self) -> list[Stage]:
        """Return the stages that compute F and dF at the points, and the mean J or its rate."""
        voxels, rate, stages = self._voxels, self._job == "increment", []
        gradient, count = listings.gradient_listing(voxels.spacing), 3 * voxels.points
        corners = [Slot(rows.ROWS, k // 2 * self._row + k % 2) for k in range(2 * count)]
        if self._reads_u:
            inputs = _work(_LOAD, 9) + corners[:count]
            stages.append(self._stage(gradient, inputs, self._tensor(_F)))
        if rate:
            inputs = _work(_LOAD_RATE, 9) + corners[count:]
            stages.append(self._stage(gradient, inputs, self._tensor(_dF)))
        if voxels.mixed:
            listing = listings.dilatation_listing(voxels.points, rate)
            inputs = list(chain(*self._by_point(_F, 18)))
            stages.append(self._stage(listing, inputs, [Slot(rows.DILATATION)]))
        return stages

    def _law(self, number: int, law: PhaseLaw) -> Stage:
        """Return the stage that computes P or dP at the points of the phase with this `number`."""
        moduli = self._stored(rows.MODULI, 45)
        if self._job == "increment":
            if self._voxels.moduli_type:
                listing = listings.moduli_listing(bool(law.volumetric))
            else:
                listing = listings.increment_listing(law.pointwise, bool(law.volumetric))
            of_voxel = [Slot(rows.PRESSURE), Slot(rows.BULK), Slot(rows.DILATATION)]
            inputs, outputs = _of_point(_F, 18) + of_voxel + moduli, _of_point(_P, 9)
        else:
            listing = listings.stress_listing(law, self._job == "moduli")
            size = law.pointwise.state_size
            old, new = self._stored(rows.STATE, size), self._stored(rows.NEW_STATE, size)
            uniform = _work(_INPUTS, len(UNIFORM_INPUTS))
            inputs = [*_of_point(_F, 9), *uniform, Slot(rows.PRESSURE), *old]
            outputs = _of_point(_P, SUMS) + new + (moduli if self._job == "moduli" else [])
        # The first phase may write to every lane, because the other phases come after it.
        only = (Slot(rows.PHASE), number) if number else None
        return self._stage(listing, inputs, outputs, points=self._voxels.points, only=only)

    def _after(self) -> list[Stage]:
        """Return the stages that compute the forces on the corners, and add up the SUMS."""
        voxels = self._voxels
        forces = [Slot(rows.FORCES, k * self._row + WIDTH) for k in range(3 * voxels.points)]
        listing = listings.force_listing(voxels.spacing, voxels.weight / voxels.points)
        stages = [self._stage(listing, [Slot(rows.PHASE), *self._tensor(_P)], forces)]
        if self._precision == np.float64:
            count = 9 if self._job == "increment" else SUMS
            listing, totals = listings.sum_listing(count), _work(_TOTALS, count)
            inputs = [Slot(rows.PHASE), *_of_point(_P, count), *totals]
            stages.append(self._stage(listing, inputs, totals, points=voxels.points))
        return stages

    def __call__(
        self, out: Reals, step: Increment, u: Reals, arrays: Mapping[int, Reals], rate: Any = None
    ) -> Floats:
        """Write the forces into `out`, and return the means of the SUMS over the box.

        Args:
            out: receives the forces, (3 nx ny nz,).
            step: gives F̄, the uniform inputs of the laws, and the old internal variables.
            u: the displacements, (3 nx ny nz,).
            arrays: the other arrays that the job needs, by their numbers in `rows`.
            rate: the pair dF̄ (3, 3) and du, for the job "increment".
        """
        voxels, precision = self._voxels, self._precision
        nothing = np.zeros(0, precision)
        load_rate, du = rate or (np.zeros((3, 3)), nothing)
        fields = u if self._reads_u else nothing, du, out
        uniform = np.append([step.load, load_rate], list(step.law_inputs.values()))
        table = np.zeros((2, len(self._types)), np.int64)
        for k, array in {rows.PHASE: voxels.phase, rows.STATE: step.internal, **arrays}.items():
            table[:, k] = array.ctypes.data, array.nbytes * WIDTH // voxels.phase.size
        table[1, [rows.ROWS, rows.FORCES]] = WIDTH * np.dtype(precision).itemsize

        def sweep_block(planes: tuple[int, int]) -> Floats:
            buffers = tuple(aligned((3 * voxels.points, self._row), precision) for _ in range(2))
            work = aligned((_POINTS + voxels.points * _PER_POINT, WIDTH), precision)
            work[_LOAD:_TOTALS] = uniform[:, None]
            own = table.copy()
            own[0, : rows.PHASE] = [buffer.ctypes.data for buffer in (*buffers, work)]
            rows.sweep_planes(planes, fields, buffers, voxels.present, own, self._addresses)
            return work[_TOTALS:_POINTS].sum(axis=1, dtype=np.float64)

        in_parts(voxels.pool, np.ndarray.fill, [out], 0)
        # Neighbouring blocks share a plane of nodes, so the even ones run first, and then the odd.
        even, odd = (voxels.pool.map(sweep_block, self._blocks[k::2]) for k in range(2))
        return np.sum(even + odd, axis=0) / (voxels.points * np.prod(voxels.shape))
