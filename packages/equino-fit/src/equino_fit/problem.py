"""What a fit varies, how finely its tests are simulated, and how their rows are weighed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import cast

import numpy as np

from equino_fit.direct import DirectSimulation
from equino_fit.knots import Knots, elastic_knots, every_row, halved, history_knots
from equino_fit.measurement import Measurement
from equino_fit.simulation import (
    ElasticSimulation,
    HistorySimulation,
    JoinedSimulation,
    Simulation,
)
from equino_fit.subjects import PlainLaw, lone_point
from homogenize.families.elastic import ElasticFamily
from homogenize.families.family import FamilyModel
from homogenize.families.history import HistoryFamily
from rve_contracts.errors import InputError
from rve_contracts.family import Family, Values
from rve_mechanics.tensors import MANDEL, Floats
from rve_reduced.cell.assembly import with_materials
from rve_reduced.cell.solver import ReducedCell

FLOORS = (0.02, 0.1, 0.5, 5.0)
"""The noise of a stress s goes as √(s² + (floor × the test's peak)²), for one of these.

Moduli span decades, so for them the modulus of the row takes the place of the peak."""
FIRST_FLOOR = 0.1
"""The floor that is taken until a fit shows the noise."""
_OF_FLOW = "yield_stress", "hardening", "plastic"


@dataclass(frozen=True, eq=False)
class Subject:
    """The `family` whose constants are sought, and its `model` unless it is a plain law.

    `held` has the values of the model's other ranges.
    """

    family: Family
    model: FamilyModel | None = None
    held: Mapping[str, float] = field(default_factory=dict)

    def holding(self, given: Mapping[str, float]) -> "Subject":
        """The subject with these constants fixed. Raises InputError."""
        return Subject(self.family.holding(given), self.model, self.family.known(given))

    def _cell(self, values: Values) -> ReducedCell:
        if not isinstance(self.model, HistoryFamily):
            return lone_point(self.family, values)
        materials = self.family.materials(values).values()
        return with_materials(self.model.middle, materials, self.model.stored.pointwise_bulks)

    def _tangents(self, values: Values, dt: np.ndarray) -> np.ndarray:
        """The tangents (n, 9, 9) of a member's first small step, for the complex `dt` (n,)."""
        if self.model:
            cell, units = self._cell(values), MANDEL.reshape(6, 9)
            return units.T @ np.array([cell.linear_response(step)[0] for step in dt]) @ units
        (law,) = self.family.materials(values).values()
        F, steps = np.tile(np.eye(3), (len(dt), 1, 1)), cast(float, dt)
        return np.asarray(law.step(F, law.initial_state(dt.shape), steps)[1]).reshape(-1, 9, 9)

    def check(self, tests: Sequence[Measurement]) -> None:
        """Raise InputError if the subject cannot be fitted to one of these tests."""
        for test in tests:
            if test.holds_moduli and not self.is_viscous:
                raise InputError(
                    f"{test.title}: holds moduli that depend on time, but no phase relaxes. Give "
                    "a phase in the study the key maxwell or prony, or fit a law by its name with "
                    "--branches."
                )
            if test.kind == "flow" and self.model:
                raise InputError(
                    f"{test.title}: is a flow curve, and a composite has no single plastic strain. "
                    "Give its stress over the total strain."
                )
            if test.kind == "flow" and self.laws != ["von-mises"]:
                raise InputError(
                    f"{test.title}: is a flow curve, which only the law von-mises can follow. "
                    "Fit that law, or give the stress over the total strain."
                )
        unseen = [p.name for p in self.family.parameters if p.place[0] not in _OF_FLOW]
        if unseen and all(test.kind == "flow" for test in tests):
            flags = " ".join(f"--set {name}=VALUE" for name in unseen)
            raise InputError(
                f"a flow curve shows only the flow stress. Give {flags}, or add another test."
            )

    @property
    def laws(self) -> list[str]:
        return [law for law, _ in self.family.phases.values()]

    @property
    def has_history(self) -> bool:
        return any(law.state_size for law in self.family.materials(self.family.centre).values())

    @property
    def branches(self) -> int:
        """The largest number of viscous branches in one phase."""
        return max(len(law.times) for law in self.family.materials(self.family.centre).values())

    @property
    def is_viscous(self) -> bool:
        return self.branches > 0

    @property
    def accuracy(self) -> float:
        """The usual relative error of the model's mean stress, as the benchmarks measure it."""
        if not self.model:
            return 0.0
        return 2e-3 if self.has_history else 3e-4

    def _with_history(self, knots: Sequence[Knots]) -> Simulation:
        parts = [
            HistorySimulation(self.family, list(group), self._cell)
            if in_steps
            else DirectSimulation(self.family, list(group), self._tangents)
            for in_steps, group in groupby(knots, lambda each: each.rows.kind == "strain")
        ]
        return JoinedSimulation(parts)

    def with_halved_steps(self, simulation: Simulation) -> Simulation:
        return self._with_history(list(map(halved, simulation.knots)))

    def simulation(self, tests: Sequence[Measurement], fine: bool, points: int = 4) -> Simulation:
        """A `fine` simulation, or a rough one with this many `points` on a cell's elastic curve."""
        family, model = self.family, self.model
        if self.has_history:
            steps = (
                (max(120, 600 // len(tests)) if model else 600)
                if fine
                else max(12, 80 // len(tests))
            )
            return self._with_history(
                [history_knots(t, steps) if t.kind == "strain" else every_row(t) for t in tests]
            )
        if isinstance(model, ElasticFamily):
            count = 9 if fine else points
            knots = [
                elastic_knots(test, count if test.is_standard else count + 6 * fine)
                for test in tests
            ]
            subject = model.training.subject(family, tangent=any(test.free.any() for test in tests))
            return ElasticSimulation(family, knots, subject)
        return ElasticSimulation(
            family, [elastic_knots(test, 64) for test in tests], PlainLaw(family)
        )


def test_of_rows(simulation: Simulation) -> np.ndarray:
    """The number of the test that each measured stress belongs to."""
    counts = [each.rows.measured.sum() for each in simulation.knots]
    return np.repeat(np.arange(len(counts)), counts)


def noise_shape(simulation: Simulation, stress: Floats, floor: float) -> Floats:
    """The size of each measured stress's noise, up to a common factor."""
    least, scales = 1e-6 * np.abs(simulation.measured).max(), []
    for test in (each.rows for each in simulation.knots):
        sizes = np.abs(np.nan_to_num(test.stress))
        peaks = sizes.max(axis=1 if test.holds_moduli else None, keepdims=True, initial=least)
        scales.append(np.broadcast_to(peaks, sizes.shape)[test.measured])
    return np.hypot(stress, floor * np.concatenate(scales)) / np.hypot(1, floor)


def independent_share(misfit: Floats, test: np.ndarray) -> float:
    """The independent share (1 − ρ)/(1 + ρ) of rows whose neighbours' misfits correlate by ρ."""
    pairs = test[1:] == test[:-1]
    rho = (misfit[1:] * misfit[:-1])[pairs].sum() / (misfit @ misfit + 1e-300)
    return float(np.clip((1 - rho) / (1 + rho + 1e-300), min(1, 3 / len(misfit)), 1))


def likeliest_noise(simulation: Simulation, stress: Floats) -> Floats:
    """The `noise_shape` with the largest Gaussian likelihood for the misfit of this stress."""
    misfit = stress - simulation.measured
    shapes = [noise_shape(simulation, stress, floor) for floor in FLOORS]
    return min(
        shapes, key=lambda s: np.log(np.mean((misfit / s) ** 2) + 1e-30) / 2 + np.log(s).mean()
    )
