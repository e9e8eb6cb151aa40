"""What the exports of all languages share: the numbers of the law, and templates."""

import math
import re
import textwrap
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_reduced.polynomial import monomials
from rve_reduced.stiff_energy import DEGREE

if TYPE_CHECKING:
    from homogenize.models.cell_model import CellModel
    from homogenize.models.modal import Model

_PER_STATEMENT = 36  # two to a line, within Fortran's nineteen continuation lines


def law_tables(model: "Model") -> tuple[dict[str, int], dict[str, Any]]:
    """The sizes and the arrays of the energy's Hessian, its other parts and the trained range."""
    law = model.hyperelastic()
    terms, region = monomials(law.table.degree), law.region
    planes = np.vstack([np.zeros(6), region.planes])  # C has no empty arrays
    cones = np.zeros((1, 8, 7)) if region.cones is None else region.cones
    extrapolation = law.continuation
    directed = np.vstack([np.zeros(7), extrapolation.far.directed])
    sizes = {
        "terms": len(terms.parent),
        "facets": len(region.principal),
        "cuts": len(planes),
        "cone_count": len(cones),
        "gauges": len(extrapolation.gauge.normals),
        "ogdens": len(extrapolation.far.isotropic),
        "stretches": len(directed),
        "has_stiff": int(law.stiff is not None),
    }
    return sizes, {
        "gauge": extrapolation.gauge.normals,
        "width": np.array([extrapolation.width]),
        "isotropic": extrapolation.far.isotropic,
        "directed": directed,
        "bounds": extrapolation.stiff_bounds,
        "hessian": law.table.coefficients,
        "parent": terms.parent,
        "factor": terms.factor,
        "degree": terms.powers.sum(axis=1),
        "principal": region.principal,
        "planes": planes,
        "cones": cones,
        "axial": np.array(
            [np.zeros(2) if b is None else b for b in (region.axial, region.kinking)]
        ),
        "stiff": law.stiff.coefficients if law.stiff else np.zeros((DEGREE + 1, DEGREE + 1)),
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
