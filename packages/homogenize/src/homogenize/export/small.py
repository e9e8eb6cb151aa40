"""The model itself, without what grows with the mesh."""

from typing import Any

from rve_contracts.files.outputs import StrPath


def small_sources(model: Any) -> dict[str, bytes]:
    from rve_contracts.files.small_model import small_model  # every process loads the exporters

    return {"model.h5": model.stored.small() if model.state_size else small_model(model.stored)}


def check_small(output: StrPath) -> None:
    from rve_contracts.files.small_model import check_replaceable

    check_replaceable(output)
