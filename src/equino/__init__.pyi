from .pipeline import run as run
from .result import Result as Result
