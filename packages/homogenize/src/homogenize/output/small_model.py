"""The model itself, without what grows with the mesh."""

from typing import Any

from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF
from rve_contracts.plugins import Exporter, hookimpl


def small_sources(model: Any) -> dict[str, bytes]:
    return {"model.h5": model.small()}


def check_small(output: StrPath) -> None:
    from rve_contracts.files import hdf5

    hdf5.check_replaceable(output, "small model")


@hookimpl
def register_exporters() -> list[Exporter]:
    """Offer the target `model`."""
    return [Exporter("model", small_sources, (*FAMILY_OF, *FAMILY_OF.values()), check_small)]
