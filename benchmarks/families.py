"""Models for ranges of constants: their error on unseen members, their cost, and fits to curves."""

import json
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import equino_core
import homogenize
from benchmarks.timing import WRITTEN, run, show
from equino.family.members import solved_members
from equino.family.scoring import score_family
from equino.history.scoring import score_paths, summarized
from equino.metrics.law_errors import law_errors
from homogenize.analysis.curves import controls
from rve_contracts.histories import History, table_of
from rve_contracts.solved import Solved, read_solved
from rve_contracts.study import read_study
from rve_contracts.varied import load_table
from rve_fem import solve_table

STUDIES = Path(__file__).with_name("family")
_NOISE = 0.01


def _unseen(name: str, out: Path, count: int) -> Solved:
    """Paths and members from a seed that nothing was tuned on."""
    study, snapshots = read_study(STUDIES / f"{name}.toml"), read_solved(out / "snapshots.h5")
    loads = study.loads.model_copy(update={"seed": 3, "test_paths": count})
    paths = equino_core.scoring_paths(
        study.changed(loads=loads, cell_moduli=snapshots.cell_moduli())
    )
    return solve_table(
        snapshots.composite, load_table(paths), out / "unseen.h5", store=out / "solved",
        point_fields=False, sensitive_paths=0,
    )  # fmt: skip


def building(folder: Path) -> None:
    """The elastic family, beside the model of one material, and the time of its members."""
    seconds = []
    for name, study in (
        ("one", "--example=random-fibres"),
        ("family-elastic", STUDIES / "elastic.toml"),
    ):
        shutil.rmtree(folder / name, ignore_errors=True)
        seconds.append(run("equino", "run", study, "--out", name, folder=folder).seconds)
    show("the elastic family", seconds[1], "s")
    show("  over the model of one material", seconds[1] / seconds[0], most=2)
    show("  model.h5", (folder / "family-elastic/model.h5").stat().st_size / 1e6, "MB")
    start = time.perf_counter()
    family = homogenize.ElasticFamily(folder / "family-elastic/model.h5", "ignore")
    show("  loading it", time.perf_counter() - start, "s")
    for modulus in (2.5, 14.0, 95.0):
        start = time.perf_counter()
        member = family.at({"matrix.nu": 0.4, "fibre.E": modulus, "fibre.nu": 0.3})
        member.stress(np.array([[1.2, 0.1, 0], [0, 0.9, 0], [0, 0, 1]]))
        first = time.perf_counter() - start
        member.hyperelastic()
        law = time.perf_counter() - start
        show(f"  at a contrast of {modulus:g}: the first stress", first, "s", most=seconds[0] / 100)
        show("    the hyperelastic law", law, "s", most=seconds[0] / 4)
    start = time.perf_counter()
    member.stress(family.stored.training_loads.survey[:200])
    show("  a state of the modal stress, among 200", (time.perf_counter() - start) * 5, "ms")


def elastic(folder: Path) -> None:
    out = folder / "family-elastic"
    family, unseen = homogenize.load(out / "model.h5", "ignore"), _unseen("elastic", out, 20)
    members = solved_members(family, unseen)
    found, _ = score_family(family, unseen, members)
    show("elastic family, 20 unseen members and paths: ε_P", found["eps_P"], "%", most=0.3)
    show("    worst", found["eps_P_worst"], "%", most=2)
    show("  modal mean stress", found["modal_stress"], "%")
    show("    worst", found["modal_stress_worst"], "%")
    show("  estimate within a factor of 3", found["estimate_within_3"], "%", least=90)
    show("  states not reached", found["not_converged"])
    errors = []
    for member in members:
        F, P = (values[member.solved.converged] for values in (unseen.load, unseen.mean_stress))
        errors += law_errors(F, P, member.model.hyperelastic().stress(F))["law_stress"].tolist()
    show("  the law's stress, of all 20", 100 * float(np.mean(errors)), "%", most=0.1)
    show("    worst", 100 * max(errors), "%")


