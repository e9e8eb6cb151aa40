"""The law beyond its range, and the search for buckling."""

import json
from functools import partial
from pathlib import Path

import numpy as np

import homogenize
from benchmarks.accuracy import solve_beside
from benchmarks.timing import show
from rve_contracts.frontend.timing import best_of
from rve_mechanics.tensors import Floats, log_strain, stretch_of


def _percent(found: Floats, true: Floats) -> Floats:
    return 100 * np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))


def _rays(count: int) -> Floats:
    """Unit strains, of which half keep the volume."""
    strain = np.random.default_rng(3).normal(size=(count, 6))
    strain[::2, :3] -= strain[::2, :3].mean(axis=1, keepdims=True)
    return strain / np.linalg.norm(strain, axis=1, keepdims=True)


def growth(out: Path) -> None:
    law = homogenize.Model(out / "model.h5", "ignore").hyperelastic()
    W = law.energy(stretch_of(np.linspace(0, 3, 61)[:, None, None] * _rays(4000)))
    falling = int((np.diff(W, axis=0) <= 0).any(axis=0).sum())
    show(f"{out.name}: rays of 4,000 along which the energy falls", falling)


def far_states(out: Path) -> None:
    """The model of a run, against finite elements at extreme volumes and along 20 rays."""
    growth(out)
    model = homogenize.Model(out / "model.h5", "ignore")
    law, volumes = model.hyperelastic(), np.array([[0.8, 0.7, 0.6, 0.5], [1.5, 2, 2.5, 3]])
    solved = solve_beside(out, "volumes.h5", volumes[..., None, None] ** (1 / 3) * np.eye(3))
    for J, error in zip(
        volumes.flat, _percent(law.stress(solved.load), solved.mean_stress), strict=True
    ):
        show(f"  the law's stress at J = {J:g}", error, "%", most=30)

    reaches, ends = np.array([1.1, 1.25, 1.5, 2]), log_strain(model.training.survey[:20])
    rim = ends / model.stored.trained_region.reach(ends)[:, None]
    solved = solve_beside(out, "rays.h5", stretch_of(rim[:, None] * reaches[:, None]))
    errors = _percent(law.stress(solved.load), solved.mean_stress).reshape(-1, len(reaches))
    for reach, column in zip(reaches, errors.T, strict=True):
        show(f"  at a reach of {reach:g}", np.nanmean(column), "%")
        show("    of the worst state", np.nanmax(column), "%")
    larger = np.maximum(errors.ravel(), _percent(model.stress(solved.load), solved.mean_stress))
    ratio = np.nanmax(larger / (100 * model.error_estimate(solved.load)))
    show("  the larger mean stress's error over the estimate, at most", ratio, most=3)

    states = stretch_of(np.tile(rim, (2500, 1)) * 0.9), stretch_of(np.tile(rim, (2500, 1)) * 2)
    law.stress_and_tangent(np.tile(states[0], (3, 1, 1)))
    inside, beyond = (best_of(partial(law.stress_and_tangent, F)) for F in states)
    show("  time at a reach of 2 over that inside the range", beyond / inside, most=5)


def spot_check(out: Path) -> None:
    """What the default test for buckling cost in a run."""
    metrics = json.loads((out / "metrics.json").read_text())
    seconds = metrics["seconds"]
    share = seconds["stability"] / sum(seconds.values())
    show(f"{out.name}: the search for buckling over the whole run", share, most=0.1)
    show("  waves tested", metrics["stability"]["waves"])
