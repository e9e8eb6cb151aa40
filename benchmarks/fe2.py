"""True FE²: the cell solved by finite elements at every integration point of a small part."""

import time
from dataclasses import dataclass

import numpy as np

from homogenize import Model
from homogenize.examples.felupe_plate import fibre_axes, plate, stretch
from homogenize.hosts.felupe import Material
from rve_contracts.composite import Composite
from rve_contracts.study import SolverSettings
from rve_fem.running.jobs import Job
from rve_fem.running.workers import Workers
from rve_mechanics.tensors import Floats
from rve_reduced.law.response import Response


class SolvedLaw(Response):
    """In a model's place, it solves the cell for each state, on all cores."""

    def __init__(self, composite: Composite, workers: Workers) -> None:
        self.composite, self.workers, self.outside = composite, workers, "ignore"
        self.known: dict[bytes, tuple[Floats, Floats]] = {}

    def _respond(self, F: Floats, tangent: bool) -> tuple[Floats, Floats, Floats]:  # type: ignore[override]
        states = F.reshape(-1, 3, 3)
        new = list({s.tobytes(): s for s in states if s.tobytes() not in self.known}.values())
        jobs = [Job(state[None], ()) for state in new]
        for k, path in self.workers.solve(self.composite, "auto", jobs, SolverSettings()):
            self.known[new[k].tobytes()] = path.mean_stress[0], path.mean_tangent[0]
        P, A = map(np.array, zip(*(self.known[state.tobytes()] for state in states), strict=True))
        return F, P.reshape(F.shape), A.reshape(*F.shape, 3, 3)


@dataclass(frozen=True)
class Comparison:
    """The model's relative errors against FE², and the seconds of each."""

    displacement: float
    reaction: float
    fe2_seconds: float
    model_seconds: float


def compare(model: Model, rings: int, sectors: int, to: float) -> Comparison:
    """The plate of the FElupe example, stretched in one step."""
    mesh = plate(rings, sectors)
    with model.open() as file:
        composite = Composite.restore(file["cell"], model.path)
    model.hyperelastic().stress(np.eye(3))
    results = []
    with Workers() as workers:
        for law in (SolvedLaw(composite, workers), model):
            start = time.perf_counter()
            field, _, force = stretch(mesh, Material(law, fibre_axes(mesh)), to, steps=1)
            results.append((field[0].values.copy(), force, time.perf_counter() - start))
    (u, force, slow), (v, reaction, fast) = results
    return Comparison(np.abs(v - u).max() / np.abs(u).max(), abs(reaction / force - 1), slow, fast)
