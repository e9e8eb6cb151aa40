"""Run a study from its file to its report."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import equino_core
import homogenize
from equino.history.loops import standard_loops
from equino.history.scoring import score_paths
from equino.metrics.assessment import assess, largest_estimate, limited_by_nets
from equino.metrics.buckling import Buckling, find_buckling
from equino.metrics.mesh_error import with_mesh_error
from equino.metrics.scoring import project, score
from equino.metrics.standard_tests import StandardTest, add_points, standard_tests
from equino.needs import check_run
from equino.result import FILE_KINDS, FILES, Result
from equino.stages import Stages
from equino.summary import warnings
from equino_core import check_memory
from rve_contracts.errors import InputError, blame
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath, check_output, exclusive, write_text
from rve_contracts.files.solved import Solved
from rve_contracts.frontend import progress
from rve_contracts.study import Study, read_study
from rve_fem import Workers, choose_backend
from rve_mechanics.tensors import Floats
from rve_mesh import CellPlan, plan_cell

if TYPE_CHECKING:
    from distributed import Client

_ELLIPTICITY_PATHS = 400
_STABILITY_SHARE = 0.07  # of the time of the stages before it


def _put_to_test(
    stages: Stages, model: homogenize.Model, solved: list[Solved], ellipticity: Floats
) -> tuple[list[StandardTest], Buckling | None]:
    """The standard tests, with their finite-element points, and where the material buckles."""
    law = model.hyperelastic()
    with stages.timed("curves"):
        tests = standard_tests(law, solved[0].cell_moduli())
    drawn = [test for test in tests if test.drawn]
    paths = [test.loads(onward=solved[0].stability == "bloch") for test in drawn]
    with stages.solved_for_now(solved[0].composite, "curves", paths, tangent=False) as curves:
        stages.workers.release()
        add_points(law, drawn, curves)
        seconds = _STABILITY_SHARE * sum(stages.times()["seconds"].values())
        with stages.timed("stability"), progress.task("Looking for buckling"):
            return tests, find_buckling(model, [*solved, curves], tests, ellipticity, seconds)


def _report_inputs(stages: Stages, model: Any, test: Solved | None) -> str:
    name = stages.study.path.name
    return hdf5.fingerprint(model.stored.identity, test and test.identity, name, "with the mesh")


def _current_metrics(stages: Stages, model: Any, test: Solved | None) -> dict[str, Any] | None:
    """Those of an earlier run, if they and its report are still those of this model."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        metrics = json.loads((stages.folder / "metrics.json").read_bytes())
        same = metrics["fingerprint"] == _report_inputs(stages, model, test)
        if (
            same
            and metrics["warnings"] == model.warnings
            and (stages.folder / "report.html").is_file()
        ):
            last_stages = "curves", "stability", "resolution", "score", "report"
            stages.reused += [name for name in last_stages if name in metrics["seconds"]]
            return metrics
    return None


def _report_history(
    stages: Stages,
    model: homogenize.HistoryModel,
    snapshots: Solved,
    test: Solved | None,
    of_mesh: dict[str, Any],
) -> dict[str, Any]:
    from equino.history import assessment, report

    with stages.timed("curves"):
        loops = standard_loops(model)
    paths, page = [loop.history for loop in loops], stages.folder / "report.html"
    with stages.solved_for_now(snapshots.composite, "curves", paths) as solved:
        stages.workers.release()
        with stages.timed("score"), progress.task("Scoring"):
            scores = score_paths(model, test) if test else []
            metrics = assessment.assess(stages.study, model, snapshots, test, scores, solved)
            metrics = with_mesh_error(metrics, of_mesh)
            model.stored.set_scoring_warnings(warnings(metrics))
            metrics |= {
                "warnings": model.warnings,
                "fingerprint": _report_inputs(stages, model, test),
            }
        with stages.timed("report"), progress.task("Writing the report"):
            shown = metrics | stages.times()
            report.write_history_report(
                page, stages.study, model, shown, (loops, solved), scores, test
            )
    return metrics


