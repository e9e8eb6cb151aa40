"""The reduced cell with its laws: steps on batches, and its linear response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.laws.history import RELAXED
from rve_mechanics.tensors import MANDEL, VOIGT_PLACES, Booleans, Floats, Integers, triangle_places
from rve_mechanics.threads import ThreadPool, cores
from rve_reduced.cell.listings import all_listings, point_listing, slots
from rve_reduced.cell.tables import LANES, Cell, CellTables, Listings, StateLayout

_FEWEST = 2  # states that a thread takes at a time


@dataclass(frozen=True)
class Steps:
    """The results of m steps. The rows of the steps that are not `solved` hold NaN.

    Attributes:
        P: the mean stress, (m, 3, 3).
        A: the tangent of the step, (m, 3, 3, 3, 3).
        energy: the stored energy, (m,).
        state: the new state, (m, size).
        local: the stresses (m, q, 9) at the points under the stretch U, if they were asked for.
    """

    P: Floats
    A: Floats
    energy: Floats
    state: Floats
    local: Floats
    solved: Booleans

    def of_solved(self) -> "Steps":
        """Return the results of the solved steps alone."""
        arrays = vars(self).values()
        return Steps(*(values[self.solved] if len(values) else values for values in arrays))


def _at_rest(law: PhaseLaw | None, dt: complex) -> Any:
    """Return the tangent (9, 9) of a point's first small step, without its pressure."""
    listing = point_listing(law)
    zeros = {name: np.zeros(shape) for name, shape in listing.input_layout.shapes.items()}
    return listing.evaluate(**zeros | {"F": np.eye(3), "dt": dt})["A"][triangle_places(9)]


