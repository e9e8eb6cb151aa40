"""The solver for images, against the factorization of the same hexahedra, and against FANS."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, logm

from rve_contracts import InputError
from rve_contracts.cell import GridCell
from rve_contracts.composite import Composite, compose
from rve_contracts.study import SolverSettings, parse_study
from rve_contracts.tables import LoadTable
from rve_fem import CellSolver, choose_method, solve_table
from rve_mechanics.grid import Grid
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tracing import llvm
from rve_voxels import fourier
from tests.comparison import relative_error

END = np.array([[1.3, 0.2, 0], [0, 0.9, 0], [0, 0, 0.9]])
STRAIGHT = np.eye(3) + np.linspace(0.2, 1, 5)[:, None, None] * (END - np.eye(3))
ISOCHORIC = np.array([expm(t * logm(END / np.cbrt(np.linalg.det(END)))) for t in (0.4, 0.8, 0.3)])
SOFT, STIFF, VOID = *({"law": "neo-hooke", "E": E, "nu": 0.3} for E in (1, 10)), {"law": "void"}
RESIN = {"law": "von-mises", "E": 3.0, "nu": 0.35, "yield_stress": 0.06, "hardening": 0.3}
RUBBER = {"law": "yeoh", "C10": 0.5, "C20": -0.01, "C30": 0.002, "D1": 2 / 5000}
LAWS = {
    "mooney-rivlin": {"C10": 0.2, "C01": 0.1, "nu": 0.3},
    "gent": {"mu": 0.5, "Jm": 20, "nu": 0.3},
    "arruda-boyce": {"mu": 0.5, "lambda_m": 3, "nu": 0.3},
    "st-venant-kirchhoff": {"E": 1, "nu": 0.2},
    "polynomial": {"C10": 0.2, "C01": 0.05, "C11": 0.01, "D1": 1, "D2": 2},
    "transversely-isotropic": {"C10": 0.3, "D": 1, "k1": 1, "k2": 0.5, "direction": [1, 0.2, 0]},
    "holzapfel": {"C10": 0.3, "D": 1, "k1": 1, "k2": 0.5, "directions": [[1, 1, 0], [0, 1, 1]]},
    "ogden": {"mu": [0.4, 0.01], "alpha": [1.3, 5], "nu": 0.4},
    "hyperfoam": {"mu": [0.4], "alpha": [3], "nu": 0.1},
}
CASES = {
    "neo-hooke": (SOFT, STIFF, STRAIGHT),
    "voids": (SOFT, VOID, STRAIGHT[::2]),
    "a contrast of 1,000": (SOFT, STIFF | {"E": 1000}, STRAIGHT[:2]),
    "rubber": (RUBBER, STIFF, ISOCHORIC),
    "porous rubber": (RUBBER, VOID, STRAIGHT[:2]),
    "plastic": (RESIN, STIFF, np.eye(3) + 0.2 * (ISOCHORIC - np.eye(3))),
    "viscous": (RUBBER | {"maxwell": [[1, 2]], "mullins": {"r": 2, "m": 0.1}}, STIFF, ISOCHORIC),
    **{name: ({"law": name, **keys}, STIFF, STRAIGHT[1:3]) for name, keys in LAWS.items()},
}


def ball(shape):
    x = np.ix_(*((np.arange(count) + 0.5) / count - 0.5 for count in shape))
    return (sum(along**2 for along in x) < (0.15 / np.pi) ** (2 / 3)).astype(np.uint8)


def image(tags, *phases, spacing=(0.3, 0.2, 0.1)):
    keys = {f"p{tag}": law | {"tags": [tag]} for tag, law in enumerate(phases)}
    kept = tags != phases.index(VOID) if VOID in phases else None
    grid = Grid(tags, spacing[: tags.ndim], kept=kept)
    return compose(parse_study({"phases": keys}), GridCell(grid))


def assert_as_factorized(composite, loads):
    found, direct = (
        CellSolver(composite, "portable", way).solve(loads) for way in ("fft", "direct")
    )
    assert found.converged.all() and direct.converged.all()
    for name in ("mean_stress", "mean_tangent", "energy", "fluctuation", "sensitivity"):
        assert relative_error(getattr(found, name), getattr(direct, name)) < 1e-6, name


@pytest.mark.parametrize("case", CASES)
def test_it_solves_the_same_hexahedra(case):
    *laws, loads = CASES[case]
    assert_as_factorized(image(ball((5, 4, 17)), *laws), loads)


@pytest.mark.parametrize("shape", [(9, 20), (6, 7, 1), (1, 6, 32), (2, 2, 3), (3, 5, 16)], ids=str)
def test_any_shape_will_do(shape):
    tags = np.random.default_rng(0).permutation(np.arange(np.prod(shape)) % 3).reshape(shape)
    turned = expm(np.cross(np.eye(3), [1.0, 2, 0.5])) @ STRAIGHT[:2]
    assert_as_factorized(image(tags, SOFT, STIFF, {"law": "gent", **LAWS["gent"]}), turned)


@pytest.mark.parametrize("case", ["voids", "rubber", "plastic"])
def test_a_plane_image_takes_them_too(case):
    *laws, loads = CASES[case]
    assert_as_factorized(image(ball((9, 20)), *laws), loads)


@pytest.mark.parametrize(
    "phases", [(SOFT, STIFF), (SOFT | {"nu": 0.5}, VOID)], ids=["stiff", "void"]
)
def test_a_path_may_be_tiny_repeat_a_state_and_return(phases):
    tiny, loaded = np.eye(3) + 1e-7 * (END - np.eye(3)), STRAIGHT[0]
    composite = image(ball((5, 6, 7)), *phases)
    found, direct = (
        CellSolver(composite, "portable", way).solve(
            [tiny, np.eye(3), loaded, loaded, np.eye(3)], (3,)
        )
        for way in ("fft", "direct")
    )
    assert found.converged.all() and np.abs(found.mean_stress[[1, 4]]).max() < 1e-8
    assert relative_error(found.mean_stress[0], direct.mean_stress[0]) < 1e-3
    assert relative_error(found.mean_tangent, direct.mean_tangent) < 1e-6
    assert relative_error(found.sensitivity, direct.sensitivity) < 1e-6


@pytest.mark.parametrize("width", [16, 32])
def test_shorter_vectors_serve(monkeypatch, width):
    machine = llvm._machine
    monkeypatch.setattr(llvm, "_machine", lambda: (machine()[0], width))
    assert_as_factorized(image(ball((4, 3, 18)), RUBBER, STIFF), ISOCHORIC[:1])


def test_it_gives_what_fans_gives():
    """FANS 0.6.2, whose neo-Hookean law has λ/2 (ln J)², on the same 32³ voxels."""

    def law(E):
        mu, lame = E / 2.6, 0.3 * E / 1.3 / 0.4
        return ElasticLaw(lambda s: mu * (s.I1 / 2 - 1.5 - s.log(s.J)) + lame / 2 * s.log(s.J) ** 2)

    tags = ball((32, 32, 32))
    composite = Composite(
        GridCell(Grid(tags, [1.0] * 3)), {"a": law(1), "b": law(10)}, tags.ravel()
    )
    path = CellSolver(composite).solve(STRAIGHT, tangent=False)
    assert (
        np.abs(
            path.mean_stress[-1, [0, 0, 1], [0, 1, 1]] - [0.3339134, 0.1030179, -0.0888121]
        ).max()
        < 3e-7
    )
    assert np.isnan(path.mean_tangent).all() and not len(path.sensitivity)
    assert "mesh" not in vars(composite.cell.grid)  # no element was ever listed


def test_the_digits_depend_on_neither_the_threads_nor_the_paths_before():
    composite = image(ball((35, 32, 31)), SOFT, VOID)
    alone = CellSolver(composite, linear="fft").solve(STRAIGHT[:1], tangent=False)
    shared = CellSolver(pickle.loads(pickle.dumps(composite)), linear="fft", threads=3)
    shared.solve(ISOCHORIC[:1], tangent=False)
    assert np.array_equal(shared.solve(STRAIGHT[:1], tangent=False).fluctuation, alone.fluctuation)


def test_scipy_serves_without_mkl(monkeypatch):
    monkeypatch.setattr("rve_voxels.green.transform_for", lambda _: fourier.scipy_transform)
    assert_as_factorized(image(ball((5, 6, 7)), SOFT, STIFF), STRAIGHT[:1])


def test_the_preconditioner_inverts_a_uniform_cell():
    solver = CellSolver(image(np.zeros((5, 6, 7), int), RUBBER), linear="fft")
    solver.solve(1.0001 * np.eye(3), tangent=False)
    assert solver._problem.system.linear.iterations <= 8  # the penalty alone would need hundreds


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_units_do_not_matter(scale):
    plain = image(ball((4, 5, 6)), SOFT, STIFF)
    laws = (law | {"E": scale * law["E"]} for law in (SOFT, STIFF))
    scaled = image(ball((4, 5, 6)), *laws, spacing=np.array([0.3, 0.2, 0.1]) / scale)
    a, b = (CellSolver(each, linear="fft").solve(STRAIGHT[:1]) for each in (plain, scaled))
    assert relative_error(b.mean_tangent / scale, a.mean_tangent) < 1e-6
    assert relative_error(b.fluctuation * scale, a.fluctuation) < 1e-6


def test_it_notices_buckling_that_no_load_excites():
    walls = np.ones((16, 16, 2), int)
    walls[:2], walls[:, :2] = 0, 0
    composite = image(np.tile(walls, (2, 2, 1)), SOFT, VOID, spacing=(1, 1, 1))
    loads = [np.diag([stretch, 1, 1]) for stretch in np.linspace(0.995, 0.965, 7)]
    direct = CellSolver(composite, "portable", "direct").solve(loads)
    found = CellSolver(composite, linear="fft").solve(loads, tangent=False)
    assert "unstable" in found.failure and 0 < found.converged.sum() == direct.converged.sum()
    assert abs(found.limit[0, 0] - direct.limit[0, 0]) < 0.0005
    cosine = abs(np.vdot(found.onset.mode, direct.onset.mode))
    assert cosine > 0.9 * np.linalg.norm(found.onset.mode) * np.linalg.norm(direct.onset.mode)


def test_a_rod_that_can_turn_is_a_mechanism():
    rod = np.ones((6, 6, 4), int)
    rod[1:4, 1:4] = 0
    with pytest.raises(InputError, match="mechanism"):
        CellSolver(image(rod, SOFT, VOID), linear="fft")


def test_a_path_ends_where_a_law_does():
    gent = {"law": "gent", "mu": 1, "Jm": 0.5, "nu": 0.3}
    path = CellSolver(image(np.zeros((3, 3, 3), int), gent), linear="fft").solve(
        [np.diag([1.1, 1, 1]), np.diag([2.5, 1, 1])]
    )
    assert path.converged.tolist() == [True, False] and "limit of its law" in path.failure
    assert path.sensitive.tolist() == [0] and np.isnan(path.fluctuation[1]).all()


def test_auto_takes_it_for_images_where_it_wins():
    large, small = (image(ball((n, n, n)), SOFT, STIFF) for n in (16, 6))
    assert (
        choose_method(large, "auto").name == "fft" and choose_method(small, "auto").name == "direct"
    )
    assert choose_method(large, "auto", "bloch").name != "fft"
    assert choose_method(image(ball((12, 12, 12)), RUBBER, STIFF), "auto").name != "fft"
    assert choose_method(image(ball((100, 100)), SOFT, STIFF), "auto").name != "fft"
    as_mesh = replace(large, cell=replace(large.cell, mesh=large.cell.mesh))
    assert choose_method(as_mesh, "auto").name != "fft"
    with pytest.raises(InputError, match="is for images"):
        choose_method(as_mesh, "fft")


@pytest.mark.parametrize(("short", "unit"), [("memory", "memory"), ("shutil.disk_usage", "disk")])
def test_what_will_not_fit_is_refused_before_it_starts(tmp_path, monkeypatch, short, unit):
    composite, free = image(ball((8, 8, 8)), SOFT, STIFF), type("Usage", (), {"free": 1000})
    monkeypatch.setattr(f"rve_contracts.limits.{short}", lambda *path: free if path else 1e8)
    table, settings = LoadTable.of_paths([STRAIGHT]), SolverSettings(linear="fft")
    with pytest.raises(InputError, match=f"GB of {unit}"):
        solve_table(composite, table, tmp_path / "solved.h5", settings)
    assert not list(tmp_path.iterdir())


def test_a_dask_worker_solves_an_image(tmp_path):
    distributed = pytest.importorskip("distributed")
    from rve_fem import Workers

    composite, table = image(ball((4, 5, 6)), SOFT, STIFF), LoadTable.of_paths([STRAIGHT[:2]])
    settings = SolverSettings(linear="fft")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        there = solve_table(composite, table, tmp_path / "a.h5", settings, workers=Workers(client))
    here = solve_table(composite, table, tmp_path / "b.h5", settings)
    assert np.array_equal(there.mean_tangent, here.mean_tangent)
