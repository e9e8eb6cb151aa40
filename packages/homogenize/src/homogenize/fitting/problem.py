"""What a fit varies, how finely its tests are simulated, and how their rows are weighed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from homogenize.families.elastic import ElasticFamily
from homogenize.families.family import FamilyModel
from homogenize.families.history import HistoryFamily
from homogenize.fitting.knots import elastic_knots, halved, history_knots
from homogenize.fitting.measurement import Measurement
from homogenize.fitting.simulation import ElasticSimulation, HistorySimulation, Simulation
from homogenize.fitting.subjects import ElasticCell, PlainLaw, lone_point
from rve_contracts.family import Family, Values
from rve_mechanics.reduced.cell.assembly import with_materials
from rve_mechanics.reduced.cell.solver import ReducedCell
from rve_mechanics.tensors import Floats

FLOORS = (0.02, 0.1, 0.5, 5.0)
"""The noise of a stress s goes as √(s² + (floor × the test's peak)²), for one of these."""


@dataclass(frozen=True, eq=False)
class Subject:
    """The `family` whose constants are sought, and its `model` unless it is a plain law.

    `held` has the values of the model's other ranges.
    """

    family: Family
    model: FamilyModel | None = None
    held: Mapping[str, float] = field(default_factory=dict)

    def holding(self, given: Mapping[str, float]) -> "Subject":
        """With these constants known. Raises InputError."""
        return Subject(self.family.holding(given), self.model, self.family.known(given))

    def _cell(self, values: Values) -> ReducedCell:
        if not isinstance(self.model, HistoryFamily):
            return lone_point(self.family, values)
        materials = self.family.materials(values).values()
        return with_materials(self.model.middle, materials, self.model.stored.pointwise_bulks)

    @property
    def has_history(self) -> bool:
        return any(law.state_size for law in self.family.materials(self.family.centre).values())

    @property
    def is_viscous(self) -> bool:
        return any(law.times for law in self.family.materials(self.family.centre).values())

    @property
    def accuracy(self) -> float:
        """The usual relative error of its mean stress, by the benchmarks. It widens intervals."""
        if not self.model:
            return 0.0
        return 2e-3 if self.has_history else 3e-4

    def with_halved_steps(self, simulation: Simulation) -> Simulation:
        return HistorySimulation(self.family, list(map(halved, simulation.knots)), self._cell)

    def simulation(self, tests: Sequence[Measurement], fine: bool, points: int = 4) -> Simulation:
        """A `fine` one gives the result. A rough one has so many `points` on an elastic curve."""
        family, model = self.family, self.model
        if self.has_history:
            steps = (
                (max(120, 600 // len(tests)) if model else 600)
                if fine
                else max(12, 80 // len(tests))
            )
            return HistorySimulation(
                family, [history_knots(test, steps) for test in tests], self._cell
            )
        if isinstance(model, ElasticFamily):
            count = 9 if fine else points
            knots = [
                elastic_knots(test, count if test.test else count + 6 * fine) for test in tests
            ]
            subject = ElasticCell(model, family, tangent=any(test.free.any() for test in tests))
            return ElasticSimulation(family, knots, subject)
        return ElasticSimulation(
            family, [elastic_knots(test, 64) for test in tests], PlainLaw(family)
        )


def test_of_rows(simulation: Simulation) -> np.ndarray:
    """The number of the test that each measured stress belongs to."""
    counts = [each.rows.measured.sum() for each in simulation.knots]
    return np.repeat(np.arange(len(counts)), counts)


def noise_shape(simulation: Simulation, stress: Floats, floor: float) -> Floats:
    """The size of each measured stress's noise, but for a common factor."""
    test, peaks = test_of_rows(simulation), np.zeros(len(simulation.knots))
    np.maximum.at(peaks, test, np.abs(simulation.measured))
    return np.hypot(stress, floor * np.maximum(peaks, 1e-6 * peaks.max())[test]) / np.hypot(
        1, floor
    )


def likeliest_noise(simulation: Simulation, stress: Floats) -> Floats:
    """That `noise_shape` under which the misfit of this stress is likeliest, if Gaussian."""
    misfit = stress - simulation.measured
    shapes = [noise_shape(simulation, stress, floor) for floor in FLOORS]
    return min(
        shapes, key=lambda s: np.log(np.mean((misfit / s) ** 2) + 1e-30) / 2 + np.log(s).mean()
    )
