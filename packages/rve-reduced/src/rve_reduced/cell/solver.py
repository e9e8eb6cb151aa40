"""The reduced cell with its laws: steps on batches, and its linear response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import ThreadpoolController

from rve_mechanics.laws.elastic import TANGENT_ENTRIES, PhaseLaw
from rve_mechanics.tensors import MANDEL, Booleans, Floats, Integers
from rve_mechanics.threads import cores, serial_pool
from rve_reduced.cell.listings import all_listings, point_listing, volume_listing
from rve_reduced.cell.tables import CellTables, StateLayout

if TYPE_CHECKING:
    from rve_reduced.cell import kernel

_FEWEST = 2  # states that a thread takes at a time


@dataclass(frozen=True)
class Steps:
    """The results for m states. Those that are not `solved` hold NaN.

    Attributes:
        P: (m, 3, 3).
        A: (m, 3, 3, 3, 3).
        energy: (m,), that which is stored.
        state: (m, size).
        local: (m, q, 9), the stresses at the points under the stretch U, if they were asked for.
    """

    P: Floats
    A: Floats
    energy: Floats
    state: Floats
    local: Floats
    solved: Booleans

    def of_solved(self) -> "Steps":
        """Without the others."""
        return Steps(
            *(values[self.solved] if len(values) else values for values in vars(self).values())
        )


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg.cython_blas  # noqa: F401 (the kernel's BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


def _at_rest(law: PhaseLaw | None, dt: complex) -> Any:
    """The tangent (9, 9) of a point's first small step, without its pressure."""
    listing = point_listing(law)
    given = np.array([[*np.eye(3).ravel(), dt, *[0] * (listing.inputs - 10)]])
    return listing(given)[0, 9:54][TANGENT_ENTRIES].reshape(9, 9)


