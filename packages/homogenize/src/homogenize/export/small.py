"""The model itself, without what grows with the mesh."""

from typing import TYPE_CHECKING

from rve_contracts.files.outputs import StrPath

if TYPE_CHECKING:
    from homogenize.models.modal import Model


def small_sources(model: "Model") -> dict[str, bytes]:
    from rve_contracts.files.small_model import small_model  # every process loads the exporters

    return {"model.h5": small_model(model.stored)}


def check_small(output: StrPath) -> None:
    from rve_contracts.files.small_model import check_replaceable

    check_replaceable(output)
