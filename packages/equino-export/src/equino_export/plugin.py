"""The targets that this package adds to `homogenize export`."""

from functools import partial

from equino_export.c import c_sources
from equino_export.cores import CORES
from equino_export.fortran import calculix_sources, umat_sources, vumat_sources
from rve_contracts.files.kinds import matching, unedited
from rve_contracts.files.outputs import check_output
from rve_contracts.plugins import Exporter, hookimpl

_BEGINNINGS = (
    rb"(?:(?://|C) [^\n]*\n)*(/\*|C    ) A [\w /]+, written by\s+(C +)?EquiNO",  # after warnings
    rb"#!/bin/sh\s+# Builds the library that CalculiX loads\. Then, in this folder",
    rb"\*\* One element of the material, in simple shear\. Every point must show",
)
_SOURCE = unedited(matching("from `homogenize export`", b"|".join(_BEGINNINGS)))
"""The kind of file that an export may replace: an earlier export that has not been edited."""


@hookimpl
def register_exporters() -> list[Exporter]:
    """Offer the targets c, umat, vumat and calculix."""
    targets = {
        "c": c_sources,
        "umat": umat_sources,
        "vumat": vumat_sources,
        "calculix": calculix_sources,
    }
    check = partial(check_output, kind=_SOURCE, fix="choose another folder")
    return [Exporter(name, sources, tuple(CORES), check) for name, sources in targets.items()]