def _report(
    stages: Stages,
    model: homogenize.Model,
    snapshots: Solved,
    test: Solved | None,
    of_mesh: dict[str, Any],
) -> dict[str, Any]:
    folder, study, inputs = stages.folder, stages.study, _report_inputs(stages, model, test)

    from equino.report import write_report

    with stages.timed("score"):
        ellipticity = model.hyperelastic().ellipticity(model.training.survey[:_ELLIPTICITY_PATHS])
    solved = [snapshots, test] if test else [snapshots]
    tests, buckling = _put_to_test(stages, model, solved, ellipticity)
    with stages.timed("score"), progress.task("Scoring"):
        scores = score(model, project(model, test)) if test else None
        metrics = assess(
            study, model, snapshots, scores, ellipticity, stages.predictions, tests, buckling
        )
        metrics = with_mesh_error(metrics, of_mesh)
        model.stored.set_scoring_warnings(warnings(metrics))
        metrics |= {"warnings": model.warnings, "fingerprint": inputs}
    with stages.timed("report"), progress.task("Writing the report"):
        shown = metrics | stages.times()
        page = folder / "report.html"
        write_report(page, study, model, snapshots, scores, ellipticity, shown, tests, buckling)
    return metrics


def _run(stages: Stages, plan: CellPlan) -> dict[str, Any]:
    composite = stages.cell(plan)
    with blame(stages.study.path):
        check_memory(composite.cell.layout, stages.study)
        check_run(composite, stages.study, stages.folder)
    stages.find_moduli(composite)
    study = stages.study
    snapshots = stages.snapshots(composite)
    test = stages.test(composite, equino_core.scoring_paths(study))
    while True:
        stages.workers.release()
        model = stages.train(stages.basis(snapshots))
        # The paths were chosen by an interim model. The finished one must meet the tolerance too;
        # with history it is one of the sizes that training tries.
        goal = None if study.has_history else study.model.tolerance
        if not goal or largest_estimate(model) <= goal or limited_by_nets(model, goal):
            break
        if (more := stages.snapshots(composite, more_than=snapshots)) is snapshots:
            break
        snapshots = more
    report = _report_history if study.has_history else _report
    if not (metrics := _current_metrics(stages, model, test)):
        metrics = report(stages, model, snapshots, test, stages.mesh_error(plan, snapshots))
    metrics |= stages.times()
    write_text(stages.folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
    return metrics


def _check_folder(folder: Path, inputs: list[Path]) -> None:
    """Refuse to replace what no run has made. A run's own damaged files are made again."""
    for name in FILES:
        check_output(folder / name, *inputs)
    for name, kind in FILE_KINDS.items():
        hdf5.check_replaceable(folder / name, kind)
    if not (folder / ".paths").is_dir() and not any(
        hdf5.is_hdf5(folder / name) for name in FILE_KINDS
    ):
        for file in (folder / name for name in FILES if (folder / name).exists()):
            raise InputError(f"{file}: is not from a run. Move it, or choose another folder.")


def run(study: Study | StrPath, out: StrPath, client: "Client | str | None" = None) -> Result:
    """Mesh, solve, reduce, train and score a study, into the folder `out`.

    With a Dask `client`, or the address of a scheduler, its workers solve the paths. Paths that
    end early are listed under `failures` in the metrics, and the model is built from what was
    reached. Raises InputError or ConvergenceError.

    >>> result = run("study.toml", "out")
    >>> result.metrics["test"]["eps_P"] < 1  # the mean error of the stress field, in percent
    True
    """
    study = study if isinstance(study, Study) else read_study(study)
    plan, folder = plan_cell(study), Path(out)
    with blame(study.path):
        if not study.phases:
            raise InputError("there are no phases. Add a table such as [phases.matrix] for each.")
        equino_core.check_study(study)
        if client is None and study.solver.linear != "fft":
            choose_backend(study.solver.backend)
    _check_folder(folder, [study.path, *study.inputs, *plan.sources])
    with exclusive(folder / ".lock", folder), Workers(client) as workers:
        return Result(folder, _run(Stages(study, folder, workers, folder / ".paths"), plan))
