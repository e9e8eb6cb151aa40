"""The model of a family: its modes, the paths that a member trains on, and a survey."""

from collections.abc import Callable
from functools import partial

import numpy as np

from equino_core.inputs import training_inputs, training_settings
from equino_core.loads.constants import members_for
from equino_core.loads.sampling import SURVEY
from equino_core.loss.gauss_newton import GaussNewton
from equino_core.recipes.problem import Problem
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_mechanics.tensors import Floats
from rve_reduced.files.family import FamilySurvey, TrainingLoads, write_family

_MEMBERS, _PATHS_A_MEMBER = 10, 8  # of the survey
_DECREASE = 0.02
_SURVEYED_ENDS = 400  # states at which a member's law is tested for ellipticity


def _survey(problem: Problem) -> FamilySurvey:
    family, basis = problem.basis.family, problem.basis
    assert family
    values = members_for(family, _MEMBERS, problem.loading.keys.seed, SURVEY)
    groups = np.resize(problem.survey, (_MEMBERS, _PATHS_A_MEMBER, *problem.survey.shape[1:]))
    found = []
    with progress.task("Surveying the family", _MEMBERS) as advance:
        for member, paths in zip(values, groups, strict=True):
            laws = basis.laws_of(family.materials(member))
            minima = GaussNewton(problem.modes.loss(laws), _DECREASE, problem.chart).march(paths)
            estimate = problem.modes.estimator(laws)(paths[:, -1], minima.a[:, -1], minima.b[:, -1])
            found.append(np.where(minima.reached[:, -1], estimate, np.inf))
            advance(1)
    return FamilySurvey(values, np.array(found))


def family_writer(
    problem: Problem, paths: Floats, degree: int, energy_degree: int
) -> Callable[[StrPath], None]:
    """The function that writes the model file. A member will train on the `paths`."""
    settings, loading = problem.settings, problem.loading
    training_loads = TrainingLoads(
        paths=np.random.default_rng(settings.seed).permutation(paths),
        survey=problem.survey[:_SURVEYED_ENDS, -1],
        chart=problem.chart,
        degree=degree,
        energy_degree=energy_degree,
    )
    return partial(
        write_family,
        basis=problem.basis,
        training_loads=training_loads,
        region=problem.region_of(paths.reshape(-1, 3, 3)),
        survey=_survey(problem),
        settings=training_settings(settings, loading),
        inputs=training_inputs(problem.basis.fingerprint, settings, loading),
        warnings=loading.warnings,
    )
