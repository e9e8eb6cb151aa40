"""The export of the model itself, without the parts that grow with the mesh."""

from rve_contracts.files.outputs import StrPath
from rve_contracts.model_kinds import FAMILY_OF
from rve_contracts.plugins import Exporter, hookimpl


def _check(output: StrPath) -> None:
    from rve_contracts.files import hdf5

    hdf5.check_replaceable(output, "small model")


@hookimpl
def register_exporters() -> list[Exporter]:
    """Offer the target `model`."""
    kinds = *FAMILY_OF, *FAMILY_OF.values()
    return [Exporter("model", lambda model: {"model.h5": model.small()}, kinds, _check)]
