"""Fill the templates of the exports, and add a model's warnings and a checksum."""

import re
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import Any

from rve_contracts.files.kinds import with_checksum
from rve_mechanics.tracing.languages import Language

_TEMPLATES = Path(__file__).with_name("templates")


def fill(name: str, **values: Any) -> str:
    """Return a template with its placeholders filled. No value may be text from a user."""
    return Template((_TEMPLATES / name).read_text("ascii")).substitute(values)


def finished(source: str, warnings: Sequence[str], language: Language) -> str:
    """Return the source, after the model's warnings as comments, and before its checksum.

    Warnings hold names that the user chose, so only characters that no compiler acts on are kept.
    """
    texts = (re.sub(r"[^\w .,:;%=()\[\]'+-]", "_", text, flags=re.ASCII) for text in warnings)
    lines = [line for text in texts for line in language.comment_lines(f"WARNING: {text}")]
    return with_checksum("\n".join([*lines, source]), language.comment)
