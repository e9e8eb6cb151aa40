"""Cells of rubber: the error on unseen paths, and the time beside that of compressible phases."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import homogenize
from benchmarks.accuracy import errors_on, solve_beside
from benchmarks.beyond import growth
from benchmarks.timing import WRITTEN, run, show
from equino.summary import warnings
from equino_core.loads.sampling import Sampler
from rve_contracts.solved import read_solved
from rve_contracts.study import read_study

STUDIES = Path(__file__).with_name("rubber")
LIMITS = {"yeoh": (0.3, 2, 1), "ogden": (0.5, 3, 2), "spheres": (1, 4, 3)}
"""The mean and the worst error of the law's deviatoric stress, and the mean ε_P, in percent."""
_COMPRESSIBLE = """
[phases.matrix]
law = "neo-hooke"
E = 1.0
nu = 0.4

[phases.{filler}]
law = "neo-hooke"
E = 10.0
nu = 0.44

[loads]
snapshot_paths = 30
test_paths = 0
"""


def _timed_run(folder: Path, name: str, study: str) -> float:
    (folder / f"{name}.toml").write_text(study, "utf-8")
    shutil.rmtree(folder / name, ignore_errors=True)  # a second run would reuse it
    return run("equino", "run", f"{name}.toml", "--out", name, folder=folder, codes=WRITTEN).seconds


def unseen(out: Path, limits: tuple[float, float, float], seed: int = 3) -> None:
    """The model of a run, on twenty paths in the range of its study."""
    moduli = read_solved(out / "snapshots.h5").cell_moduli()
    loading = replace(read_study(out.with_suffix(".toml")), cell_moduli=moduli).loading
    keys = loading.ranges.model_copy(update={"test_paths": 20, "seed": seed})
    test = solve_beside(out, "unseen.h5", Sampler(keys, loading.margins).tests())
    found = errors_on(homogenize.Model(out / "model.h5", outside="ignore"), test)
    show("  the law's deviatoric stress", found["law_deviatoric"], "%", most=limits[0])
    show("    of the worst state", found["law_deviatoric_worst"], "%", most=limits[1])
    show("  the law's whole stress", found["law_stress"], "%")
    show("    of the worst state", found["law_stress_worst"], "%")
    if "law_shear" in found:
        show("  the law's shear stress, without the fibres' tension", found["law_shear"], "%")
        show("    of the worst state", found["law_shear_worst"], "%")
    show("  ε_P", found["eps_P"], "%", most=limits[2])
    show("    of the worst state", found["eps_P_worst"], "%")
    show("  estimates within a factor of 3", found["estimate_within_3"], "%", least=90)
    if found["outside_range"]:
        show("  states outside the trained range", found["outside_range"])
        for key, value in found["in_range"].items():
            show(f"    inside it: {key}", value, "%")
    growth(out)
    show("  states not reached, of 100", found["not_converged"])
    for line in warnings(json.loads((out / "metrics.json").read_text())):
        print(f"  The run says: {line}", flush=True)


def cell(folder: Path, name: str) -> None:
    source = STUDIES / f"{name}.toml"
    text, (_, filler) = source.read_text("utf-8"), read_study(source).materials
    seconds = _timed_run(folder, f"rubber-{name}", text)
    compressible = text[: text.index("[phases")] + _COMPRESSIBLE.format(filler=filler)
    show(text.splitlines()[0].lstrip("# "), seconds, "s")
    ratio = seconds / _timed_run(folder, f"compressible-{name}", compressible)
    show("  over the time for compressible phases on the same mesh", ratio, most=2)
    unseen(folder / f"rubber-{name}", LIMITS[name])
