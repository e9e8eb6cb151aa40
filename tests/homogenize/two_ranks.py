"""The DOLFINx adapter in parallel: mpirun -n 2 python two_ranks.py model.h5"""

import sys

import numpy as np
import pytest

import homogenize
from homogenize.hosts.dolfinx import Material

# isort: split
import ufl
from dolfinx import fem, graph, mesh
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


def twisted(model, comm, cells):
    """The material of a twisted bar, its displacement, and the work of its stress on that."""

    def by_turns(_comm, ranks, *_):  # ParMETIS cannot split one cell
        count = cells if comm.rank == 0 else 0
        return graph.adjacencylist(np.arange(count, dtype=np.int32)[:, None] % ranks)._cpp_object

    box, kind = [[0, 0, 0], [1, 1, 1]], mesh.CellType.hexahedron
    bar = mesh.create_box(
        comm, box, [cells, 1, 1], kind, partitioner=by_turns if cells == 1 else None
    )
    u = fem.Function(fem.functionspace(bar, ("Lagrange", 1, (3,))))
    u.interpolate(lambda x: 0.1 * x[0] * np.array([x[0], -x[2], x[1]]))
    local = bar.topology.index_map(3)
    turns = np.tile(homogenize.orientation((1, 1, 0)), (local.size_local + local.num_ghosts, 1, 1))
    material = Material(model, u, degree=2, orientation=turns)
    work = fem.form(ufl.inner(material.P, ufl.grad(u)) * material.dx)
    return material, u, comm.allreduce(fem.assemble_scalar(work))


def main(path):
    assert WORLD.size == 2
    model = homogenize.load(path, outside="ignore")
    for cells in (1, 4):
        material, u, work = twisted(model, WORLD, cells)
        assert work == pytest.approx(twisted(model, MPI.COMM_SELF, cells)[2], rel=1e-12)
        assert work > 1e-3
        assert (0 in WORLD.allgather(len(material.deformation()))) == (cells == 1)

        before, good = material.P.x.array.copy(), u.x.array.copy()
        u.interpolate(lambda x: np.array([-3.0 * (x[0] > 0.99), 0 * x[0], 0 * x[0]]))
        u.x.scatter_forward()
        assert WORLD.allreduce(int((np.linalg.det(material.deformation()) < 0).any())) == 1
        with pytest.raises(ArithmeticError, match=r"on rank \d: .* det F"):
            material.update()
        assert np.array_equal(material.P.x.array, before)
        u.x.array[:] = good
        material.update()
    print("passed")


if __name__ == "__main__":
    sys.excepthook = lambda *error: (sys.__excepthook__(*error), WORLD.Abort(1))
    main(sys.argv[1])
