"""The study file."""

from rve_contracts.study.document import Study, parse_study, read_study
from rve_contracts.study.loading import Loading
from rve_contracts.study.phases import Phases
from rve_contracts.study.sections import (
    VOID,
    LoadSettings,
    ModelSettings,
    PhaseSettings,
    Positive,
    SolverSettings,
    spelling,
)

__all__ = [
    "VOID",
    "LoadSettings",
    "Loading",
    "ModelSettings",
    "PhaseSettings",
    "Phases",
    "Positive",
    "SolverSettings",
    "Study",
    "parse_study",
    "read_study",
    "spelling",
]
