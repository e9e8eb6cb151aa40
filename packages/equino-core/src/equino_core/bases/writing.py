"""What every recipe does to make a basis file, given its modes and its points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from equino_core.bases.points import CandidatePoints
from equino_core.inputs import basis_inputs, basis_settings
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import log_strain
from rve_reduced.columns import Columns
from rve_reduced.files.basis import Modes, write_basis_file
from rve_reduced.sample import Sample


@dataclass(frozen=True)
class Bases:
    """The modes of ũ and of P, as combinations of the snapshots `columns`, and at `candidates`."""

    columns: Columns
    fluctuation: Modes
    stress: Modes
    candidates: CandidatePoints


def write_bases(
    solved: Solved,
    settings: ModelSettings,
    output: StrPath,
    *,
    make_bases: Callable[[Solved, ModelSettings], Bases],
    choose_points: Callable[[CandidatePoints, ModelSettings], tuple[Sample, Sample]],
) -> None:
    """`choose_points` gives the samples of the loss and of the error estimate."""
    if np.abs(log_strain(solved.load[solved.converged])).max(initial=0.0) < 1e-9:
        raise ConvergenceError(f"{solved.file}: no loaded state was reached. Use milder loads.")
    with progress.task("Extracting modes"):
        bases = make_bases(solved, settings)
    with progress.task("Choosing points"):
        sample, check = choose_points(bases.candidates, settings)
    write_basis_file(
        output,
        solved,
        columns=bases.columns,
        fluctuation=bases.fluctuation,
        stress=bases.stress,
        sample=sample,
        check=check,
        mean_strains=bases.candidates.mean_strains,
        settings=basis_settings(settings),
        inputs=basis_inputs(solved.identity, settings),
    )
