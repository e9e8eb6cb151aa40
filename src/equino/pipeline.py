"""Run a study from its file to its report."""

import json
import logging
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import equino_core
from equino.folder import check_disk, check_folder
from equino.metrics.verdict import error_over_limits, law_error_text
from equino.reporting import metrics_of
from equino.result import Result
from equino.scorers import scorer_of
from equino.stages import Stages
from rve_contracts.composite import Composite
from rve_contracts.errors import InputError, blame
from rve_contracts.files.outputs import StrPath, exclusive, write_text
from rve_contracts.solved import Solved
from rve_contracts.study import Study, read_study
from rve_fem import SolutionMethod, Workers, choose_backend
from rve_mesh import plan_cell

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)
_WORTH_GOING_ON = 0.9  # a larger model must lower the error by this factor, or none larger is tried


def _fitting_in_memory(studies: list[Study], composite: Composite) -> list[Study]:
    """Return the first of some ever larger studies, as far as their bases fit in memory."""
    fitting = []
    with suppress(InputError):
        for study in studies:
            equino_core.check_memory(composite.cell.layout, study)
            fitting.append(study)
    return fitting


def _build(
    stages: Stages, composite: Composite, smaller: Solved | None = None
) -> tuple[dict[str, Any], Solved]:
    """Build and score the model of `stages.study`, and return its metrics and its snapshots.

    The snapshots go on from those of a `smaller` model, if there is one. They may also grow to meet
    `model.tolerance`.
    """
    study = stages.study
    grows = smaller and study.adaptive and study.loads.snapshot_paths > smaller.paths
    snapshots = stages.snapshots(composite, more_than=smaller if grows else None)
    test = stages.test(composite, equino_core.scoring_paths(stages.given))
    while True:
        stages.workers.release()
        model, tolerance = stages.train(stages.basis(snapshots)), study.model.tolerance
        if not (tolerance and scorer_of(model.kind).needs_more_paths(model, tolerance)):
            break
        if (more := stages.snapshots(composite, more_than=snapshots)) is snapshots:
            break
        snapshots = more
    return metrics_of(stages, model, snapshots, test), snapshots


def _build_until_accurate(stages: Stages, composite: Composite) -> dict[str, Any]:
    """Build the model, and ever larger ones while its law is poor. Return the final metrics."""
    given = stages.given
    studies = [given, *_fitting_in_memory(equino_core.refinements(given), composite)]
    stages.study = studies[first := stages.stored_among(studies, composite)]
    metrics, snapshots = _build(stages, composite)
    for smaller, larger in pairwise(studies[first:]):
        if "report" in stages.reused or (excess := error_over_limits(metrics)) <= 1:
            break
        log.info("%s Trying a larger model.", law_error_text(metrics))
        stages.study, lost_paths = larger, len(snapshots.warnings)
        metrics, snapshots = _build(stages, composite, snapshots)
        # A new path that the solver cannot follow cuts the range, and that is no gain.
        if error_over_limits(metrics) > excess or len(snapshots.warnings) > lost_paths:
            log.info("The larger model is no better, so the smaller one is built again.")
            stages.study = smaller
            return _build(stages, composite)[0]
        if error_over_limits(metrics) > _WORTH_GOING_ON * excess:
            break
    return metrics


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
        linear = study.solver.linear
        assembles = linear == "auto" or SolutionMethod.named(linear, "solver.linear").assembles
        if client is None and assembles:
            choose_backend(study.solver.backend)
    check_folder(folder, [study.path, *study.inputs, *plan.sources])
    with exclusive(folder / ".lock", folder), Workers(client) as workers:
        stages = Stages(study, folder, workers, folder / ".paths")
        composite = stages.cell(plan)
        with blame(study.path):
            equino_core.check_memory(composite.cell.layout, study)
            check_disk(composite, study, folder)
        stages.find_moduli(composite)
        metrics = _build_until_accurate(stages, composite) | stages.times()
        write_text(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")
    return Result(folder, metrics)
