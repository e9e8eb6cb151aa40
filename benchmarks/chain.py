"""The solver, the whole run and the training, each beside the baseline in the same run."""

import json
import shutil
import sys
from functools import cached_property
from pathlib import Path

import numpy as np

import equino_core
from benchmarks.timing import run, show
from equino.cli import EXAMPLES
from equino_core.loads.sampling import Sampler
from rve_contracts.files.solved import read_solved
from rve_contracts.study import LoadSettings, ModelSettings
from rve_contracts.tables import LoadTable, write_table

REFERENCE_MESH = Path(__file__).resolve().parents[2] / "shared/cells/fibres-large.msh"
CELLS = ("random-fibres", "hexagonal-fibres")


class Chain:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def baseline(self) -> float:
        """Solve four paths both ways, and return the baseline's seconds for one."""
        folder, study = self.folder, EXAMPLES[CELLS[0]].read_text("utf-8")
        if REFERENCE_MESH.is_file():
            cell = f"[cell]\nfile = {json.dumps(str(REFERENCE_MESH))}\norder = 2\n"
            study = cell + study[study.index("[phases.matrix]") :]
        print("The solver's cell:", REFERENCE_MESH.name if REFERENCE_MESH.is_file() else CELLS[0])
        (folder / "solver.toml").write_text(study, "utf-8")
        table = LoadTable.of_paths(Sampler(LoadSettings(test_paths=4)).tests())
        write_table(folder / "loads.csv", table.header, table.columns)
        run(*["rve-mesh", "build", "solver.toml", "-o", "cell.h5"], folder=folder)
        solve = "rve-fem solve solver.toml --cell cell.h5 --loads loads.csv -o solved.h5"
        ours = run(*solve.split(), folder=folder).seconds
        plain = "-m benchmarks.baseline solver.toml cell.h5 loads.csv baseline.npz"
        theirs = run(sys.executable, *plain.split(), folder=folder).seconds
        expected = np.load(folder / "baseline.npz")["mean_tangent"]
        difference = np.abs(read_solved(folder / "solved.h5").mean_tangent - expected).max()
        show("baseline, four paths", theirs, "s")
        show("rve-fem solve, four paths", ours, "s")
        show("  times faster", theirs / ours, least=4)
        show("  largest difference in the tangent", difference / np.abs(expected).max(), most=1e-6)
        return theirs / 4

    def quick(self) -> None:
        shutil.rmtree(self.folder / "quick", ignore_errors=True)
        usage = run("equino", "run", "--example", "quick", "--out", "quick", folder=self.folder)
        metrics = json.loads((self.folder / "quick/metrics.json").read_text())
        show("example quick", usage.seconds, "s")
        show("  ε_P", metrics["test"]["eps_P"], "%", most=1)

    def whole_runs(self) -> None:
        for name in CELLS:
            self._whole_run(name)

    def _whole_run(self, name: str) -> None:
        shutil.rmtree(self.folder / name, ignore_errors=True)  # a second run would reuse it
        baseline = self.baseline
        usage = run("equino", "run", "--example", name, "--out", name, folder=self.folder)
        show(f"example {name}", usage.seconds, "s")
        show("  in baseline paths", usage.seconds / baseline, most=10)
        show("  peak memory, all processes", usage.gigabytes(), "GB", most=8)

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
