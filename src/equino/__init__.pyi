from .assessments.base import Assessment as Assessment
from .assessments.elastic import ModalAssessment as ModalAssessment
from .assessments.family import ElasticFamilyAssessment as ElasticFamilyAssessment
from .assessments.history import HistoryAssessment as HistoryAssessment
from .pipeline import run as run
from .result import Result as Result
from .scorers import Scorer as Scorer
