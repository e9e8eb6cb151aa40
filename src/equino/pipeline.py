"""Run a study from its file to its report."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from h5py import is_hdf5

import homogenize
from equino.assessment import assess, largest_estimate, limited_by_nets
from equino.scoring import project, score
from equino.stages import Stages
from equino_core import sampling
from equino_core.sizes import check_memory
from rve_contracts import hdf5, progress
from rve_contracts.errors import InputError, blame
from rve_contracts.outputs import StrPath, check_output, exclusive, write_text
from rve_contracts.solved import Solved
from rve_contracts.study import Study, read_study
from rve_fem.backends import choose_backend
from rve_fem.workers import Workers
from rve_mesh.building import CellPlan, plan_cell

_KINDS = {
    "cell.h5": "cell", "snapshots.h5": "solved", "test.h5": "solved", "basis.h5": "basis",
    "model.h5": "model",
}  # fmt: skip
FILES = (*_KINDS, "metrics.json", "report.html")
_ELLIPTICITY_PATHS = 400


@dataclass(frozen=True)
class Result:
    """The folder of a run, and the content of its `metrics.json`."""

    folder: Path
    metrics: dict[str, Any]

    @property
    def model(self) -> homogenize.Model:
        return homogenize.load(self.folder / "model.h5")


def _report(
    stages: Stages, model: homogenize.Model, snapshots: Solved, test: Solved | None
) -> dict[str, Any]:
    folder, study = stages.folder, stages.study
    identity = hdf5.stamp(model.path, "model", "identity")
    inputs = hdf5.fingerprint(identity, test and test.identity, study.path.name)
    with suppress(OSError, ValueError, KeyError, TypeError):
        metrics = json.loads((folder / "metrics.json").read_bytes())
        if metrics["fingerprint"] == inputs and (folder / "report.html").is_file():
            stages.reused += ["score", "report"]
            stages.seconds |= {"score": 0.0, "report": 0.0}
            return metrics

    from equino.report import write_report

    with stages.timed("score"), progress.task("Scoring"):
        scores = score(model, project(model, test)) if test else None
        survey = model.read("training/survey")[:_ELLIPTICITY_PATHS]
        ellipticity = model.hyperelastic().ellipticity(survey)
        metrics = assess(study, model, snapshots, scores, ellipticity) | {"fingerprint": inputs}
    with stages.timed("report"), progress.task("Writing the report"):
        shown = metrics | {"seconds": stages.seconds, "reused": stages.reused}
        write_report(folder / "report.html", study, model, snapshots, scores, ellipticity, shown)
    return metrics


def _run(stages: Stages, plan: CellPlan) -> dict[str, Any]:
    study, composite = stages.study, stages.cell(plan)
    with blame(study.path):
        check_memory(composite.cell.mesh, study)
    snapshots = stages.snapshots(composite)
    test = stages.test(composite, sampling.sampler(study).tests())
    while True:
        stages.workers.release()
        model = stages.train(stages.basis(snapshots))
        # Steering judged a draft; the finished model has the last word on the tolerance.
        goal = study.model.tolerance
        if not goal or largest_estimate(model) <= goal or limited_by_nets(model, goal):
            break
        if (more := stages.snapshots(composite, more_than=snapshots)) is snapshots:
            break
        snapshots = more
    metrics = _report(stages, model, snapshots, test)
    metrics |= {"seconds": stages.seconds, "reused": stages.reused}
    write_text(stages.folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
    return metrics


def _check_folder(folder: Path, inputs: list[Path]) -> None:
    """Refuse to replace what no run has made. A run's own damaged files are made again."""
    for name in FILES:
        check_output(folder / name, *inputs)
    for name, kind in _KINDS.items():
        hdf5.check_replaceable(folder / name, kind)
    if not (folder / ".paths").is_dir() and not any(is_hdf5(folder / name) for name in _KINDS):
        for file in (folder / name for name in FILES if (folder / name).exists()):
            raise InputError(f"{file}: is not from a run. Move it, or choose another folder.")


def run(study: Study | StrPath, out: StrPath, client: Any = None) -> Result:
    """Mesh, solve, reduce, train and score a study, into the folder `out`.

    With a Dask `client`, or the address of a scheduler, its workers solve the paths. Paths that
    end early are listed under `failures` in the metrics, and the model is built from what was
    reached. Raises InputError or ConvergenceError.
    """
    study = study if isinstance(study, Study) else read_study(study)
    plan, folder = plan_cell(study), Path(out)
    with blame(study.path):
        if not study.phases:
            raise InputError("there are no phases. Add a table such as [phases.matrix] for each.")
        sampling.unsupervised_count(study.model)
        sampling.sampler(study)
        if client is None:
            choose_backend(study.solver.backend)
    _check_folder(folder, [study.path, *study.inputs, *plan.sources])
    with exclusive(folder / ".lock", folder), Workers(client) as workers:
        return Result(folder, _run(Stages(study, folder, workers, folder / ".paths"), plan))
