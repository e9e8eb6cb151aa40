"""Read a cell file as a study would, and compare meshes however they are numbered."""

import meshio
import numpy as np

import rve_mesh
from rve_contracts.composite import compose
from rve_contracts.study import parse_study
from rve_mechanics.quadrature import Quadrature
from rve_mesh.repair import right_side_out

LAW = {"law": "neo-hooke", "E": 1, "nu": 0.3}
VOID = {"law": "void"}


def study_of(file, phases=None, **keys):
    return parse_study({"cell": {"file": str(file), **keys}, "phases": phases or {}})


def built(file, phases=None, **keys):
    return rve_mesh.build_cell(study_of(file, phases, **keys))


def load(file, tags=([1], [2]), laws=(LAW, LAW), **keys):
    phases = {
        f"p{k}": law | {"tags": labels}
        for k, (labels, law) in enumerate(zip(tags, laws, strict=False))
    }
    study = parse_study({"cell": {"file": str(file), **keys}, "phases": phases})
    return compose(study, rve_mesh.build_cell(study))


def second_phase(composite):
    """Return the volume fraction of the second phase, and its centre relative to the box."""
    inside, (lower, upper) = composite.point_phase == 1, composite.cell.box
    centre = np.average(composite.quadrature.points[inside], 0, composite.volume_fractions[inside])
    return [composite.volume_fractions[inside].sum(), *((centre - lower) / (upper - lower))]


def saved(mesh, file, form=None, array="phase", **options):
    """Write a mesh with meshio."""
    if file.suffix == ".msh" and form is None:
        form, array = "gmsh22", "gmsh:physical"
    meshio._mesh.topological_dimension.setdefault("wedge15", 3)
    cells = [(block.element.name, block.connectivity) for block in mesh.blocks]
    tags = [mesh.tags[block.rows].astype(np.int32) for block in mesh.blocks]
    meshio.Mesh(mesh.nodes, cells, cell_data={array: tags}).write(file, form, **options)
    return file


def image_of(mesh):
    """The tags (x, y, z) of a mesh of voxels, and a voxel's edges."""
    corners = mesh.nodes[mesh.elements][..., : mesh.dimension]
    edges = np.ptp(corners[0], axis=0)
    index = ((corners.mean(axis=1) - corners.min(axis=(0, 1))) / edges).astype(int)
    image = np.full(index.max(axis=0) + 1, -99)
    image[tuple(index.T)] = mesh.tags
    return image.tolist(), edges.round(9).tolist()


def geometry(mesh):
    """The volume, centre and tag of each element, in an order of their own."""
    quadrature = Quadrature(right_side_out(mesh))
    rows = np.column_stack(
        [quadrature.element_means(quadrature.points), quadrature.element_volumes, mesh.tags]
    )
    return rows[np.argsort(rows[:, :3] @ [1, np.pi, np.e**2])]
