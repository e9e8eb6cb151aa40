"""The study file, and the settings that each stage takes from it."""

from rve_contracts.study.document import Study as Study
from rve_contracts.study.document import parse_study as parse_study
from rve_contracts.study.document import read_study as read_study
from rve_contracts.study.loading import Loading as Loading
from rve_contracts.study.phases import Phases as Phases
from rve_contracts.study.sections import LoadSettings as LoadSettings
from rve_contracts.study.sections import ModelSettings as ModelSettings
from rve_contracts.study.sections import Positive as Positive
from rve_contracts.study.sections import SolverSettings as SolverSettings
from rve_contracts.study.sections import spelling as spelling
