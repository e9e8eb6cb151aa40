"""The solver, the whole run and the training, each beside the baseline of the same session."""

import json
import shutil
import sys
from functools import cached_property
from pathlib import Path

import numpy as np

import equino_core
import homogenize
from benchmarks.timing import run, show
from equino.cli import EXAMPLES
from equino.scoring import project, score
from equino_core.sampling import Sampler
from rve_contracts.solved import read_solved
from rve_contracts.study import LoadSettings, ModelSettings
from rve_contracts.tables import LoadTable, write_table
from rve_fem import solve_table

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

    def accuracies(self) -> None:
        for name in CELLS:
            self._accuracy(name)

    def _whole_run(self, name: str) -> None:
        shutil.rmtree(self.folder / name, ignore_errors=True)  # a second run would reuse it
        baseline = self.baseline
        usage = run("equino", "run", "--example", name, "--out", name, folder=self.folder)
        show(f"example {name}", usage.seconds, "s")
        show("  in baseline paths", usage.seconds / baseline, most=10)
        show("  peak memory, all processes", usage.gigabytes, "GB", most=8)

    def _accuracy(self, name: str) -> None:
        """The model of the whole run on thirty unseen paths."""
        out = self.folder / name
        model = homogenize.load(out / "model.h5", outside="ignore")
        table = LoadTable.of_paths(Sampler(LoadSettings(test_paths=30, seed=2)).tests())
        composite = read_solved(out / "snapshots.h5").composite
        test = solve_table(
            composite, table, out / "unseen.h5", sensitive_paths=0, point_fields=False
        )
        found = score(model, project(model, test)).summary()
        show(f"{name}, 20 solved and 30 unseen paths: ε_P", found["eps_P"], "%", most=0.3)
        show("  ε_P of the worst state", found["eps_P_worst"], "%")
        show("  ε_F", found["eps_F"], "%", most=0.06)
        show("  NMAE of the mean stress", found["nmae_stress"], "%", most=0.01)
        show("  NMAE of the mean tangent", found["nmae_tangent"], "%", most=0.02)
        show("  states whose estimate is within a factor of 3", found["estimate_within_3"], "%")
        show("  states not reached", found["not_converged"])
        loads, true = test.load[test.converged], test.mean_stress[test.converged]
        modal, law = (np.abs(x.stress(loads) - true).mean() for x in (model, model.hyperelastic()))
        show("  error of the hyperelastic stress over that of the modal one", law / modal, most=1.5)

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
