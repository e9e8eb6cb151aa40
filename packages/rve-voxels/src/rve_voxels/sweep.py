"""One pass over an image, from nodal displacements through the laws to nodal forces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, Reals
from rve_mechanics.tracing.listing import Listing
from rve_voxels import listings
from rve_voxels.lanes import WIDTH, Slot, Stage
from rve_voxels.listings import SUMS
from rve_voxels.rows import (
    BULK,
    DILATATION,
    FORCES,
    MODULI,
    NEW_STATE,
    PHASE,
    PRESSURE,
    ROWS,
    STATE,
    WORK,
    sweep_planes,
)
from rve_voxels.team import Team, aligned

Job = Literal["stress", "moduli", "increment"]
"""P; P with the moduli A stored on the way; or dP = A : dF."""

# The rows of the array WORK, each a value of one group. F, dF and P follow, point by point.
_LOAD, _LOAD_RATE, _TIME, _TOTALS, _POINTS = 0, 9, 18, 19, 19 + SUMS
_F, _dF, _P, _PER_POINT = 0, 9, 18, 18 + SUMS
_PLANES = 8  # in a block, which is the work of one thread


@dataclass(frozen=True, eq=False)
class Voxels:
    """What a sweep needs to know of a cell.

    Attributes:
        shape: (nx, ny, nz). A plane cell has (nx, 1, ny).
        spacing: a voxel's two or three edges.
        phase: (nx, ny, groups, WIDTH), each voxel's place in `laws`; −1 in voids and past the end.
        weight: the factor on the forces of a point.
        moduli_type: that in which A is stored; None if A : dF is derived anew at each pass.
    """

    shape: tuple[int, ...]
    spacing: Sequence[float]
    phase: NDArray[np.int32]
    laws: Sequence[PhaseLaw]
    weight: float
    moduli_type: Any

    @property
    def points(self) -> int:
        return int(2 ** len(self.spacing))

    @property
    def state_size(self) -> int:
        return max(law.pointwise.state_size for law in self.laws)

    @property
    def mixed(self) -> bool:
        return any(law.volumetric for law in self.laws)

    @cached_property
    def present(self) -> tuple[Any, Any]:
        """Which phases each group has, and whether each row has any."""
        phases = np.stack([(self.phase == k).any(axis=-1) for k in range(len(self.laws))], axis=-1)
        return phases, phases.any(axis=(2, 3))

    def per_point(self, count: int, dtype: Any = np.float64) -> Reals:
        """Zeros for so many values at each point: (groups in all, count, points, WIDTH)."""
        return aligned((self.phase.size // WIDTH, count, self.points, WIDTH), dtype)


def _work(first: int, count: int) -> list[Slot]:
    return [Slot(WORK, (first + k) * WIDTH) for k in range(count)]


def _of_point(first: int, count: int) -> list[Slot]:
    return [slot._replace(step=_PER_POINT * WIDTH) for slot in _work(_POINTS + first, count)]


class Sweep:
    """A `job` on these `voxels`, in a `precision`. Only in double precision has it sums."""

    def __init__(self, voxels: Voxels, job: Job, precision: Any, team: Team) -> None:
        self._voxels, self._precision, self._team = voxels, precision, team
        self._types = [precision] * 3 + [np.int32] + [np.float64] * 5
        self._types.append(voxels.moduli_type or np.float64)
        self._row = (voxels.phase.shape[2] + 1) * WIDTH
        self._reads_u = job != "increment" or voxels.mixed or not voxels.moduli_type
        self.stages = self._before(job), self._laws(job), self._after(job)
        """Those before the laws, that of each phase, and those after."""
        self._addresses: Any = tuple(np.array([s.address for s in part]) for part in self.stages)
        # Neighbouring blocks share a plane of nodes, so the even ones go first, and then the odd.
        nx = voxels.shape[0]
        count = 2 * -(-nx // (2 * _PLANES)) if voxels.phase.size > 2**15 and nx > 1 else 1
        self._blocks = [(nx * k // count, nx * (k + 1) // count) for k in range(count)]

    def _stage(
        self, listing: Listing, inputs: list[Slot], outputs: list[Slot], **keys: Any
    ) -> Stage:
        return Stage(listing, inputs, outputs, self._types, self._precision, **keys)

    def _at_points(self, first: int) -> list[Slot]:
        """A tensor at all the points, component by component."""
        rows = _POINTS + first + np.add.outer(range(9), _PER_POINT * np.arange(self._voxels.points))
        return [Slot(WORK, row * WIDTH) for row in rows.ravel().tolist()]

    def _stored(self, array: int, count: int) -> list[Slot]:
        return [Slot(array, k * self._voxels.points * WIDTH, WIDTH) for k in range(count)]

    def _before(self, job: Job) -> list[Stage]:
        voxels, rate, stages = self._voxels, job == "increment", []
        gradient, half = listings.gradient_listing(voxels.spacing), 3 * voxels.points
        for field, (load, target) in enumerate([(_LOAD, _F), (_LOAD_RATE, _dF)]):
            if (self._reads_u, rate)[field]:
                places = range(field * half, (field + 1) * half)
                nodes = [Slot(ROWS, k // 2 * self._row + k % 2) for k in places]
                stages.append(
                    self._stage(gradient, _work(load, 9) + nodes, self._at_points(target))
                )
        if voxels.mixed:
            both = [s for q in range(voxels.points) for s in _work(_POINTS + q * _PER_POINT, 18)]
            listing = listings.dilatation_listing(voxels.points, rate)
            stages.append(self._stage(listing, both, [Slot(DILATATION)]))
        return stages

    def _laws(self, job: Job) -> list[Stage]:
        voxels, stages = self._voxels, []
        for number, law in enumerate(voxels.laws):
            if job == "increment":
                inputs = [*_of_point(_F, 18), Slot(PRESSURE), Slot(BULK), Slot(DILATATION)]
                inputs, outputs = inputs + self._stored(MODULI, 45), _of_point(_P, 9)
                if voxels.moduli_type:
                    listing = listings.moduli_listing(bool(law.volumetric))
                else:
                    listing = listings.increment_listing(law.pointwise, bool(law.volumetric))
            else:
                size, listing = (
                    law.pointwise.state_size,
                    listings.stress_listing(law, job == "moduli"),
                )
                inputs = [*_of_point(_F, 9), *_work(_TIME, 1), Slot(PRESSURE)]
                inputs += self._stored(STATE, size)
                outputs = _of_point(_P, SUMS) + self._stored(NEW_STATE, size)
                outputs += self._stored(MODULI, 45 if job == "moduli" else 0)
            # The first phase may write in every lane, for the others come after it.
            only = (Slot(PHASE), number) if number else None
            stages.append(self._stage(listing, inputs, outputs, points=voxels.points, only=only))
        return stages

    def _after(self, job: Job) -> list[Stage]:
        voxels = self._voxels
        forces = [Slot(FORCES, k * self._row + WIDTH) for k in range(3 * voxels.points)]
        listing = listings.force_listing(voxels.spacing, voxels.weight)
        stages = [self._stage(listing, [Slot(PHASE), *self._at_points(_P)], forces)]
        if self._precision == np.float64:
            count = 9 if job == "increment" else SUMS
            totals = _work(_TOTALS, count)
            inputs, listing = (
                [Slot(PHASE), *_of_point(_P, count), *totals],
                listings.sum_listing(count),
            )
            stages.append(self._stage(listing, inputs, totals, points=voxels.points))
        return stages

    def __call__(
        self,
        out: Reals,
        load: Floats,
        u: Reals,
        arrays: Mapping[int, Reals],
        *,
        dt: float = 0.0,
        rate: tuple[Floats, Reals] | None = None,
    ) -> Floats:
        """Put the forces into `out`, and return the means over the box of the SUMS.

        `rate` is dF̄ and du. Fields are flat, (3 nx ny nz,). `arrays` has those from PRESSURE on
        that the job needs, by their numbers.
        """
        voxels, precision = self._voxels, self._precision
        nothing = np.zeros(0, precision)
        fields = u if self._reads_u else nothing, rate[1] if rate else nothing, out
        table = np.zeros((2, len(self._types)), np.int64)
        for number, array in {PHASE: voxels.phase, **arrays}.items():
            table[:, number] = array.ctypes.data, array.nbytes * WIDTH // voxels.phase.size
        table[1, [ROWS, FORCES]] = WIDTH * np.dtype(precision).itemsize

        def block(planes: tuple[int, int]) -> Floats:
            rows = aligned((3 * voxels.points, self._row), precision)  # half as many, of u and du
            forces = aligned(rows.shape, precision)
            work = aligned((_POINTS + voxels.points * _PER_POINT, WIDTH), precision)
            work[_LOAD:_LOAD_RATE], work[_TIME] = load.reshape(9, 1), dt
            work[_LOAD_RATE:_TIME] = rate[0].reshape(9, 1) if rate else 0
            own = table.copy()
            own[0, [ROWS, FORCES, WORK]] = [buffer.ctypes.data for buffer in (rows, forces, work)]
            sweep_planes(planes, fields, (rows, forces), *voxels.present, own, self._addresses)
            return work[_TOTALS:_POINTS].sum(axis=1, dtype=np.float64)

        self._team.fill(out, 0)
        totals = [t for half in (0, 1) for t in self._team.map(block, self._blocks[half::2])]
        return np.sum(totals, axis=0) / (voxels.points * np.prod(voxels.shape))
