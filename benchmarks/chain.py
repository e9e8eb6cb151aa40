"""The solver, the whole run and the training, each beside the baseline in the same run."""

import json
import shutil
import sys
from functools import cached_property
from pathlib import Path
from statistics import median

import numpy as np

import equino_core
from benchmarks.timing import run, show
from equino.cli import EXAMPLES
from equino_core.loads.sampling import Sampler
from rve_contracts.solved import read_solved
from rve_contracts.study import LoadSettings, ModelSettings
from rve_contracts.tables import LoadTable, write_table

REFERENCE_MESH = Path(__file__).resolve().parents[2] / "shared/cells/fibres-large.msh"
CELLS = ("random-fibres", "hexagonal-fibres")


class Chain:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _solve(self, name: str, study: str) -> float:
        """Mesh a study, and return the seconds in which `rve-fem` solves four paths on it."""
        (self.folder / f"{name}.toml").write_text(study, "utf-8")
        table = LoadTable.of_paths(Sampler(LoadSettings(test_paths=4)).tests())
        write_table(self.folder / "loads.csv", table.header, table.columns)
        run("rve-mesh", "build", f"{name}.toml", "-o", f"{name}.h5", folder=self.folder)
        solve = f"rve-fem solve {name}.toml --cell {name}.h5 --loads loads.csv -o {name}-solved.h5"
        return run(*solve.split(), folder=self.folder).seconds

    @cached_property
    def baseline(self) -> float:
        """Solve four paths on the slab both ways, and return the baseline's seconds for one."""
        study = EXAMPLES[CELLS[0]].read_text("utf-8").replace("plane = true", "plane = false")
        if REFERENCE_MESH.is_file():
            cell = f"[cell]\nfile = {json.dumps(str(REFERENCE_MESH))}\norder = 2\n"
            study = cell + study[study.index("[phases.matrix]") :]
        print("The slab:", REFERENCE_MESH.name if REFERENCE_MESH.is_file() else CELLS[0])
        ours = self._solve("slab", study)
        plain = "-m benchmarks.baseline slab.toml slab.h5 loads.csv baseline.npz"
        theirs = run(sys.executable, *plain.split(), folder=self.folder).seconds
        expected = np.load(self.folder / "baseline.npz")["mean_tangent"]
        found = read_solved(self.folder / "slab-solved.h5").mean_tangent
        difference = np.abs(found - expected).max()
        show("baseline, four paths on the slab", theirs, "s")
        show("rve-fem solve, the same", ours, "s")
        show("  times faster", theirs / ours, least=5)
        show("  largest difference in the tangent", difference / np.abs(expected).max(), most=1e-6)
        return theirs / 4

    def solver(self) -> None:
        baseline, study = self.baseline, EXAMPLES[CELLS[0]].read_text("utf-8")
        plane = median(self._solve("plane", study) for _ in range(3))  # short, and so noisy
        show(f"rve-fem solve, the same paths on the plane cell of {CELLS[0]}", plane, "s")
        show("  times faster than the baseline", 4 * baseline / plane, least=20)

    def whole_run(self, name: str) -> None:
        out, baseline = self.folder / name, self.baseline
        shutil.rmtree(out, ignore_errors=True)  # a second run would reuse it
        usage = run("equino", "run", "--example", name, "--out", name, folder=self.folder)
        show(f"example {name}", usage.seconds, "s")
        show("  in baseline paths", usage.seconds / baseline, most=2)
        show("  peak memory, all processes", usage.gigabytes(), "GB", most=2)
        seconds = json.loads((out / "metrics.json").read_text())["seconds"]
        for stage, spent in seconds.items():
            show(f"  {stage}", spent, "s")
        after = seconds["score"] + seconds["report"]
        show("  scores and report over the test paths", after / seconds["test"], most=1)
        run("homogenize", "export", "model.h5", "--to", "model", "-o", "small", folder=out)
        for file in ("basis.h5", "model.h5", "small/model.h5"):
            show(f"  {file}", (out / file).stat().st_size / 1e6, "MB", most=20 * ("small" in file))

    def paper_training(self) -> None:
        """A 2×64 run on the snapshots of the first whole run."""
        baseline, text = self.baseline, EXAMPLES[CELLS[0]].read_text("utf-8")
        (self.folder / "paper.toml").write_text(
            text.replace('recipe = "default"', 'recipe = "paper"')
        )
        settings = ModelSettings(recipe="paper")
        snapshots = read_solved(self.folder / CELLS[0] / "snapshots.h5")
        equino_core.write_basis(snapshots, settings, self.folder / "paper-basis.h5")
        train = "equino-core train paper.toml --basis paper-basis.h5 -o paper.h5"
        seconds = run(*train.split(), folder=self.folder).seconds
        show("training of the recipe paper, 2×64", seconds, "s")
        show("  in baseline paths", seconds / baseline, most=3)
