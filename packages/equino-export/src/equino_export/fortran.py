"""A model in Fortran: a core for each kind, and a wrapper for each host.

Every procedure is RECURSIVE. Otherwise a compiler may make its local arrays static, and the host's
threads would share them.
"""

from copy import copy
from typing import Any

import numpy as np

from equino_export.cores import CORES
from equino_export.source import fill, finished
from rve_contracts.files.kinds import with_checksum
from rve_mechanics.tensors import VOIGT
from rve_mechanics.tracing.languages import FORTRAN

_BEFORE_STATE = 3  # a host's state variables: beyond the range, the reach, the thickness
_AFTER_STATE = 9  # the UMAT's deformation gradient in axes that turn with the material
_IDENTITY = """DOUBLE PRECISION, PARAMETER ::
     & EYE(3,3) = RESHAPE([1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3])"""
_STATE_NOTE = """C     IT NEEDS *DEPVAR {depvar}. From the fourth on they hold its state,
C     which is zero in the virgin material.
"""


def _counts(model: Any) -> dict[str, int]:
    """Return the length of the model's state, and the *DEPVAR without and with axes that turn."""
    size = model.state_size
    end = _BEFORE_STATE + size
    return {"size": size, "depvar": end if size else 2, "oriented": end + _AFTER_STATE}


def _wrapped(model: Any, *hosts: str, stop: str = "") -> str:
    """Return the templates `hosts`, followed by the model's core. `stop` ends a job in Abaqus."""
    counts = _counts(model)
    state = _STATE_NOTE.format(**counts) if model.state_size else ""
    template, core = CORES[model.kind]
    values = {"identity": _IDENTITY, "state": state} | counts | core(model, FORTRAN)
    parts = [fill(f"{name}.f.in", **values, routine=stop) for name in (*hosts, "part", template)]
    return finished("\n".join(parts), model.warnings, FORTRAN)


def umat_sources(model: Any) -> dict[str, str]:
    """Return the text of umat.f, for Abaqus/Standard, by its name."""
    return {"umat.f": _wrapped(model, "umat", "turning_axes", "stop", stop="XIT")}


def vumat_sources(model: Any) -> dict[str, str]:
    """Return the text of vumat.f, for Abaqus/Explicit, by its name."""
    return {"vumat.f": _wrapped(model, "vumat", "stop", stop="XPLB_EXIT")}


def calculix_sources(model: Any) -> dict[str, str]:
    """Return the source of a library for CalculiX, its build script, and a deck that tests it."""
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
        "build.sh": with_checksum(fill("build.sh.in"), "# "),
        "sample.inp": with_checksum(sample, "** "),
    }