def plastic(folder: Path) -> None:
    out = folder / "family-plastic"
    run("equino", "run", STUDIES / "plastic.toml", "--out", out, folder=folder, codes=WRITTEN)
    family, unseen = homogenize.load(out / "model.h5", "ignore"), _unseen("plastic", out, 10)
    members = solved_members(family, unseen)
    found = summarized(
        [s for each in members for s in score_paths(each.model, each.solved)], unseen
    )
    show(
        "plastic family: steps that were not solved", found["not_converged"] + found["not_followed"]
    )
    show("  mean deviatoric stress", found["law_deviatoric"], "%", most=1)
    show("    worst", found["law_deviatoric_worst"], "%", most=3)
    show("  stress field", found["eps_P"], "%")
    show("    worst", found["eps_P_worst"], "%")
    show("  estimate within a factor of 3", found["estimate_within_3"], "%", least=90)


def _measured(out: Path, member: Any, curves: Sequence[homogenize.Curve]) -> list[str]:
    """Files of these curves as finite elements give them, with noise.

    Their lateral strains are the model's, which are off by far less than the noise.
    """
    composite, rng = read_solved(out / "snapshots.h5").composite, np.random.default_rng(3)
    states = [curve.in_cell_axes(curve.F)[1:] for curve in curves]
    paths = [History(F, np.arange(1.0, len(F) + 1)) for F in states]
    solved = solve_table(
        composite.at(list(member.values.values())), table_of(paths), out / "curves.h5",
        store=out / "solved", point_fields=False, sensitive_paths=0,
    )  # fmt: skip
    for k, (curve, rows) in enumerate(zip(curves, solved.reached(), strict=True)):
        P = (curve.axes.T @ solved.mean_stress[rows] @ curve.axes)[:, *curve.driven]
        columns = curve.F[1:, *curve.driven], P * (1 + _NOISE * rng.normal(size=len(P)))
        header = f"{'stretch' if curve.driven == (0, 0) else 'amount of shear'},nominal stress"
        np.savetxt(out / f"curve-{k}.csv", np.transpose(columns), delimiter=",", header=header)
    return [f"curve-{k}.csv" for k in range(len(curves))]


def _fit(
    out: Path,
    true: dict[str, float],
    tests: Sequence[tuple[str, int, float]],
    programme: homogenize.Programme,
) -> None:
    """Each of the `tests` is a kind, the number of its axis, and its end."""
    member = homogenize.load(out / "model.h5", "ignore").at(true)
    law, steps = member.for_solvers(), replace(programme, substeps=1)
    curves = [
        homogenize.experiment(law, controls(test, to), steps, np.eye(3)[axis - 1])
        for test, axis, to in tests
    ]
    flags = [
        f"--{flag}" for test, axis, _ in tests for flag in (f"test={test}", f"direction={axis}")
    ]
    files = _measured(out, member, curves)
    seconds = run("homogenize", "fit", "model.h5", *files, *flags, folder=out).seconds
    found = json.loads((out / "fit/fitted.json").read_text())
    show(
        f"{out.name}: a fit of {len(true)} constants to {len(tests)} curves", seconds, "s", most=60
    )
    for name, value in true.items():
        loose, (low, high) = name in found["undetermined"], found["intervals"][name]
        error = 100 * abs(found["constants"][name] / value - 1)
        show(f"  {name}{', said to be undetermined' * loose}", error, "%", most=0 if loose else 3)
        show("    half its interval", 50 * (high - low) / value, "%")


def fits(folder: Path) -> None:
    true = {"matrix.nu": 0.41, "fibre.E": 37.0, "fibre.nu": 0.27}
    tests = ("uniaxial", 1, 1.4), ("uniaxial", 3, 1.2), ("biaxial", 1, 1.1)
    _fit(folder / "family-elastic", true, tests, homogenize.Programme(steps=25))
    true = {"matrix.yield_stress": 48.0, "matrix.hardening": 520.0}
    cycles = ("uniaxial", 1, 1.05), ("shear", 1, 0.1)
    _fit(
        folder / "family-plastic", true, cycles, homogenize.Programme(cycles=1, back=-0.5, steps=15)
    )
