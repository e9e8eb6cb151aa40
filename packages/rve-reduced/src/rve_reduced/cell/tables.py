"""The numbers that define a reduced cell, and the layout of its state."""

from collections import namedtuple
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rve_mechanics.tensors import Floats, Integers

LANES = 64
"""The number of points in a block, on which the compiled kernel works at once."""


@dataclass(frozen=True, eq=False)
class CellTables:
    """The k modes of ũ and n modes of the pressure, at q points that are sorted by their phase.

    With the stretch U, the coefficients a (k) and z (n) make stationary

        Σ w Ψ₀(F) + Σ w U(θ) + b · (Σ w π (J − 1) − z),    F = U + G a,    θ = 1 + T z.

    Ψ₀ is the potential of a step of the laws, and U the volumetric energy of mixed elements.

    Attributes:
        weights: w, (q,), as fractions of the box.
        phase: (q,). In a cell without voids the last point may have no law and no modes, and the
            number after the last phase. It makes the mean of J exactly det U.
        gradient: G, (q, 3, d, k), in a cell of d dimensions. The mean of G : G is the identity.
        pressure: π, (q, n).
        dilatation: T, (q, n), zero outside mixed elements.
        elastic_rates: (k, 6), ∂a/∂U in a sudden small strain, from which Newton's method starts.
        modulus: the least shear modulus of the phases.
    """

    weights: Floats
    phase: Integers
    gradient: Floats
    pressure: Floats
    dilatation: Floats
    elastic_rates: Floats
    modulus: float

    @property
    def modes(self) -> int:
        """The number k of modes of ũ."""
        return self.gradient.shape[3]

    @property
    def pressures(self) -> int:
        """The number n of modes of the pressure."""
        return self.pressure.shape[1]

    def check(self, phases: int) -> None:
        """Raise ValueError unless the arrays fit together: compiled code checks no index."""
        q, d = len(self.weights), self.gradient.shape[2]
        k, n = self.modes, self.pressures
        arrays = self.phase, self.gradient, self.pressure, self.dilatation, self.elastic_rates
        shapes = [(q,), (q, 3, d, k), (q, n), (q, n), (k, 6)]
        ordered = (np.diff(self.phase, prepend=0, append=phases) >= 0).all()
        if [array.shape for array in arrays] != shapes or d not in (2, 3) or not ordered:
            raise ValueError("the tables of its reduced cell do not fit together")

    @cached_property
    def whole_gradient(self) -> Floats:
        """The gradient G of the modes as (q, 9, k), with zeros out of the plane of a plane cell."""
        padding = (0, 0), (0, 0), (0, 3 - self.gradient.shape[2]), (0, 0)
        return np.pad(self.gradient, padding).reshape(len(self.weights), 9, self.modes)


@dataclass(frozen=True)
class StateLayout:
    """Where each part lies in the state of a reduced cell, which is zero in the virgin material.

    In order: the entries 11, 22, 33, 12, 13, 23 of U − I, and a; the last change of both; z; the
    largest root mean square of P so far; and the internal variables, phase by phase and point by
    point.

    Attributes:
        counts: the number of points of each phase.
        sizes: the number of internal variables at a point of each phase.
    """

    modes: int
    pressures: int
    counts: Sequence[int]
    sizes: Sequence[int]

    @property
    def coefficients(self) -> slice:
        """The places of the coefficients a."""
        return slice(6, 6 + self.modes)

    @property
    def peak(self) -> int:
        """The place of the largest root mean square of P so far."""
        return 2 * (6 + self.modes) + self.pressures

    @property
    def starts(self) -> Integers:
        """The first place of each phase's internal variables, and last the length of the state."""
        return self.peak + 1 + np.append(0, np.cumsum(np.multiply(self.counts, self.sizes)))

    @property
    def size(self) -> int:
        """The length of the state."""
        return int(self.starts[-1])


Slots = namedtuple(
    "Slots", "F dt pressure state P A cofactor J energy new_state mean_J forces stiffness mean_A"
)
"""The first place of each input and output that the kernel uses, by its name in `listings`."""


class Cell(NamedTuple):
    """The `CellTables` as the kernel takes them. The q points are padded to Q, in whole blocks.

    Attributes:
        modes, pressures, points: k, n and q.
        weights: (Q,).
        gradient: (blocks, k, c × lanes) for the c `components` of F that vary, with k padded to a
            multiple of four.
        pressure, dilatation: (n, Q).
        elastic_rates: (k, 6).
        pressure_scales: (n,), the factors that turn z into pressures over the shear modulus.
        first: the first point of each phase, and last q.
        starts, sizes: `StateLayout.starts` and `StateLayout.sizes`.
        slots: the places of the inputs and outputs of the listings.
        floor: the size of Newton's correction that round-off alone can cause.
    """

    modes: int
    pressures: int
    points: int
    weights: Floats
    gradient: Floats
    components: Integers
    pressure: Floats
    dilatation: Floats
    elastic_rates: Floats
    pressure_scales: Floats
    first: Integers
    starts: Integers
    sizes: Integers
    floor: float
    slots: Slots


class Listings(NamedTuple):
    """Listings end to end. A row of `starts` says where one begins in each of the three arrays."""

    code: Integers
    constants: Floats
    outputs: Integers
    starts: Integers
    inputs: Integers
    registers: int
