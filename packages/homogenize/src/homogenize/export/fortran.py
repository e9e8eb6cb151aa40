"""The hyperelastic law in Fortran: one core, and a wrapper for each host."""

from typing import TYPE_CHECKING, Any

from homogenize.export.source import fill, law_tables, warning_comments

if TYPE_CHECKING:
    from homogenize.models.modal import Model

_PER_STATEMENT = 36  # two to a line, within Fortran's nineteen continuation lines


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


def fortran_core(model: "Model") -> str:
    """The subroutines that every wrapper calls: EQLAW gives W, P, A and the reach from F."""
    sizes, tables = law_tables(model)
    data = {name: _fortran_data(name, array) for name, array in tables.items()}
    return fill("core.f.in", **sizes, **data)


def umat_sources(model: "Model") -> dict[str, str]:
    """One file for Abaqus/Standard."""
    return {
        "umat.f": warning_comments(model, "C     ") + fill("umat.f.in", core=fortran_core(model))
    }
