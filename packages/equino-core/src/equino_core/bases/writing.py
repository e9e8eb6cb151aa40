"""What every recipe does to make a basis file, given its modes and its points."""

from collections.abc import Callable
from functools import partial

import numpy as np

from equino_core.bases.points import CandidatePoints
from equino_core.inputs import basis_inputs, basis_settings
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.basis import Modes, write_basis_file
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.solved import Solved
from rve_contracts.frontend import progress
from rve_contracts.frontend.progress import Advance
from rve_contracts.study import ModelSettings
from rve_mechanics.reduced.sample import Sample
from rve_mechanics.tensors import log_strain


def write_bases(
    solved: Solved,
    settings: ModelSettings,
    output: StrPath,
    *,
    make_modes: Callable[[Solved, ModelSettings, Advance], tuple[Modes, Modes]],
    choose_points: Callable[[CandidatePoints, ModelSettings], tuple[Sample, Sample]],
) -> None:
    """`make_modes` gives those of ũ and of P, in five steps of progress. They are combinations of
    snapshots, and so periodic and in equilibrium. `choose_points` gives the samples of the loss
    and of the error estimate.
    """
    composite = solved.composite
    if np.abs(log_strain(solved.load[solved.converged])).max(initial=0.0) < 1e-9:
        raise ConvergenceError(f"{solved.file}: no loaded state was reached. Use milder loads.")
    with progress.task("Extracting modes", 5) as advance:
        fluctuation, stress = make_modes(solved, settings, advance)
    with progress.task("Choosing points"):
        u = fluctuation.by_row(len(composite.cell.mesh.nodes), 3)
        candidates = CandidatePoints(
            volumes=composite.volume_fractions,
            phase=composite.point_phase,
            materials=list(composite.materials.values()),
            stress=stress.by_row(len(composite.volume_fractions), 3, 3),
            gradient=partial(composite.quadrature.gradients_at, fields=u),
        )
        sample, check = choose_points(candidates, settings)
    write_basis_file(
        output,
        solved,
        fluctuation=fluctuation,
        stress=stress,
        sample=sample,
        check=check,
        settings=basis_settings(settings),
        inputs=basis_inputs(solved.identity, settings),
    )
