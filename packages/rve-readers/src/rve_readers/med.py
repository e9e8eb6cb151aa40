"""Medit and MED, by meshio."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_contracts.files.text import decode, read_bytes
from rve_mechanics.mesh import Mesh
from rve_mesh.readers.by_meshio import _MEDIT_ELEMENTS, by_meshio, listing, scalar_arrays
from rve_mesh.readers.listing import SOLVED, mesh_of
from rve_mesh.readers.numbers import cut_short
from rve_mesh.readers.request import ReadRequest
from rve_readers.hdf5 import open_hdf5

_MED_TYPES = {
    "PO1", "SE2", "SE3", "TR3", "TR6", "QU4", "QU8", "TE4", "T10", "HE8", "H20", "PY5", "P13",
    "PE6", "P15",
}  # fmt: skip


def read_medit(path: Path, request: ReadRequest) -> Mesh:
    """Raises InputError."""
    array = request.array
    import meshio

    data = read_bytes(path)
    if path.suffix.lower() == ".mesh":
        text = decode(data, "a Medit mesh")
        if curved := re.search(rf"{_MEDIT_ELEMENTS}[PQ]\d", text):
            raise InputError(
                f"has elements of the type {curved[0]}, which is not read. Save it as .msh."
            )
        # meshio wants each count on a line of its own.
        data = re.sub(r"(?m)^ *(?!MeshVersion)([A-Za-z]+) +(\d+) *$", r"\1\n\2", text).encode()
    raw = by_meshio(meshio.medit.read, path, data)
    return mesh_of(raw.points, listing(raw), array)


def _check_med(path: Path) -> None:
    with open_hdf5(path) as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise InputError(
                f"holds {len(meshes)} MED meshes ({listed(meshes)}). Export one alone."
            )
        mesh = file["ENS_MAA"][meshes[0]]
        if mesh.attrs.get("TYP") or mesh.attrs.get("REP"):
            raise InputError("is a structured grid of MED, or not Cartesian. Export it as .vtu.")
        for step in [mesh] if "NOE" in mesh else mesh.values():
            if "MAI" not in step:
                raise cut_short("it has no elements")
            if foreign := sorted(step["MAI"].keys() - _MED_TYPES):
                raise InputError(
                    f"has elements of MED's type {listed(foreign)}, which is not read. {SOLVED}"
                )


def read_med(path: Path, request: ReadRequest) -> Mesh:
    """The tags are the families of the elements, and the names their groups. Raises InputError."""
    array = request.array
    import meshio

    _check_med(path)
    raw = by_meshio(meshio.med.read, path)
    array = array or ("cell_tags" if "cell_tags" in raw.cell_data else None)
    on_points = scalar_arrays(raw.point_data, len(raw.points))
    mesh = mesh_of(raw.points, listing(raw), array, on_points=on_points)
    names: dict[str, list[int]] = {}
    for family in np.unique(mesh.tags).tolist() if array == "cell_tags" else []:
        for group in raw.cell_tags.get(family, ()):
            names.setdefault(group, []).append(family)
    return replace(mesh, names=mesh.names | names)
