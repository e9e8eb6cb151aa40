"""Self-contained HTML pages from Jinja templates. All text is escaped."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from rve_contracts.files.outputs import write_text
from rve_contracts.frontend.drawing import data_url

TEMPLATES = Path(__file__).with_name("templates")


def figure_text(value: Any, digits: int = 3) -> str:
    """Return a number to a few significant digits, or a dash where there is none."""
    if value is None or isinstance(value, jinja2.Undefined) or math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"


def write_page(output: Path, template: Path, values: Mapping[str, Any]) -> None:
    """Write a page from a template, which may extend or import those in `TEMPLATES` by name."""
    loader = jinja2.FileSystemLoader(TEMPLATES)
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters.update(number=figure_text, picture=data_url)
    write_text(output, pages.from_string(template.read_text("utf-8")).render(values))
