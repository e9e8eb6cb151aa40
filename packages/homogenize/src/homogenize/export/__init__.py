"""The hyperelastic law as source code. Only numbers of the model enter it, and no text."""

from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.branches import monomials
from rve_contracts.plugins import Exporter, hookimpl

if TYPE_CHECKING:
    from homogenize.model import Model

_PER_STATEMENT = 36  # two to a line, within Fortran's nineteen continuation lines


def _tables(model: "Model") -> tuple[dict[str, int], dict[str, Any]]:
    law = model.hyperelastic()
    terms, region = monomials(law.table.degree), law.region
    planes = np.vstack([np.zeros(6), region.planes])  # C has no empty arrays
    sizes = {"terms": len(terms.parent), "facets": len(region.principal), "cuts": len(planes)}
    return sizes, {
        "hessian": law.table.coefficients,
        "parent": terms.parent,
        "factor": terms.factor,
        "degree": terms.powers.sum(axis=1),
        "principal": region.principal,
        "planes": planes,
    }


def _fill(name: str, **values: Any) -> str:
    return Template(Path(__file__).with_name(name).read_text("ascii")).substitute(values)


def _c_array(array: Any) -> str:
    words = [repr(value) for value in array.ravel().tolist()]
    width = 4 if array.dtype.kind == "f" else 16
    return ",\n".join("    " + ", ".join(words[k : k + width]) for k in range(0, len(words), width))


def c_sources(model: "Model") -> dict[str, str]:
    sizes, tables = _tables(model)
    arrays = {name: _c_array(array) for name, array in tables.items()}
    return {"equino.h": _fill("equino.h"), "equino.c": _fill("equino.c.in", **sizes, **arrays)}


def _fortran_data(name: str, array: Any) -> str:
    real = array.dtype.kind == "f"
    words = [f"{v:.17E}".replace("E", "D") if real else str(v) for v in array.ravel().tolist()]
    lines, width = [], 2 if real else 9
    for start in range(0, len(words), _PER_STATEMENT):
        part = words[start : start + _PER_STATEMENT]
        lines.append(f"      DATA {name.upper()}({start + 1}:{start + len(part)}) /")
        rows = (", ".join(part[k : k + width]) for k in range(0, len(part), width))
        lines.append(",\n".join(f"     & {row}" for row in rows) + " /")
    return "\n".join(lines)


def umat_sources(model: "Model") -> dict[str, str]:
    sizes, tables = _tables(model)
    data = {name: _fortran_data(name, array) for name, array in tables.items()}
    return {"umat.f": _fill("umat.f.in", **sizes, **data)}


@hookimpl
def register_exporters() -> list[Exporter]:
    return [Exporter("c", c_sources), Exporter("umat", umat_sources)]
