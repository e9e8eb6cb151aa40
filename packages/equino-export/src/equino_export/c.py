"""A model in C99."""

from typing import TYPE_CHECKING, Any

from equino_export.elastic import elastic_law
from equino_export.reduced_cell import c_files
from equino_export.source import fill, warning_comments
from rve_contracts.files.kinds import with_checksum
from rve_mechanics.tracing.languages import C

if TYPE_CHECKING:
    from homogenize.models.modal import Model


def _hyperelastic_files(model: "Model") -> dict[str, str]:
    values = elastic_law(model, C)
    return {"equino.h": fill("equino.h.in", **values), "equino.c": fill("elastic.c.in", **values)}


def c_sources(model: Any) -> dict[str, str]:
    files = c_files(model) if model.state_size else _hyperelastic_files(model)
    warnings = warning_comments(model, "// ")
    return {name: with_checksum(warnings + text, "// ") for name, text in files.items()}
