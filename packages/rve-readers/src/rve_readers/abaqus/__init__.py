"""Abaqus input files, which CalculiX, TexGen and Neper write too.

meshio's reader keeps only the last *NODE block, which in a file from Abaqus/CAE is a reference
point, and knows no instances.
"""

from dataclasses import replace
from pathlib import Path

from rve_mechanics.mesh import Mesh
from rve_mesh.readers.request import ReadRequest
from rve_readers.abaqus.assembly import assembled
from rve_readers.abaqus.constraints import with_constraints
from rve_readers.abaqus.deck import interpreted
from rve_readers.abaqus.orientations import check_orientations
from rve_readers.abaqus.syntax import Scanner


def included_files(path: Path, depth: int = 0) -> list[Path]:
    """The files that this one brings in for its mesh, at any depth. Raises InputError."""
    return Scanner(path, depth).files


def read(path: Path, _: ReadRequest) -> Mesh:
    """The solid elements of all instances, or else the plane ones. Raises InputError.

    Sets are numbered as they appear. Materials, instances and parts give further names.
    Only the nodes that constraints bond are merged.
    """
    assembly = assembled(interpreted(Scanner(path).blocks))
    (tags, names), by_rows = assembly.tags(), assembly.mesh()
    mesh = replace(with_constraints(assembly, by_rows), tags=tags[by_rows.tags], names=names)
    check_orientations(assembly, mesh, by_rows.tags)
    return mesh
