"""The steps from snapshots to a basis file that the elastic recipes share."""

from collections.abc import Callable

import numpy as np

from equino_core.bases.points import Bases
from equino_core.inputs import basis_inputs, basis_settings
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import log_strain
from rve_reduced.files.basis import write_basis_file
from rve_reduced.sample import Sample


def write_bases(
    solved: Solved,
    settings: ModelSettings,
    output: StrPath,
    *,
    make_bases: Callable[[Solved, ModelSettings], Bases],
    choose_points: Callable[[Bases, ModelSettings], tuple[Sample, Sample]],
) -> None:
    """Extract the modes, choose the points, and write the basis file. Raises ConvergenceError.

    Args:
        solved: the snapshots.
        settings: the table `[model]`.
        output: the file to write.
        make_bases: the recipe's POD.
        choose_points: the recipe's choice of the points of the loss and of the error estimate.
    """
    if np.abs(log_strain(solved.load[solved.converged])).max(initial=0.0) < 1e-9:
        raise ConvergenceError(f"{solved.file}: no loaded state was reached. Use milder loads.")
    with progress.task("Extracting modes"):
        bases = make_bases(solved, settings)
    with progress.task("Choosing points"):
        sample, check = choose_points(bases, settings)
    write_basis_file(
        output,
        solved,
        columns=bases.columns,
        fluctuation=bases.fluctuation,
        stress=bases.stress,
        sample=sample,
        check=check,
        mean_strains=bases.mean_strains,
        settings=basis_settings(settings),
        inputs=basis_inputs(solved.identity, settings),
    )