class ReducedCell:
    """Galerkin's projection of the cell problem on the modes of `tables`, at its points."""

    def __init__(self, tables: CellTables, laws: Sequence[PhaseLaw]) -> None:
        self.tables, self.laws = tables, laws
        counts = np.bincount(tables.phase, minlength=len(laws) + 1).tolist()
        sizes = [*(law.pointwise.state_size for law in laws), 0]
        self.layout = StateLayout(tables.modes, tables.pressures, counts, sizes)
        self.points = sum(counts[:-1])
        """The number of points that have a law."""

    @cached_property
    def floor(self) -> float:
        """The strain that round-off can cause, which grows with the contrast of the moduli."""
        units = MANDEL.reshape(6, 9)
        relaxed = RELAXED * max((t for law in self.laws for t in law.pointwise.times), default=0)
        tangents = [_at_rest(law, relaxed) for law in self.laws]
        moduli = np.linalg.eigvalsh(units @ tangents @ units.T)
        contrast = 2 * moduli.max() / np.median(moduli, axis=1).min()
        return float(1e-14 * max(contrast, *self._bulk_moduli() / self.tables.modulus))

    def _bulk_moduli(self) -> Floats:
        """Return U″(1) for each phase, and last zero for the point without a law."""
        return np.array([law.volumetric.bulk if law.volumetric else 0.0 for law in self.laws] + [0])

    def pack(self, lanes: int) -> Cell:
        """Return the tables as the kernel takes them, in blocks of so many points."""
        tables, layout = self.tables, self.layout
        q, _, d, k = tables.gradient.shape
        pressures = self._bulk_moduli()[tables.phase, None] / tables.modulus * tables.dilatation
        more = (0, -q % lanes)
        gradient = np.pad(tables.gradient.reshape(q, 3 * d, k), (more, (0, 0), (0, -k % 4)))
        blocks = gradient.reshape(len(gradient) // lanes, lanes, *gradient.shape[1:])
        return Cell(
            modes=k,
            pressures=tables.pressures,
            points=q,
            weights=np.pad(tables.weights, more),
            gradient=blocks.swapaxes(1, 3).reshape(len(blocks), -1, 3 * d * lanes).copy(),
            components=np.arange(9).reshape(3, 3)[:, :d].ravel(),
            pressure=np.pad(tables.pressure, (more, (0, 0))).T.copy(),
            dilatation=np.pad(tables.dilatation, (more, (0, 0))).T.copy(),
            elastic_rates=np.ascontiguousarray(tables.elastic_rates),
            pressure_scales=np.sqrt(tables.weights @ pressures**2) / 10,
            first=np.append(0, np.cumsum(layout.counts)),
            starts=layout.starts,
            sizes=np.array(layout.sizes),
            floor=self.floor,
            slots=slots(),
        )

    @cached_property
    def _kernel_arguments(self) -> tuple[Cell, Listings]:
        listings = all_listings(self.laws)
        parts = [(one.code.clip(0), one.constants, one.outputs) for one in listings]
        code, constants, outputs = (np.concatenate(part) for part in zip(*parts, strict=True))
        starts = np.cumsum([[0, 0, 0], *(list(map(len, part)) for part in parts)], axis=0)
        inputs = np.array([one.inputs for one in listings])
        registers = max(one.registers for one in listings)
        return self.pack(LANES), Listings(code, constants, outputs, starts, inputs, registers)

    def step(self, F: Floats, state: Floats, dt: Floats, local: bool = False) -> Steps:
        """Take one step to each F (m, 3, 3), from the `state` (m, size), in the time `dt` (m,)."""
        from rve_reduced.cell.kernel import step_cells  # Numba loads slowly

        m, q, arguments = len(F), self.points * local, self._kernel_arguments
        given = [np.require(x, np.float64, ["C", "W"]) for x in (F.reshape(m, 9), state, dt)]
        shapes = (9,), (81,), (), (self.layout.size,), (9 * q,)
        results = [np.full((m, *shape), np.nan) for shape in shapes] + [np.zeros(m, dtype=bool)]

        def work(rows: slice) -> None:
            step_cells(*arguments, tuple(x[rows] for x in given), tuple(x[rows] for x in results))

        threads = cores() if m > _FEWEST else 1
        size = max(_FEWEST, m if threads == 1 else -(-m // (8 * threads)))
        ThreadPool(threads).map(work, [slice(k, k + size) for k in range(0, m, size)])
        P, A, energy, new, stresses, solved = results
        stresses = stresses.reshape(m * local, self.points, 9)
        return Steps(P.reshape(m, 3, 3), A.reshape(m, 3, 3, 3, 3), energy, new, stresses, solved)

    def follow(
        self, paths: Sequence[Floats], durations: Sequence[Floats], local: bool = False
    ) -> Iterator[tuple[Integers, Steps]]:
        """Step along all the paths (n, 3, 3) at once, from the virgin state.

        Each item holds the results of one step on every path, and their rows in the paths joined
        end to end. A path ends after a step that is not solved.
        """
        lengths = np.array([len(F) for F in paths], dtype=np.int64)
        F, dt = np.concatenate([np.zeros((0, 3, 3)), *paths]), np.concatenate([[], *durations])
        ends = np.cumsum(lengths)[lengths > 0]
        rows, state = ends - lengths[lengths > 0], np.zeros((len(ends), self.layout.size))
        while len(rows):
            steps = self.step(F[rows], state, dt[rows], local)
            yield rows, steps
            going = steps.solved & (rows + 1 < ends)
            rows, ends, state = rows[going] + 1, ends[going], steps.state[going]

    def local_deformation(self, state: Floats) -> Floats:
        """Return F (m, q, 3, 3) at the points under the stretch U, for the states (m, size)."""
        U = np.eye(3).ravel() + state[:, VOIGT_PLACES.ravel()]
        modes = self.tables.whole_gradient[: self.points]
        H = np.tensordot(state[:, self.layout.coefficients], modes, (1, 2))
        return (U[:, None] + H).reshape(len(state), self.points, 3, 3)

    def internal_fields(self, state: Floats) -> dict[str, Floats]:
        """Return the internal variables that have names, each (m, q), from states (m, size)."""
        layout, fields = self.layout, dict[str, Floats]()
        for k, law in enumerate(self.laws):
            own = state[:, layout.starts[k] : layout.starts[k + 1]]
            for name, place in law.pointwise.field_places.items():
                values = fields.setdefault(name, np.zeros((len(state), self.points)))
                values[:, self.tables.phase[: self.points] == k] = own[:, place :: layout.sizes[k]]
        return fields

    def linear_response(self, dt: complex) -> tuple[Any, Any]:
        """Return the Mandel stiffness (6, 6) and ∂a/∂U (k, 6) of a first small step.

        A backward-Euler step of linear viscoelasticity is its Laplace transform at 1/dt. So the
        complex stiffness at the angular frequency ω is that for dt = 1/(iω).
        """
        tables, k = self.tables, self.tables.modes
        moduli = [_at_rest(law, dt) for law in (*self.laws, None)]
        strains = np.broadcast_to(MANDEL.reshape(6, 9).T, (len(tables.weights), 9, 6))
        G, w = np.concatenate([tables.whole_gradient, strains], axis=2), tables.weights
        K = np.tensordot(w[:, None, None] * G, np.array(moduli)[tables.phase] @ G, ([0, 1], [0, 1]))
        changes = tables.dilatation @ (tables.pressure.T * w) @ G[:, ::4].sum(axis=1)
        K = K + changes.T * (w * self._bulk_moduli()[tables.phase]) @ changes
        rates = -np.linalg.solve(K[:k, :k], K[:k, k:])
        return K[k:, k:] + K[k:, :k] @ rates, rates * [1, 1, 1, *[2**0.5] * 3]
