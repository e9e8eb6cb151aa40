"""The stages of a study. Each returns at once if its file was made from the same inputs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import equino_core
import homogenize
from equino.folder import PREVIOUS_MODEL, remove_made_from
from equino.metrics.learning import Prediction, predict
from equino.result import FILES
from equino.stage_times import StageTimes
from equino_core import basis_inputs, model_inputs, snapshot_inputs
from rve_contracts.cell import read_cell
from rve_contracts.composite import Composite, compose
from rve_contracts.errors import InputError, blame
from rve_contracts.files import hdf5
from rve_contracts.frontend import progress
from rve_contracts.histories import Paths
from rve_contracts.solved import Solved, read_solved
from rve_contracts.study import Study
from rve_contracts.study.loading import as_keys
from rve_contracts.varied import VariedPaths, load_table
from rve_fem import Workers, discard_paths, prune, restore_paths, solve_table, table_inputs
from rve_mesh import CellPlan

log = logging.getLogger(__name__)


class Stages(StageTimes):
    """The stages that build a model.

    Attributes:
        given: the user's own study.
        study: the study of the model that is being built, which a run may have enlarged.
        plan: the plan of the cell.
        folder: the folder of the results.
        workers: the processes that solve paths.
        store: the folder of the solved paths that no result holds yet.
        predictions: what each round's interim model predicted for the test paths, by its number of
            snapshot paths.
        mesh_error: the estimated error of the mesh, once it is known. A larger model keeps it.
    """

    def __init__(self, study: Study, folder: Path, workers: Workers, store: Path) -> None:
        super().__init__(folder)
        self.given = self.study = study
        self.folder, self.workers, self.store = folder, workers, store
        self.predictions: dict[int, Prediction] = {}
        self.mesh_error: dict[str, Any] = {}
        self._next_cell = store / "next-cell.h5"

    def _predict_tests(self, interim: "equino_core.InterimModel") -> None:
        if len(tests := equino_core.sampler(self.study).tests()):
            self.predictions[interim.paths] = predict(interim, tests)

    def _needed(self, name: str, file: Path, kind: str, inputs: str) -> bool:
        """Whether the stage `name` must make its `file` anew. Otherwise it counts as reused."""
        if hdf5.is_current(file, kind, inputs):
            if name not in self.seconds and name not in self.reused:  # not made by this run
                self.reused.append(name)
            log.info("%s is up to date.", file)
            return False
        if name in self.reused:
            self.reused.remove(name)
        return True

    def cell(self, plan: CellPlan) -> Composite:
        """Build the cell, and return it with its materials.

        While the folder holds the results of an earlier cell, the new one waits in the store.
        """
        self.plan = plan
        file = self.folder / "cell.h5"
        with self.timed("mesh"):
            has_results = any((self.folder / name).exists() for name in FILES if name != file.name)
            waits = has_results and not hdf5.is_current(file, "cell", plan.inputs)
            if not (waits and hdf5.is_current(self._next_cell, "cell", plan.inputs)):
                self._next_cell.unlink(missing_ok=True)
            file = self._next_cell if waits else file
            if self._needed("mesh", file, "cell", plan.inputs):
                with progress.task("Meshing"):
                    plan.write(file)
            return compose(self.study, read_cell(file))

    def _adopt_cell(self) -> None:
        """Move a cell that waits in the store into the folder."""
        if self._next_cell.exists():
            self._next_cell.replace(self.folder / "cell.h5")

    def _adopt_snapshots(self, solved: Solved) -> None:
        """Put new snapshots in their place, in steps that each leave a consistent folder."""
        file, test = self.folder / "snapshots.h5", self.folder / "test.h5"
        remove_made_from(file)
        with suppress(InputError):
            if hdf5.stamp(test, "solved", "problem") != solved.composite.digest:
                test.unlink()
        if self._next_cell.exists():
            file.unlink(missing_ok=True)
        self._adopt_cell()
        solved.file.replace(file)

    def _solve(
        self, composite: Composite, paths: Paths | VariedPaths, file: Path, **options: Any
    ) -> Solved:
        """Solve paths into a `file` of the store, whatever an earlier run has left there."""
        file.unlink(missing_ok=True)
        with blame(self.study.path):
            return solve_table(
                composite, load_table(paths), file, self.study.solver, point_fields=False,
                store=self.store, workers=self.workers, **options,
            )  # fmt: skip

    def find_moduli(self, composite: Composite) -> None:
        """Give the study the moduli of its cell, where its loads depend on those."""
        if not (self.study.has_rubber or self.study.has_history):
            return
        file, moduli = self.folder / "snapshots.h5", None
        with self.timed("mesh"):
            with suppress(InputError):
                if hdf5.stamp(file, "solved", "problem") == composite.digest:
                    moduli = read_solved(file).cell_moduli()
            if not moduli:
                file = self.store / "rest.h5"
                solved = self._solve(composite, np.empty((0, 1, 3, 3)), file, title="Moduli")
                moduli = solved.cell_moduli()
                file.unlink()
        self.given = self.study = self.study.changed(cell_moduli=moduli)
        if defaults := self.study.loading.defaults:
            log.info("From the cell's moduli: %s.", as_keys(defaults))
        for warning in self.study.loading.warnings:
            log.warning("%s", warning)

    def snapshots(self, composite: Composite, more_than: Solved | None = None) -> Solved:
        """Solve the snapshot paths, round after round; or one round `more_than` some snapshots."""
        study, file = self.study, self.folder / "snapshots.h5"
        inputs = snapshot_inputs(composite.digest, study)
        with self.timed("snapshots"):
            if more_than:
                paths = equino_core.next_paths(
                    study, more_than, margin=0, watch=self._predict_tests
                )
                if len(paths) == more_than.paths:
                    return more_than
                self.reused = [name for name in self.reused if name != "snapshots"]
            elif self._needed("snapshots", file, "solved", inputs):
                paths = equino_core.first_paths(study)
            else:
                self._adopt_cell()  # other keys have given the same cell
                return read_solved(file)
            restore_paths(self.store, file, composite)
            # Only the last round may stand under the name and fingerprint of the whole.
            draft = self.store / "round.h5"
            while True:
                solved = self._solve(composite, paths, draft, title="Snapshot paths", inputs=inputs)
                if study.adaptive:
                    paths = equino_core.next_paths(study, solved, watch=self._predict_tests)
                if len(paths) == solved.paths:
                    self._adopt_snapshots(solved)
                    prune(self.store, keep=composite)
                    discard_paths(self.store, solved := read_solved(file))
                    return solved

    def stored_among(self, studies: list[Study], composite: Composite) -> int:
        """Return the index of the study whose snapshots and basis are in the folder, or else 0."""
        snapshots, basis = self.folder / "snapshots.h5", self.folder / "basis.h5"
        solved = [
            number
            for number, study in enumerate(studies)
            if hdf5.is_current(snapshots, "solved", snapshot_inputs(composite.digest, study))
        ]
        for number in solved:
            identity = hdf5.stamp(snapshots, "solved", "identity")
            if hdf5.is_current(basis, "basis", basis_inputs(identity, studies[number].model)):
                return number
        return min(solved, default=0)

    def test(self, composite: Composite, paths: Paths | VariedPaths) -> Solved | None:
        """Solve the test paths. If there are none, remove those of an earlier run."""
        file = self.folder / "test.h5"
        if not len(paths):
            with suppress(InputError):  # only an earlier run's file is removed
                hdf5.stamp(file, "solved")
                restore_paths(self.store, file, composite)
                remove_made_from(file)
                file.unlink()
            return None
        inputs = table_inputs(composite, load_table(paths), self.study.solver, 0)
        with self.timed("test"):
            if self._needed("test", file, "solved", inputs):
                restore_paths(self.store, file, composite)
                draft = self.store / file.name
                self._solve(composite, paths, draft, title="Test paths", sensitive_paths=0)
                remove_made_from(file)
                discard_paths(self.store, read_solved(draft.replace(file)))
            return read_solved(file)

    @contextmanager
    def solved_temporarily(
        self, composite: Composite, stage: str, paths: Paths, tangent: bool = True
    ) -> Iterator[Solved]:
        """Solve paths into a file that is deleted at the end of the block."""
        file = self.store / f"{stage}.h5"
        options = {"title": stage.title(), "sensitive_paths": 0, "tangent": tangent}
        with self.timed(stage):
            solved = self._solve(composite, paths, file, **options)
        try:
            yield solved
        finally:
            discard_paths(self.store, solved)
            file.unlink()

    def basis(self, snapshots: Solved) -> Path:
        """Write the basis file of the snapshots, and return its path."""
        file, settings = self.folder / "basis.h5", self.study.model
        with self.timed("basis"), blame(self.study.path):
            if self._needed("basis", file, "basis", basis_inputs(snapshots.identity, settings)):
                remove_made_from(file)
                equino_core.write_basis(replace(snapshots, kept=True), settings, file)
        return file

    def train(self, basis: Path) -> homogenize.CellModel:
        """Train and write the model, and return it silent about its range."""
        file, study = self.folder / "model.h5", self.study
        inputs = model_inputs(hdf5.stamp(basis, "basis"), study)
        if self._needed("train", file, "model", inputs):
            with self.timed("train"), blame(study.path):
                write = equino_core.fit(basis, study)
            with self.timed("write"):
                remove_made_from(file)
                write(file)
        with suppress(OSError):
            (self.folder / PREVIOUS_MODEL).unlink()
            (self.folder / PREVIOUS_MODEL.parent).rmdir()
        return homogenize.load(file, outside="ignore")
