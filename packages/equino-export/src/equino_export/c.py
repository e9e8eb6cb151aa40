"""A model in C99."""

from typing import TYPE_CHECKING, Any

from equino_export.reduced_cell import c_files
from equino_export.source import c_array, fill, law_tables, stack_bytes, warning_comments
from rve_contracts.files.kinds import with_checksum

if TYPE_CHECKING:
    from homogenize.models.modal import Model


def _hyperelastic_files(model: "Model") -> dict[str, str]:
    sizes, tables = law_tables(model)
    arrays = {name: c_array(array) for name, array in tables.items()}
    beyond, rubber = (fill(name, **sizes, **arrays) for name in ("beyond.c.in", "stiff.c.in"))
    core = fill("core.c.in", beyond=beyond, rubber=rubber, **sizes, **arrays)
    return {"equino.h": fill("equino.h.in", stack=stack_bytes(sizes["terms"])), "equino.c": core}


def c_sources(model: Any) -> dict[str, str]:
    files = c_files(model) if model.state_size else _hyperelastic_files(model)
    warnings = warning_comments(model, "// ")
    return {name: with_checksum(warnings + text, "// ") for name, text in files.items()}
