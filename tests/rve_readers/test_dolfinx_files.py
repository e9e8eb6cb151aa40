"""XDMF files as DOLFINx writes them."""

import numpy as np
import pytest

from rve_contracts import InputError
from rve_mesh import read_mesh
from tests.cells import built, image_of


def test_xdmf_by_dolfinx_with_tags_on_some_cells_and_on_facets(tmp_path, dolfinx):
    from dolfinx import fem, io, mesh
    from mpi4py import MPI

    cube = mesh.create_unit_cube(MPI.COMM_SELF, 4, 2, 2, mesh.CellType.hexahedron)
    cube.topology.create_connectivity(2, 3)
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(cube)
        for dimension, name in ((2, "facet_tags"), (3, "regions")):
            found = mesh.locate_entities(cube, dimension, lambda x: x[0] < 0.3)
            tags = mesh.meshtags(
                cube, dimension, found, np.full(len(found), 5 + dimension, np.int32)
            )
            tags.name = name
            file.write_meshtags(tags, cube.geometry)
        field = fem.Function(fem.functionspace(cube, ("DG", 0)), name="grain")
        field.interpolate(lambda x: 1.0 + (x[1] > 0.5))
        file.write_function(field)
    x, y, _ = np.indices((4, 2, 2))
    regions, grains = 8 * (x == 0), 1 + y
    for name, image in (("regions", regions), ("grain", grains)):
        assert image_of(read_mesh(tmp_path / "a.xdmf", name))[0] == image.tolist()
    with pytest.raises(InputError, match=r"Name the \.xdmf"):
        built(tmp_path / "a.h5")
