"""Self-contained HTML pages from the templates. All text is escaped."""

import math
from pathlib import Path
from typing import Any

import jinja2

from rve_contracts.files.outputs import write_text
from rve_contracts.frontend.drawing import data_url


def figure_text(value: Any, digits: int = 3) -> str:
    """A number to a few significant digits, or a dash where there is none."""
    if value is None or isinstance(value, jinja2.Undefined) or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"


def write_page(output: Path, template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("equino.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=figure_text, picture=data_url)
    write_text(output, environment.get_template(template).render(values))
