"""A model in Fortran: a core for each kind, and a wrapper for each host."""

from copy import copy
from typing import Any

import numpy as np

from homogenize.export.reduced_cell import fortran_step
from homogenize.export.source import fill, fortran_data, law_tables, warning_comments
from rve_mechanics.tensors import VOIGT

_HYPERELASTIC = ("elastic", "core", "beyond", "stiff")
_BEFORE_STATE = 3  # a host's state variables: beyond the range, the reach, the thickness


def _counts(model: Any) -> dict[str, int]:
    size = model.state_size
    return {"size": size, "depvar": _BEFORE_STATE + size if size else 2}


def fortran_core(model: Any) -> str:
    """The subroutines that every wrapper calls. EQSTEP gives W, P, A and the reach from F."""
    if model.state_size:
        core = fortran_step(model)
    else:
        sizes, tables = law_tables(model)
        data = {name: fortran_data(name, array) for name, array in tables.items()}
        core = "\n".join(fill(f"{part}.f.in", **sizes, **data) for part in _HYPERELASTIC)
    return f"{fill('part.f.in', **_counts(model))}\n{core}"


def _wrapped(model: Any, host: str, **values: str) -> str:
    counts, law, state = _counts(model), "hyperelastic law", ""
    if model.state_size:
        law = "law with history"
        state = (
            f"C     IT NEEDS *DEPVAR {counts['depvar']}. From the fourth on they hold its state,\n"
            "C     which is zero in the virgin material.\n"
        )
    source = fill(
        f"{host}.f.in", core=fortran_core(model), law=law, state=state, **counts, **values
    )
    return warning_comments(model, "C     ") + source


def umat_sources(model: Any) -> dict[str, str]:
    """One file for Abaqus/Standard."""
    return {"umat.f": _wrapped(model, "umat", stop=fill("stop.f.in", routine="XIT"))}


def vumat_sources(model: Any) -> dict[str, str]:
    """One file for Abaqus/Explicit."""
    return {"vumat.f": _wrapped(model, "vumat", stop=fill("stop.f.in", routine="XPLB_EXIT"))}


def calculix_sources(model: Any) -> dict[str, str]:
    """The source of a library for CalculiX, its build line, and a deck with its right answer."""
    law, F = copy(model.for_solvers()), np.eye(3)
    F[0, 1] = 0.01
    F[0, 1] = float(f"{0.005 / law.reach(F):.1e}")  # about half-way through the range
    law.outside = "ignore"
    cauchy = law.step(F, law.initial_state(), 1.0)[0] @ F.T
    sample = fill(
        "sample.inp.in",
        shear=f"{F[0, 1]:.1e}",
        stress=" ".join(f"{cauchy[place]:.5e}" for place in VOIGT),
        printed="S" if model.state_size else "S, SDV",
        **_counts(model),
    )
    return {
        "equino.f": _wrapped(model, "calculix"),
        "build.sh": fill("build.sh.in"),
        "sample.inp": sample,
    }
