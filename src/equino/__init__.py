"""Turn a periodic cell of a soft composite into a material model."""

from typing import TYPE_CHECKING

from equino import _released  # noqa: F401
from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from equino.pipeline import run
    from equino.result import Result

__all__ = ["Result", "run"]
__getattr__ = exports(__name__, {"Result": "result", "run": "pipeline"})
