"""Models with history: their error on unseen paths, their drift, and their cost."""

import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import equino_core
import homogenize
from benchmarks.chain import Chain
from benchmarks.timing import WRITTEN, run, show
from equino.history.scoring import mean_stress_scores, score_paths, summarized
from rve_contracts.frontend.timing import best_of
from rve_contracts.histories import History, table_of
from rve_contracts.solved import Solved, read_solved
from rve_contracts.study import Study, read_study
from rve_fem import CellSolver, solve_table
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight

LIMITS = {"plastic": (0.5, 2, 5, 95), "viscous": (0.2, 1, 2, 95), "mullins": (0.5, 2, 3, 90)}
"""In percent: the mean deviatoric stress, mean and worst; the field; the good estimates."""
_SIZES = ((12, None), (24, 40), (24, None), (40, None))
"""Modes and points. So few points are trained."""
_CYCLES, _STEPS_A_CYCLE, _TIMED_STEPS = 20, 8, 16


def _study(name: str, out: Path) -> Study:
    study = read_study(Path(__file__).with_name("history") / f"{name}.toml")
    return replace(study, cell_moduli=read_solved(out / "snapshots.h5").cell_moduli())


def _unseen(study: Study) -> list[History]:
    """Ten paths of four legs, from a seed that nothing was tuned on."""
    loads = study.loads.model_copy(update={"seed": 3, "test_paths": 10})
    return [
        h for h in equino_core.scoring_paths(replace(study, loads=loads)) if isinstance(h, History)
    ]


def _cycles(path: History) -> History:
    """To the first corner of a path, and then to and fro between that and its second."""
    ends = straight_strain(path.F[[7, 15]], True)
    t = 1 - np.abs(np.arange(1, _CYCLES * _STEPS_A_CYCLE + 1) * 2 / _STEPS_A_CYCLE % 2 - 1)
    F = stretch_of_straight(ends[0] + t[:, None] * (ends[1] - ends[0]), True)
    time = path.time[7] + 2 * path.dt[8] * np.arange(1, len(t) + 1)
    return History(np.concatenate([path.F[:8], F]), np.append(path.time[:8], time))


def _solved(study: Study, out: Path) -> tuple[Solved, Solved]:
    """The unseen paths, and the cycles. They are solved side by side, and kept."""
    composite, paths = read_solved(out / "snapshots.h5").composite, _unseen(study)
    cycles = [_cycles(paths[0])]
    _, unseen, cycled = (
        solve_table(
            composite, table_of(some), out / f"{file}.h5", store=out / "solved", point_fields=False,
            sensitive_paths=0,
        )
        for file, some in (("all", cycles + paths), ("unseen", paths), ("cycles", cycles))
    )  # fmt: skip
    return unseen, cycled


def accuracy(folder: Path, name: str) -> None:
    out, file = folder / name, Path(__file__).with_name("history") / f"{name}.toml"
    run("equino", "run", file, "--out", name, folder=folder, codes=WRITTEN)
    model, (mean, worst, field, share) = (
        homogenize.HistoryModel(out / "model.h5", "ignore"),
        LIMITS[name],
    )
    unseen, cycles = _solved(_study(name, out), out)
    found = summarized(score_paths(model, unseen), unseen)
    show(f"{name}: steps that were not solved", found["not_converged"] + found["not_followed"])
    show("  mean deviatoric stress", found["law_deviatoric"], "%", most=mean)
    show("    worst", found["law_deviatoric_worst"], "%", most=worst)
    show("  stress field", found["eps_P"], "%", most=field)
    show("    worst", found["eps_P_worst"], "%")
    show("  estimate within a factor of 3", found["estimate_within_3"], "%", least=share)
    errors = 100 * mean_stress_scores(model, cycles)[0].errors["law_deviatoric"]
    show("  mean deviatoric stress, first cycle", errors[8 : 8 + _STEPS_A_CYCLE].mean(), "%")
    show(
        f"    cycle {len(errors) // _STEPS_A_CYCLE - 1}",
        errors[-_STEPS_A_CYCLE:].mean(),
        "%",
        most=2 * mean,
    )
    show("    worst of all cycles", errors.max(), "%", most=2 * worst)


def seconds_a_step(model: homogenize.HistoryModel, path: History) -> float:
    """Time a step in Python: one state at a time, and so on one core, with its checks."""

    def follow() -> None:
        state = model.initial_state()
        for F, dt in zip(path.F, path.dt, strict=True):
            state = model.step(F, state, dt)[2]

    follow()
    return best_of(follow) / len(path.F)


def cost(folder: Path, name: str) -> None:
    """The error against the time of a step, for the model of `accuracy` and for smaller ones."""
    out = folder / name
    study, unseen = _study(name, out), read_solved(out / "unseen.h5")
    path = unseen.history(unseen.reached()[0][:_TIMED_STEPS])
    with threadpool_limits(1):
        solver, start = CellSolver(unseen.composite), time.perf_counter()
        solver.solve(path.F, (), path.time)
        ours = (time.perf_counter() - start) / len(path.F)
    show(f"{name}: a finite-element step with its tangent", ours, "s")
    fastest = 0.0
    for modes, points in (*_SIZES, (None, None)):
        file = out / (f"model-{modes}-{points}.h5" if modes else "model.h5")
        if modes:
            keys = study.model.model_copy(update={"modes": modes, "points": points})
            smaller = replace(study, model=keys)
            equino_core.train(out / "basis.h5", smaller, file)
        model = homogenize.HistoryModel(file, "ignore")
        found = summarized(mean_stress_scores(model, unseen), unseen)
        ratio = ours / seconds_a_step(model, path)
        size = f"  {model.reduced.tables.modes} modes, {model.reduced.points} points"
        show(f"{size}: mean deviatoric stress", found["law_deviatoric"], "%")
        show("    worst", found["law_deviatoric_worst"], "%")
        show("    times as fast", ratio, least=0 if modes else 300)
        fastest = max(fastest, ratio if found["law_deviatoric"] <= 1.5 else 0)
    show("  times as fast, within 1.5 %", fastest, least=1000)


def building(chain: Chain) -> None:
    """The runs of `accuracy`, beside the baseline."""
    baseline = chain.baseline
    for name in LIMITS:
        seconds = json.loads((chain.folder / name / "metrics.json").read_text())["seconds"]
        show(f"{name}: the whole run", sum(seconds.values()), "s")
        show("  in baseline paths", sum(seconds.values()) / baseline, most=15)
