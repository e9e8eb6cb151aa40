"""Run a study from its file to its report, reusing each stage whose inputs are unchanged."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import homogenize
from equino.scoring import project, score
from equino_core import sampling
from equino_core.bases import basis_inputs, write_basis
from rve_contracts import hdf5, progress
from rve_contracts.cell import read_cell
from rve_contracts.composite import Composite, compose
from rve_contracts.errors import InputError, blame
from rve_contracts.outputs import StrPath, check_output, exclusive, write_text
from rve_contracts.solved import Solved, read_solved
from rve_contracts.study import Study, read_study
from rve_contracts.tables import LoadTable
from rve_fem.backends import choose_backend
from rve_fem.batch import failures, solve_table, table_inputs
from rve_mesh.building import CellPlan, plan_cell

log = logging.getLogger(__name__)
FILES = (
    "cell.h5", "snapshots.h5", "test.h5", "basis.h5", "model.h5", "metrics.json", "report.html",
)  # fmt: skip


@dataclass(frozen=True)
class Result:
    """The folder of a run, and the content of its `metrics.json`."""

    folder: Path
    metrics: dict[str, Any]

    @property
    def model(self) -> homogenize.Model:
        return homogenize.load(self.folder / "model.h5")


class Stages:
    """The stages of one study, writing into `folder`. Each returns at once if it is current."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder = study, folder
        self.seconds: dict[str, float] = {}
        self.reused: list[str] = []

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def _needed(self, name: str, file: Path, kind: str, inputs: str) -> bool:
        if hdf5.is_current(file, kind, inputs):
            self.reused.append(name)
            log.info("%s is up to date.", file)
            return False
        return True

    def cell(self, plan: CellPlan) -> Composite:
        file = self.folder / "cell.h5"
        with self.timed("mesh"):
            if self._needed("mesh", file, "cell", plan.inputs):
                with progress.task("Meshing"):
                    plan.write(file)
            return compose(self.study, read_cell(file))

    def solve(self, name: str, composite: Composite, table: LoadTable, **options: Any) -> Solved:
        file, solver = self.folder / f"{name}.h5", self.study.solver
        sensitivities = name != "test"
        with self.timed(name):
            if self._needed(name, file, "solved", table_inputs(composite, table, solver, sensitivities)):
                return solve_table(
                    composite, table, file, solver, sensitivities=sensitivities, point_fields=False,
                    title=f"Solving the {name.rstrip('s')} paths", **options,
                )  # fmt: skip
            return read_solved(file)

    def basis(self, snapshots: Solved) -> Path:
        file, settings = self.folder / "basis.h5", self.study.model
        inputs = basis_inputs(hdf5.stamp(snapshots.file, "solved"), settings)
        with self.timed("basis"), blame(self.study.path):
            if self._needed("basis", file, "basis", inputs):
                write_basis(snapshots, settings, file)
        return file

    def train(self, basis: Path) -> homogenize.Model:
        file, study = self.folder / "model.h5", self.study
        with self.timed("train"), blame(study.path):
            from equino_core.training import model_inputs, train

            inputs = model_inputs(hdf5.stamp(basis, "basis"), study.loads, study.model)
            if self._needed("train", file, "model", inputs):
                # Old scores must never stand beside a new model.
                for name in ("metrics.json", "report.html"):
                    (self.folder / name).unlink(missing_ok=True)
                train(basis, study.loads, study.model, file)
        return homogenize.load(file, outside="ignore")


def _describe(composite: Composite, model: homogenize.Model) -> dict[str, Any]:
    mesh, mismatch = composite.cell.mesh, model.read("training/history")[-1, 1]
    return {
        "cell": {
            "element": mesh.element.name,
            "elements": len(mesh.elements),
            "nodes": len(mesh.nodes),
            "points": len(composite.shares),
            "fractions": {
                name: float(composite.shares[composite.point_phase == k].sum())
                for k, name in enumerate(composite.materials)
            },
        },
        "model": {
            "recipe": model.recipe,
            "fluctuation_modes": len(model.read("modes/fluctuation_scales")),
            "stress_modes": len(model.read("modes/stress_scales")),
            "points": len(model.read("sample/points")),
            "training_states": len(model.read("training/load")),
            "eps_Pq": 100 * float(mismatch) if np.isfinite(mismatch) else None,
        },
    }


def _run(stages: Stages, plan: CellPlan) -> dict[str, Any]:
    study, folder = stages.study, stages.folder
    composite = stages.cell(plan)
    table = LoadTable.of_paths(sampling.snapshot_paths(study.loads))
    snapshots = stages.solve("snapshots", composite, table)
    test = None
    if study.loads.test_paths:
        test = stages.solve("test", composite, LoadTable.of_paths(sampling.unseen_paths(study.loads)))
    else:
        with suppress(InputError):  # only an earlier run's file is removed
            hdf5.stamp(folder / "test.h5", "solved")
            (folder / "test.h5").unlink()
    model = stages.train(stages.basis(snapshots))

    with stages.timed("score"), progress.task("Scoring"):
        scores = score(model, project(model, test)) if test else None
        metrics = {
            "test": scores.summary() if scores else {},
            **_describe(composite, model),
            "backend": snapshots.backend,
            "failures": [
                f"{s.file.name}: {line}" for s in (snapshots, test) if s for line in failures(s)
            ],
            "seconds": stages.seconds,
            "reused": stages.reused,
        }
    with stages.timed("report"), progress.task("Writing the report"):
        from equino.report import write_report

        write_report(folder / "report.html", study, model, snapshots, scores, metrics)
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
    return metrics


def run(study: Study | StrPath, out: StrPath) -> Result:
    """Mesh, solve, reduce, train and score a study, into the folder `out`.

    Paths that end early are listed under `failures` in the metrics, and the model is built from
    what was reached. Raises InputError or ConvergenceError.
    """
    study = study if isinstance(study, Study) else read_study(study)
    plan, folder = plan_cell(study), Path(out)
    with blame(study.path):
        if not study.phases:
            raise InputError("there are no phases. Add a table such as [phases.matrix] for each.")
        sampling.unsupervised_count(study.model)
        choose_backend(study.solver.backend)
    for name in FILES:
        check_output(folder / name, study.path, *study.inputs)
    with exclusive(folder / ".lock", folder):
        return Result(folder, _run(Stages(study, folder), plan))