class ReducedCell:
    """Galerkin's projection of the cell problem on the modes of `tables`, at its points."""

    def __init__(self, tables: CellTables, laws: Sequence[PhaseLaw]) -> None:
        self.tables, self.laws = tables, laws
        counts = np.bincount(tables.phase, minlength=len(laws) + 1).tolist()
        sizes = [*(law.pointwise.state_size for law in laws), 0]
        self.layout = StateLayout(tables.modes, tables.pressures, counts, sizes)
        self.points = sum(counts[:-1])
        """The number of those that have a law."""

    @cached_property
    def packed(self) -> "kernel.Cell":
        """The tables as the kernel and the exports take them."""
        from rve_reduced.cell.kernel import LANES, Cell  # Numba loads slowly

        tables, layout = self.tables, self.layout
        bulks = [law.volumetric.bulk / tables.modulus if law.volumetric else 0 for law in self.laws]
        pressures = np.append(bulks, 0)[tables.phase, None] * tables.dilatation
        relaxed = 1e9 * max((t for law in self.laws for t in law.pointwise.times), default=0)
        units = MANDEL.reshape(6, 9)
        moduli = np.linalg.eigvalsh([units @ _at_rest(law, relaxed) @ units.T for law in self.laws])
        amplification = max(2 * moduli.max() / np.median(moduli, axis=1).min(), *bulks)
        (q, _, d, k), G = tables.gradient.shape, tables.gradient
        padded = np.pad(G.reshape(q, 3 * d, k), ((0, -q % LANES), (0, 0), (0, -k % 4)))
        blocks = [
            np.hstack(list(part.transpose(1, 2, 0)))
            for part in np.split(padded, len(padded) // LANES)
        ]
        return Cell(
            blocks=np.ascontiguousarray(blocks),
            weights=tables.weights,
            gradient=np.ascontiguousarray(G.reshape(3 * d * q, k)),
            components=np.arange(9).reshape(3, 3)[:, :d].ravel(),
            pressure=np.ascontiguousarray(tables.pressure),
            dilatation=np.ascontiguousarray(tables.dilatation),
            elastic_rates=np.ascontiguousarray(tables.elastic_rates),
            pressure_scales=np.sqrt(tables.weights @ pressures**2) / 10,
            first=np.append(0, np.cumsum(layout.counts)),
            starts=layout.starts,
            sizes=np.array(layout.sizes),
            floor=float(1e-14 * amplification),
        )

    @cached_property
    def _listings(self) -> "kernel.Listings":
        from rve_reduced.cell.kernel import Listings

        listings = all_listings(self.laws)
        parts = [(one.code.clip(0), one.constants, one.outputs) for one in listings]
        code, constants, outputs = (np.concatenate(part) for part in zip(*parts, strict=True))
        starts = np.cumsum([[0, 0, 0], *(list(map(len, part)) for part in parts)], axis=0)
        inputs = np.array([one.inputs for one in listings])
        registers = max(one.registers for one in listings)
        return Listings(code, constants, outputs, starts, inputs, registers)

    def step(self, F: Floats, state: Floats, dt: Floats, local: bool = False) -> Steps:
        """One step to each F (m, 3, 3), from `state` (m, size), in the time `dt` (m,)."""
        from rve_reduced.cell.kernel import SOLVED, step_cells

        m, shape = len(F), (self.points, 9)
        given = [np.require(x, np.float64, ["C", "W"]) for x in (F.reshape(m, 9), state, dt)]
        shapes = (9,), (9, 9), (), (self.layout.size,)
        P, A, energy, new = results = [np.full((m, *each), np.nan) for each in shapes]
        stresses, status = np.full((m if local else 0, *shape), np.nan), np.zeros(m, np.int64)
        cell, listings = self.packed, self._listings

        def work(rows: slice) -> None:
            own = stresses[rows] if local else np.empty((1, *shape))
            arrays: list[Any] = [*(x[rows] for x in (*given, *results)), own, status[rows]]
            step_cells(cell, listings, *arrays)

        size = max(_FEWEST, -(-m // (8 * cores())))
        with _blas().limit(limits=1):
            if m <= size or cores() == 1:
                work(slice(None))
            else:
                with serial_pool(cores(), _blas()) as pool:
                    list(pool.map(work, (slice(k, k + size) for k in range(0, m, size))))
        P, A = P.reshape(m, 3, 3), A.reshape(m, 3, 3, 3, 3)
        return Steps(P, A, energy, new, stresses, status == SOLVED)

    def follow(
        self, paths: Sequence[Floats], durations: Sequence[Floats], local: bool = False
    ) -> Iterator[tuple[Integers, Steps]]:
        """Step along all the paths (n, 3, 3) at once, from the virgin state.

        Each time it gives the rows, were the paths joined end to end, and their results. A path
        ends after a step that is not solved.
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
        """F at the points under the stretch U: (m, size) -> (m, q, 3, 3)."""
        U = np.eye(3).ravel() + state[:, [0, 3, 4, 3, 1, 5, 4, 5, 2]]
        modes = self.tables.whole_gradient[: self.points]
        H = np.tensordot(state[:, self.layout.coefficients], modes, (1, 2))
        return (U[:, None] + H).reshape(len(state), self.points, 3, 3)

    def internal_fields(self, state: Floats) -> dict[str, Floats]:
        """The internal variables that have names, each (m, q), from states (m, size)."""
        layout, fields = self.layout, dict[str, Floats]()
        for k, law in enumerate(self.laws):
            own = state[:, layout.starts[k] : layout.starts[k + 1]]
            for name, place in law.pointwise.field_places.items():
                values = fields.setdefault(name, np.zeros((len(state), self.points)))
                values[:, self.tables.phase[: self.points] == k] = own[:, place :: layout.sizes[k]]
        return fields

    def linear_response(self, dt: complex) -> tuple[Any, Any]:
        """The stiffness (6, 6) in Mandel components and ∂a/∂U (k, 6), of a first small step.

        A backward-Euler step of linear viscoelasticity is its Laplace transform at 1/dt. So the
        complex stiffness at the angular frequency ω is that for dt = 1/(iω).
        """
        tables, k, moduli, bulks = self.tables, self.tables.modes, [], []
        for law in (*self.laws, None):
            moduli.append(_at_rest(law, dt))
            bulks.append(volume_listing(law)(np.ones((1, 1)))[0, 2])
        strains = np.broadcast_to(MANDEL.reshape(6, 9).T, (len(tables.weights), 9, 6))
        G, w = np.concatenate([tables.whole_gradient, strains], axis=2), tables.weights
        K = np.tensordot(w[:, None, None] * G, np.array(moduli)[tables.phase] @ G, ([0, 1], [0, 1]))
        changes = tables.dilatation @ (tables.pressure.T * w) @ G[:, ::4].sum(axis=1)
        K = K + changes.T * (w * np.array(bulks)[tables.phase]) @ changes
        rates = -np.linalg.solve(K[:k, :k], K[:k, k:])
        return K[k:, k:] + K[k:, :k] @ rates, rates * [1, 1, 1, *[2**0.5] * 3]
