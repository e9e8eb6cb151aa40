"""Evaluate an EquiNO material model, and hand it to host solvers."""

from typing import TYPE_CHECKING

from homogenize import _released  # noqa: F401
from rve_contracts import InputError
from rve_contracts.errors import StepError
from rve_contracts.lazy import exports

if TYPE_CHECKING:
    from homogenize.analysis.constants import elastic_constants
    from homogenize.analysis.curves import Curve, curve, curve_in_range
    from homogenize.analysis.experiments import Programme, experiment
    from homogenize.families.curves import curves_of_members
    from homogenize.families.family import FamilyModel
    from homogenize.frames import orientation
    from homogenize.models.fields import Fields
    from homogenize.models.history import HistoryModel
    from homogenize.models.hyperelastic import Hyperelastic
    from homogenize.models.loading import load
    from homogenize.models.modal import Model
    from homogenize.models.response import RangeError, RangeWarning, Response

__all__ = [
    "Curve",
    "FamilyModel",
    "Fields",
    "HistoryModel",
    "Hyperelastic",
    "InputError",
    "Model",
    "Programme",
    "RangeError",
    "RangeWarning",
    "Response",
    "StepError",
    "curve",
    "curve_in_range",
    "curves_of_members",
    "elastic_constants",
    "experiment",
    "load",
    "orientation",
]
__getattr__ = exports(
    __name__,
    {
        "Curve": "analysis.curves",
        "FamilyModel": "families.family",
        "curves_of_members": "families.curves",
        "Fields": "models.fields",
        "Hyperelastic": "models.hyperelastic",
        "HistoryModel": "models.history",
        "Programme": "analysis.experiments",
        "experiment": "analysis.experiments",
        "Model": "models.modal",
        "RangeError": "models.response",
        "RangeWarning": "models.response",
        "Response": "models.response",
        "curve": "analysis.curves",
        "elastic_constants": "analysis.constants",
        "load": "models.loading",
        "orientation": "frames",
        "curve_in_range": "analysis.curves",
    },
)
