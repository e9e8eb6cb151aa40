"""The solver with an element that it has never seen."""

import numpy as np
import pytest

from rve_contracts.cell import read_cell, write_cell
from rve_contracts.composite import Composite
from rve_contracts.material import Material
from rve_fem import CellSolver
from rve_mechanics.elements import ELEMENTS, Element
from rve_mechanics.mesh import Mesh
from rve_mechanics.section import cut
from rve_mesh import periodic_cell, voxel_mesh
from rve_mesh.inspection import describe
from rve_mesh.repair import right_side_out
from tests.comparison import relative_error

LOAD = np.array([[1.2, 0.15, -0.1], [0.05, 0.85, 0.2], [0.1, -0.05, 1.1]])
SOFT, STIFF = (Material("neo-hooke", {"E": E, "nu": 0.3}) for E in (1, 10))
TRIANGLE = [(0, 0), (1, 0), (0, 1)]
WEDGE = Element(
    name="wedge",
    nodes=np.array([(*corner, z) for z in (0, 1) for corner in TRIANGLE], float),
    powers=tuple((*power, z) for z in (0, 1) for power in TRIANGLE),
    points=np.array(
        [(1 / 6 + x / 2, 1 / 6 + y / 2, 0.5 + z / 12**0.5) for z in (-1, 1) for x, y in TRIANGLE]
    ),
    weights=np.full(6, 1 / 12),
    corners=6,
    edges=((0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)),
    faces=((0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    mirror=(3, 4, 5, 0, 1, 2),
    shape="prism",
)


def layers():
    """A laminate across X₂, of hexahedra."""
    return voxel_mesh(np.ones((3, 3, 2)) * [[0], [1], [0]], [1, 1, 1])


@pytest.fixture
def mixed(monkeypatch):
    """The same with a third of its hexahedra split into wedges, and the nodes shuffled."""
    monkeypatch.setitem(ELEMENTS, "wedge", WEDGE)
    cubes = layers()
    # The second of each two wedges is inside out.
    wedges = cubes.elements[:6, [[0, 1, 2, 4, 5, 6, 6, 6], [0, 3, 2, 4, 7, 6, 6, 6]]].reshape(-1, 8)
    order = np.random.default_rng(0).permutation(len(cubes.nodes))
    mesh = Mesh(
        cubes.nodes[order],
        np.argsort(order)[np.vstack([wedges, cubes.elements[6:]])],
        np.append(cubes.tags[:6].repeat(2), cubes.tags[6:]),
        kinds=np.repeat(["wedge", "hexahedron"], 12),
    )
    return right_side_out(mesh)


def solver(mesh, backend="portable", linear="auto"):
    cell = Composite(periodic_cell(mesh), {"soft": SOFT, "stiff": STIFF}, mesh.tags)
    return CellSolver(cell, backend, linear)


@pytest.mark.parametrize("linear", ["direct", "multigrid"])
def test_a_mesh_of_two_kinds_solves_a_laminate_exactly(mixed, backend, linear):
    found, expected = (
        solver(mixed, backend, linear=linear).solve(LOAD),
        solver(layers()).solve(LOAD),
    )
    assert relative_error(found.mean_stress, expected.mean_stress) < 1e-9
    assert relative_error(found.mean_tangent, expected.mean_tangent) < 1e-9


def test_a_mesh_of_two_kinds_is_described_cut_and_stored(mixed, tmp_path):
    assert all(words in describe(mixed) for words in ("24 wedge and hexahedron", "Periodic: yes"))
    assert cut(mixed, 2, 0.4).areas.sum() == pytest.approx(9, rel=1e-12)
    write_cell(tmp_path / "c.h5", periodic_cell(mixed), {}, "")
    stored = read_cell(tmp_path / "c.h5").mesh
    assert np.array_equal(stored.kinds, mixed.kinds) and np.array_equal(
        stored.elements, mixed.elements
    )
