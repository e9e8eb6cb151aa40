"""Read gmsh's meshes, which Neper writes too. gmsh itself reads version 4, and meshio version 2."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Integers
from rve_mesh.headless import gmsh_session
from rve_mesh.readers.by_meshio import by_meshio, from_meshio
from rve_mesh.readers.listing import Cells, mesh_of
from rve_mesh.readers.refusals import cut_short
from rve_mesh.readers.request import Arrays, ReadRequest
from rve_mesh.readers.stored import read_normalized
from rve_mesh.remarks import warn

_NODE_ORDER = {
    "tet": [*range(8), 9, 8],
    "hex": [*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26],
    "wed": [*range(6), 6, 9, 7, 12, 14, 13, 8, 10, 11, 15, 17, 16],
}
"""Where gmsh has each of VTK's nodes, for the shapes in which they differ. An element with fewer
nodes uses the beginning of the list."""


def _view_arrays(gmsh: Any, place: str, numbers: Integers, request: ReadRequest) -> Arrays:
    """Return the components of gmsh's views on these elements or nodes, if a phase is anisotropic.

    `place` is "Element" or "Node". Values at the nodes of each element are taken at the first.
    """
    found: Arrays = {}
    for index, view in enumerate(gmsh.view.getTags() if request.anisotropic else ()):
        kind, given, rows, _, width = gmsh.view.getModelData(view, 0)
        if kind.startswith(place):
            values = np.zeros((len(numbers), width))
            _, here, there = np.intersect1d(numbers, given, return_indices=True)
            values[here] = np.reshape([rows[k][:width] for k in there], (-1, width))
            found |= request.components(gmsh.option.getString(f"View[{index}].Name"), values)
    return found


def _by_gmsh(data: bytes, request: ReadRequest) -> Mesh:
    """Read a mesh with gmsh. meshio sees only a volume's first group, and fails if it has none."""
    from meshio.gmsh import gmsh_to_meshio_type

    with tempfile.TemporaryDirectory() as folder, gmsh_session() as gmsh:
        # The file must be alone in its folder, since gmsh runs a script that it finds beside it.
        Path(folder, "cell.msh").write_bytes(data)
        gmsh.open(str(Path(folder, "cell.msh")))
        model, listing, empty = gmsh.model, [], []
        numbers, coordinates, _ = model.mesh.getNodes()
        d, order = 3 if len(model.mesh.getElementTypes(3)) else 2, np.argsort(numbers)
        for _, entity in model.getEntities(d):
            blocks = list(zip(*model.mesh.getElements(d, entity), strict=True))
            if not blocks and not model.getNumberOfPartitions():
                empty.append(entity)
            for code, members, nodes in blocks:
                kind = gmsh_to_meshio_type.get(code) or model.mesh.getElementProperties(code)[0]
                rows = order[numbers.searchsorted(nodes, sorter=order)].reshape(len(members), -1)
                if kind[:3] in _NODE_ORDER:
                    rows = rows[:, _NODE_ORDER[kind[:3]][: rows.shape[1]]]
                views = _view_arrays(gmsh, "Element", members, request)
                for tag in model.getPhysicalGroupsForEntity(d, entity).tolist() or [0]:
                    arrays = views | {"gmsh:physical": np.full(len(rows), tag)}
                    listing.append(Cells(kind, d, rows, arrays))
        names = {model.getPhysicalName(d, tag): tag for _, tag in model.getPhysicalGroups(d)}
        on_points = _view_arrays(gmsh, "Node", numbers, request)
    names.pop("", None)
    mesh = mesh_of(coordinates.reshape(-1, 3), listing, on_points, request, names)
    if empty:
        warn(
            f"its {'volumes' if d == 3 else 'surfaces'} {listed(empty)} have no elements, and are "
            "solved as pores. gmsh saves only what lies in a physical group."
        )
    return mesh


def read_msh(path: Path, request: ReadRequest) -> Mesh:
    """Return the mesh in a .msh file, tagged by its physical groups. Raises InputError."""
    import meshio

    data = read_normalized(path)
    header = re.match(rb"(?s)\s*(?:\$Comments.*?\$EndComments\s*)?(\$MeshFormat)\s+(\d)", data)
    if not header:
        raise InputError("is not a gmsh mesh: it does not begin with $MeshFormat. Save it again.")
    if b"$EndElements" not in data:
        raise cut_short("its elements have no end")
    data = data[header.start(1) :]
    if header[2] == b"4" and b"$Entities" in data:
        return _by_gmsh(data, request)
    if b"$ParametricNodes" in data:
        raise InputError("has parametric nodes, which are not read. Save it in version 4.")
    if b"$ElementNodeData" in data and request.anisotropic:
        _by_gmsh(data, replace(request, array=None))  # to search that section, which meshio skips
    raw, _ = by_meshio(meshio.gmsh.read, path, data)
    for block in raw.cells:
        if block.type == "wedge18":  # the one kind whose nodes meshio leaves in gmsh's order
            block.data = block.data[:, _NODE_ORDER["wed"]]
    dimension = max([2, *(block.dim for block in raw.cells)])
    groups = raw.field_data.items() if request.array in (None, "gmsh:physical") else ()
    names = {n: int(x[0]) for n, x in groups if np.shape(x) == (2,) and x[1] == dimension}
    return from_meshio(raw, request, names)
