"""The solver with an element, a law and a backend that it has never seen."""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pytest

from rve_contracts import InputError
from rve_contracts.cell import read_cell, write_cell
from rve_contracts.composite import Composite
from rve_contracts.material import Material
from rve_contracts.plugins import Backend, registry
from rve_fem import CellSolver, choose_backend
from rve_fem.nonlinear import problem
from rve_fem.nonlinear.failures import StepFailure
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


def solver(mesh, backend="portable", soft=SOFT, linear="auto"):
    cell = Composite(periodic_cell(mesh), {"soft": soft, "stiff": STIFF}, mesh.tags)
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


class Ageing(Material):
    """Its moduli grow as 1 + t. The time t is its internal variable."""

    state_size = 1

    def step(self, F, state, dt, tangent=True):
        P, A, _ = super().step(F, state, dt, tangent)
        factor = 1 + state[0, 0] + dt
        return factor * P, factor * A if tangent else None, state + dt


def test_a_law_gets_the_time_and_a_step_that_fails_leaves_no_trace(monkeypatch):
    ageing = solver(layers(), soft=Ageing("neo-hooke", {"E": 1, "nu": 0.3}))
    equilibrate, attempts = problem.equilibrate, itertools.count()

    def every_third_fails(*arguments):
        state = equilibrate(*arguments)
        if next(attempts) % 3 == 1:
            raise StepFailure("refused")
        return state

    monkeypatch.setattr(problem, "equilibrate", every_third_fails)
    found = ageing.solve([LOAD, LOAD])
    monkeypatch.undo()
    assert next(attempts) > 3
    for t, stress in enumerate(found.mean_stress, start=1):
        aged = solver(layers(), soft=Material("neo-hooke", {"E": 1 + t, "nu": 0.3}))
        assert relative_error(stress, aged.solve(LOAD).mean_stress[0]) < 1e-9


@pytest.fixture
def backends(monkeypatch):
    """The registry's, for a test to change."""
    monkeypatch.setitem(registry()._items, "backends", dict(registry().offers("backends")))
    choose_backend.cache_clear()
    yield registry().offers("backends")
    choose_backend.cache_clear()


def test_without_dolfinx_a_study_that_names_it_is_told_how_to_get_it(backends, monkeypatch, caplog):
    from rve_fem.assembly.fenicsx import obstacle

    monkeypatch.setitem(sys.modules, "dolfinx", None)
    monkeypatch.setitem(sys.modules, "dolfinx_solver", None)
    backends["dolfinx"] = replace(backends["dolfinx"], obstacle=obstacle.__wrapped__)
    assert choose_backend("dolfinx").name == "portable"
    assert all(words in caplog.text for words in ("conda-forge", "extra dolfinx", "'portable'"))


def test_another_backend_that_cannot_run_is_refused(backends):
    backends["mine"] = Backend("mine", None, lambda: "it has no licence")
    with pytest.raises(InputError, match="'mine', which cannot run here: it has no licence"):
        choose_backend("mine")
