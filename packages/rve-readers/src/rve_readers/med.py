"""Read the meshes of Medit and of MED, which is Salome's format, with meshio."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError, listed
from rve_contracts.files.text import decode, read_bytes
from rve_mechanics.mesh import Mesh
from rve_mesh import ReadRequest
from rve_mesh.readers.by_meshio import by_meshio, from_meshio
from rve_mesh.readers.listing import SOLVED
from rve_mesh.readers.refusals import cut_short, not_read
from rve_readers.hdf5 import open_hdf5

_MEDIT_ELEMENTS = r"(?:Triangles|Quadrilaterals|Tetrahedra|Hexah?edra|Prisms|Pyramids|Poly)\w*"
_MED_TYPES = "PO1|SE[23]|TR[36]|QU[48]|TE4|T10|HE8|H20|PY5|P13|PE6|P15"


def read_medit(path: Path, request: ReadRequest) -> Mesh:
    """Return the mesh in a Medit file, text or binary, with its references as tags."""
    import meshio

    data = read_bytes(path)
    if path.suffix.lower() == ".mesh":
        text = decode(data, "a Medit mesh")
        if curved := re.search(rf"{_MEDIT_ELEMENTS}[PQ]\d", text):
            raise not_read(f"has elements of the type {curved[0]}", "Save it as .msh.")
        # meshio wants each count on a line of its own.
        data = re.sub(r"(?m)^ *(?!MeshVersion)([A-Za-z]+) +(\d+) *$", r"\1\n\2", text).encode()
    raw, printed = by_meshio(meshio.medit.read, path, data)
    if skipped := re.search(rf"Gmf({_MEDIT_ELEMENTS})", printed):
        raise not_read(f"has elements of the type {skipped[1]}", "Save it as .msh.")
    return from_meshio(raw, request)


def read_med(path: Path, request: ReadRequest) -> Mesh:
    """Return the mesh in a MED file. Its families are the tags, and its groups are the names."""
    import meshio

    with open_hdf5(path) as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            found = f"{len(meshes)} MED meshes ({listed(meshes)})"
            raise InputError(f"holds {found}. Export one alone.")
        stored = file["ENS_MAA"][meshes[0]]
        if stored.attrs.get("TYP") or stored.attrs.get("REP"):
            raise InputError("is a structured grid of MED, or not Cartesian. Export it as .vtu.")
        for step in [stored] if "NOE" in stored else stored.values():
            if "MAI" not in step:
                raise cut_short("it has no elements")
            if foreign := sorted(k for k in step["MAI"] if not re.fullmatch(_MED_TYPES, k)):
                raise not_read(f"has elements of MED's type {listed(foreign)}", SOLVED)
    raw, _ = by_meshio(meshio.med.read, path)
    array = request.array or ("cell_tags" if "cell_tags" in raw.cell_data else None)
    mesh = from_meshio(raw, replace(request, array=array))
    names: dict[str, list[int]] = {}
    for family in np.unique(mesh.tags).tolist() if array == "cell_tags" else []:
        for group in raw.cell_tags.get(family, ()):
            names.setdefault(group, []).append(family)
    return replace(mesh, names=mesh.names | names)
