"""The targets that this package adds to `homogenize export`."""

from equino_export.c import c_sources
from equino_export.fortran import calculix_sources, umat_sources, vumat_sources
from rve_contracts.files.kinds import matching, unedited
from rve_contracts.files.outputs import StrPath, check_output
from rve_contracts.model_kinds import HISTORY, MODAL
from rve_contracts.plugins import Exporter, hookimpl

_BEGINNINGS = (
    rb"(?:(?://|C) [^\n]*\n)*(/\*|C    ) A [\w /]+, written by\s+(C +)?EquiNO",  # after warnings
    rb"#!/bin/sh\s+# Builds the library that CalculiX loads\. Then, in this folder",
    rb"\*\* One element of the material, in simple shear\. Every point must show",
)
_SOURCE = unedited(matching("from `homogenize export`", b"|".join(_BEGINNINGS)))


def check_source(output: StrPath) -> None:
    """Raise InputError for a file in the way that is not an export, or has been edited."""
    check_output(output, kind=_SOURCE, fix="choose another folder")


@hookimpl
def register_exporters() -> list[Exporter]:
    """Offer the targets c, umat, vumat and calculix."""
    targets = {
        "c": c_sources,
        "umat": umat_sources,
        "vumat": vumat_sources,
        "calculix": calculix_sources,
    }
    return [
        Exporter(name, sources, (MODAL, HISTORY), check_source) for name, sources in targets.items()
    ]
