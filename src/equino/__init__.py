"""Turn a periodic cell of a soft composite into a material model."""

from typing import TYPE_CHECKING

from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from equino.pipeline import Result, run

__all__ = ["Result", "run"]
__getattr__ = exports(__name__, {"run": "pipeline", "Result": "pipeline"})
