"""Read Abaqus input files, or *decks*, which CalculiX, TexGen and Neper write too.

meshio's reader is not used. It knows no instances, and keeps only the last *NODE block, which in a
file from Abaqus/CAE is a reference point.
"""

from dataclasses import replace
from pathlib import Path

from rve_mechanics.mesh import Mesh
from rve_mesh import ReadRequest
from rve_mesh.readers.axes import anisotropic_phases
from rve_readers.abaqus.assembly import Assembly
from rve_readers.abaqus.constraints import with_constraints
from rve_readers.abaqus.deck import interpreted
from rve_readers.abaqus.naming import tags_and_names
from rve_readers.abaqus.syntax import Scanner


def included_files(path: Path) -> list[Path]:
    """Return the files that a deck includes, at any depth."""
    return Scanner(path).files


def read(path: Path, request: ReadRequest) -> Mesh:
    """Return the solid elements of all instances of a deck, or else its plane elements.

    Sets are numbered as they appear. Materials, instances and parts give further names. Only the
    nodes that constraints bond are merged here.
    """
    assembly = Assembly(interpreted(Scanner(path).blocks))
    tags, names = tags_and_names(assembly)
    by_rows = assembly.mesh()
    mesh = replace(with_constraints(assembly, by_rows), tags=tags[by_rows.tags], names=names)
    for phase in anisotropic_phases(mesh, request):
        for source, axes in assembly.orientations(by_rows.tags[phase.elements]):
            phase.check_axes(axes[None], source)
    return mesh
