"""A model in C99."""

from typing import Any

from equino_export.cores import CORES
from equino_export.source import fill, finished
from rve_mechanics.tracing.languages import C


def c_sources(model: Any) -> dict[str, str]:
    """Return the texts of equino.h and equino.c, by their names."""
    template, core = CORES[model.kind]
    values = core(model, C)
    header = fill("header.h.in", interface=fill(f"{template}.h.in", **values), **values)
    texts = {"equino.h": header, "equino.c": fill(f"{template}.c.in", **values)}
    return {name: finished(text, model.warnings, C) for name, text in texts.items()}
