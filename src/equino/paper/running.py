"""Run the rows of the study. Each finished row is a small file, from which a rerun goes on."""

import json
import logging
import time
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import equino_core
from equino.metrics.scoring import Reference, project, score, scored_states
from equino.paper import plan
from equino.paper.measures import error_columns
from equino.paper.plan import Row
from equino.paper.tables import check_results, write_results
from equino.report.figures import model_figures
from equino.stages import Stages
from equino_core import Sampler, basis_inputs, model_inputs
from homogenize import Model
from rve_contracts.composite import Composite
from rve_contracts.files import hdf5
from rve_contracts.files.kinds import matching
from rve_contracts.files.outputs import check_output, exclusive, write_text
from rve_contracts.solved import Solved, read_solved
from rve_contracts.tables import LoadTable
from rve_fem import Workers, solve_table, table_inputs
from rve_mesh import plan_cell
from rve_reduced.files.basis import StoredBasis

log = logging.getLogger(__name__)


class Reproduction:
    """The files of the study in one `folder`, each made when it is first needed."""

    def __init__(self, folder: Path, quick: bool, workers: Workers) -> None:
        self.folder, self.quick, self.workers = folder, quick, workers
        self.rows = plan.all_rows()
        self.studies = {row: plan.study_of(row, quick) for row in self.rows}
        self.composites: dict[str, Composite] = {}
        self._check_files()
        for cell in plan.CELLS:
            study = self.studies[plan.featured(cell)]
            stages = Stages(study, folder / cell, workers, folder / "paths")
            self.composites[cell] = stages.cell(plan_cell(study))

    def _check_files(self) -> None:
        """Raise InputError if a row would replace a file that is not an earlier result."""
        record = matching("from `equino reproduce`", rb'\{\s.*"fingerprint": "')
        for row in self.rows:
            check_output(self._row_file(row), kind=record)
            hdf5.check_replaceable(self.folder / row.cell / "cell.h5", "cell")
            for name in ("solved", f"{row.setting}-{row.paths}"):
                hdf5.check_replaceable(self._solved_file(row, name), "solved")
            hdf5.check_replaceable(self.file("basis", row.basis), "basis")
            hdf5.check_replaceable(self.file("model", row), "model")

    def _row_file(self, row: Row) -> Path:
        return self.folder / "rows" / f"{row.name}.json"

    def _solved_file(self, row: Row, name: str) -> Path:
        return self.folder / row.cell / f"{row.range}-{name}.h5"

    def _solve(self, row: Row, name: str, **loads: Any) -> Solved:
        """Solve the snapshot paths of a row's study, with some keys of its `loads` changed."""
        study, composite = self.studies[row], self.composites[row.cell]
        table = LoadTable.of_paths(Sampler(study.loads.model_copy(update=loads)).snapshots())
        file, sensitive = self._solved_file(row, name), max(plan.PATHS)
        if hdf5.is_current(file, "solved", table_inputs(composite, table, study.solver, sensitive)):
            return read_solved(file)
        return solve_table(
            composite, table, file, study.solver, sensitive_paths=sensitive, point_fields=False,
            store=self.folder / "paths", workers=self.workers,
            title=f"{row.cell}, {row.range} range",
        )  # fmt: skip

    def solved(self, row: Row) -> Solved:
        """Return all the paths of a row's cell and range. The row is tested on the later ones."""
        return self._solve(row, "solved", snapshot_paths=plan.solved_paths(self.quick))

    def snapshots(self, row: Row) -> Solved:
        """Return the paths from which a row's basis is made."""
        # Out of range they come from another seed, and so are none of the test paths.
        loads = {"beta": plan.BETA, "seed": 1} if row.setting == "out" else {}
        return self._solve(row, f"{row.setting}-{row.paths}", **loads)

    def file(self, kind: str, row: Row) -> Path:
        """Return the path of a row's "basis" or "model" file."""
        return self.folder / row.cell / f"{kind}-{row.name}.h5"

    def basis(self, row: Row) -> Path:
        """Write a row's basis file unless it is current, and return its path."""
        file, settings = self.file("basis", row.basis), self.studies[row].model
        snapshots = self.snapshots(row)
        if not hdf5.is_current(file, "basis", basis_inputs(snapshots.identity, settings)):
            equino_core.write_basis(snapshots, settings, file)
        return file

    def model(self, row: Row) -> Model:
        """Train a row's model unless its file is current, and return the model."""
        basis, file, study = self.basis(row), self.file("model", row), self.studies[row]
        if not hdf5.is_current(file, "model", model_inputs(hdf5.stamp(basis, "basis"), study)):
            equino_core.train(basis, study, file)
        return Model(file, outside="ignore")

    def reference(self, row: Row, model: Model) -> Reference:
        """Return a row's test states, projected on the modes of its model."""
        solved = self.solved(row)
        states = scored_states(solved)
        return project(model, solved, states[solved.path[states] >= row.paths])

    def _key(self, row: Row) -> str:
        """Return the fingerprint of all that a row's results depend on."""
        study = self.studies[row]
        return model_inputs(f"{self.composites[row.cell].digest} {self.quick} {row.name}", study)

    def recorded(self, row: Row) -> dict[str, Any]:
        """Return the columns that are recorded for a row, or none if they are out of date."""
        with suppress(OSError, ValueError, KeyError):
            columns = json.loads(self._row_file(row).read_bytes())
            if columns["fingerprint"] == self._key(row):
                return dict(columns)
        return {}

    def _record(self, row: Row, columns: dict[str, Any]) -> None:
        whole = self.recorded(row) | columns | {"fingerprint": self._key(row)}
        write_text(self._row_file(row), json.dumps(whole, indent=1))

    def solve_all(self) -> None:
        """Solve all the paths, and then release the workers."""
        for row in self.rows:
            if row == row.modes and row.paths == max(plan.PATHS):
                (self.solved if row.setting == "in" else self.snapshots)(row)
        self.workers.release()

    def train_all(self) -> None:
        """Train, score and record each row that has no record yet."""
        todo = [row for row in self.rows if not self.recorded(row)]
        for _, rows in groupby(todo, key=lambda row: row.modes):
            reference = None
            for row in rows:
                log.info("Row %d of %d: %s", self.rows.index(row) + 1, len(self.rows), row.name)
                self.basis(row)
                start = time.perf_counter()
                model = self.model(row)
                seconds = time.perf_counter() - start
                reference = reference or self.reference(row, model)
                columns = error_columns(model, score(model, reference))
                solved = reference.solved
                unreached = int(np.sum(~solved.converged & (solved.path >= row.paths)))
                counts = {"states": len(reference.states) + unreached, "not_converged": unreached}
                self._record(row, columns | counts | {"training_seconds": seconds})
                # Together the models would fill tens of gigabytes.
                if row != plan.featured(row.cell):
                    model.path.unlink()
                if row.net == "default":
                    self.file("basis", row).unlink()

    def time_all(self) -> None:
        """Measure and record the speed-ups of each row of the paper's recipe."""
        todo = [r for r in self.rows if r.net != "default" and "s_hom" not in self.recorded(r)]
        for modes, rows in groupby(todo, key=lambda row: row.modes):
            log.info("Timing %s", modes.name)
            solved = self.solved(modes)
            tests = solved.load[solved.path >= modes.paths]
            study = self.studies[modes]
            paths = Sampler(study.loads).filtered_unsupervised(study.model.unsupervised_paths)
            stopwatch = equino_core.Stopwatch(self.basis(modes), paths.reshape(-1, 3, 3), tests)
            for row in rows:
                points = StoredBasis(self.basis(row)).sample_points
                layers = self.studies[row].model.own_keys(equino_core.PaperKeys).layers
                self._record(row, stopwatch.speed_ups(points, layers))

    def figures(self, cell: str) -> dict[str, Any]:
        """Return the figures of a cell's featured row."""
        row = plan.featured(cell)
        model = self.model(row)
        return model_figures(model, self.snapshots(row), score(model, self.reference(row, model)))


def reproduce(folder: Path, quick: bool = False, client: Any = None) -> str:
    """Run the study into `folder`, and return the summary."""
    check_results(folder)
    with exclusive(folder / ".lock", folder), Workers(client) as workers:
        study = Reproduction(folder, quick, workers)
        study.solve_all()
        study.train_all()
        study.time_all()
        results = {row: study.recorded(row) for row in study.rows}
        return write_results(folder, results, {c: study.figures(c) for c in plan.CELLS}, quick)
