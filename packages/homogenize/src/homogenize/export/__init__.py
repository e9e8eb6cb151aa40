"""A model as source code that needs no library, or as a small file."""

from homogenize.export.c import c_sources
from homogenize.export.fortran import calculix_sources, umat_sources, vumat_sources
from homogenize.export.small import check_small, small_sources
from homogenize.export.writing import check_source
from rve_contracts.model_kinds import FAMILY_OF, HISTORY, MODAL
from rve_contracts.plugins import Exporter, hookimpl

__all__ = ["c_sources", "register_exporters", "umat_sources"]
_BOTH = MODAL, HISTORY


@hookimpl
def register_exporters() -> list[Exporter]:
    return [
        Exporter("c", c_sources, _BOTH, check_source),
        Exporter("umat", umat_sources, _BOTH, check_source),
        Exporter("vumat", vumat_sources, _BOTH, check_source),
        Exporter("calculix", calculix_sources, _BOTH, check_source),
        Exporter("model", small_sources, (*_BOTH, *FAMILY_OF.values()), check_small),
    ]
