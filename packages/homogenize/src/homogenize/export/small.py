"""The model itself, without what grows with the mesh."""

from typing import Any

from rve_contracts.files.outputs import StrPath


def small_sources(model: Any) -> dict[str, bytes]:
    return {"model.h5": model.small()}


def check_small(output: StrPath) -> None:
    from rve_contracts.files import hdf5

    hdf5.check_replaceable(output, "small model")
