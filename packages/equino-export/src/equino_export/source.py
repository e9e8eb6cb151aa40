"""What the exports of all languages share: the numbers of the law, and templates."""

import math
import re
import textwrap
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from rve_mechanics.tracing.translation import Translation

if TYPE_CHECKING:
    from homogenize.models.cell_model import CellModel

_PER_STATEMENT = 36  # two to a line, within Fortran's nineteen continuation lines


def template_values(translation: Translation) -> dict[str, Any]:
    """Return the declarations and the functions of a translation, as the templates name them."""
    return {
        "declarations": "\n".join(translation.declarations.values()),
        "functions": "\n\n".join(translation.functions),
    }


def stack_bytes(numbers: int) -> int:
    """A bound on the stack of a C routine whose local arrays grow to so many `numbers`.

    It allows 16 kB for the other variables and the maths library, and doubles the arrays, of which
    an optimizing compiler may keep copies.
    """
    return 1024 * (16 + math.ceil(2 * 8 * numbers / 1024))


def warning_comments(model: "CellModel", prefix: str) -> str:
    """The model's warnings as lines of comment.

    They hold names that the user chose, so only characters that no compiler acts on are kept.
    """
    texts = (re.sub(r"[^\w .,:;%=()\[\]'+-]", "_", text, flags=re.ASCII) for text in model.warnings)
    lines = (line for text in texts for line in textwrap.wrap(f"WARNING: {text}", 64))
    return "".join(f"{prefix}{line}\n" for line in lines)


def c_array(array: Any) -> str:
    words = [repr(value) for value in array.ravel().tolist()]
    width = 4 if array.dtype.kind == "f" else 16
    return ",\n".join("    " + ", ".join(words[k : k + width]) for k in range(0, len(words), width))


def fortran_data(name: str, array: Any) -> str:
    real = array.dtype.kind == "f"
    words = [f"{v:.17E}".replace("E", "D") if real else str(v) for v in array.ravel().tolist()]
    lines, width = [], 2 if real else 9
    for start in range(0, len(words), _PER_STATEMENT):
        part = words[start : start + _PER_STATEMENT]
        lines.append(f"      DATA {name.upper()}({start + 1}:{start + len(part)}) /")
        rows = (", ".join(part[k : k + width]) for k in range(0, len(part), width))
        lines.append(",\n".join(f"     & {row}" for row in rows) + " /")
    return "\n".join(lines)


def fill(name: str, **values: Any) -> str:
    """A template with its placeholders filled. Text enters only through `warning_comments`."""
    return Template((Path(__file__).with_name("templates") / name).read_text("ascii")).substitute(
        values
    )
