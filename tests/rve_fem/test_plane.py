"""Plane cells: against slabs, exact solutions and an independent solver."""

import json

import meshio
import numpy as np
import pytest

import rve_mesh
from rve_contracts.composite import compose
from rve_contracts.study import SolverSettings, parse_study
from rve_contracts.tables import LoadTable
from rve_fem import CellSolver, solve_table
from rve_fem.running import workers
from rve_fem.running.jobs import solve_in_threads
from tests.comparison import relative_error
from tests.grids import grid

LOAD = np.array([[1.15, 0.1, -0.12], [0.02, 0.92, 0.15], [0.08, -0.05, 1.06]])
KINDS = ["triangle", "triangle6", "quad", "quad8", "quad9"]


@pytest.fixture(scope="module")
def solve(phases):
    tagged = {name: keys | {"tags": [k]} for k, (name, keys) in enumerate(phases.items(), 1)}

    def run(mesh, backend="portable", linear="direct", interpolate=False):
        study = parse_study({"phases": dict(list(tagged.items())[: mesh.tags.max()])})
        composite = compose(study, rve_mesh.periodic_cell(mesh, interpolate=interpolate))
        return CellSolver(composite, backend, linear).solve(LOAD), composite

    return run


def square_fibre(count):
    x = (np.arange(count) + 0.5) / count
    return 1 + np.outer((x > 0.25) & (x < 0.75), x < 0.5)


def test_pixels_give_what_one_layer_of_voxels_gives(solve, backend):
    image = square_fibre(8)
    plane, composite = solve(rve_mesh.voxel_mesh(image, [1, 2]), backend)
    slab, _ = solve(rve_mesh.voxel_mesh(image[..., None], [1, 2, 3]))
    assert relative_error(plane.mean_stress, slab.mean_stress) < 1e-9
    assert relative_error(plane.mean_tangent, slab.mean_tangent) < 1e-9
    assert relative_error(plane.energy, slab.energy) < 1e-9
    assert composite.quadrature.points.shape == (256, 3)
    assert not composite.quadrature.points[:, 2].any()


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_converges_to_one_answer_on_both_backends(solve, backend, kind):
    fine, _ = solve(grid("quad9", square_fibre(32)))
    errors = []
    for count in (4, 16):
        mesh = grid(kind, square_fibre(count))
        errors.append(relative_error(solve(mesh, backend)[0].mean_stress, fine.mean_stress))
    assert errors[1] < errors[0] / 4
    assert errors[1] < (2e-3 if kind[-1].isdigit() else 3e-2)
    mesh = grid(kind, square_fibre(4), distortion=0.06)
    found, expected = solve(mesh, backend)[0], solve(mesh, linear="multigrid")[0]
    assert relative_error(found.mean_stress, expected.mean_stress) < 1e-9
    assert relative_error(found.mean_tangent, expected.mean_tangent) < 1e-8


@pytest.mark.parametrize("kind", KINDS)
def test_the_patch_test_with_sides_that_do_not_match(solve, backend, kind):
    mesh = grid(kind, np.ones((4, 4)), distortion=0.06, skew=0.2)
    path, composite = solve(mesh, backend, interpolate=True)
    assert len(composite.cell.constraints) == 2
    assert relative_error(path.mean_stress[0], composite.materials["matrix"].stress(LOAD)) < 1e-10
    assert np.abs(path.fluctuation).max() < 1e-10


@pytest.mark.parametrize(
    ("cell", "within"),
    [
        ({"kind": "laminate", "fraction": 0.3}, 1e-9),
        ({"kind": "laminate", "fraction": 0.3, "normal": 2, "count": 2}, 1e-9),
        ({"kind": "hexagonal-fibres", "fraction": 0.3, "element_size": 0.12}, 1e-3),
        ({"kind": "random-fibres", "fraction": 0.26, "count": 3, "element_size": 0.07}, 1e-3),
    ],
)
def test_a_generated_cell_agrees_with_its_slab(composite, cell, within):
    """Quadratic tetrahedra hold the fields of their triangles, and a few that vary along X₃."""
    plane, slab = (composite(cell | {"plane": plane}) for plane in (True, False))
    assert plane.cell.mesh.element.name == "triangle6"
    assert 3 * len(plane.phase) == len(slab.phase)
    found, expected = (CellSolver(c, "portable").solve(LOAD) for c in (plane, slab))
    assert relative_error(found.mean_stress, expected.mean_stress) < within
    assert relative_error(found.mean_tangent, expected.mean_tangent) < within


def test_the_reference_plane_cell(composite, reference_cells, backend):
    folder, _ = reference_cells
    case = json.loads((folder / "plane.json").read_text())["elastic"]
    cell = composite({"file": str(folder / "plane.msh"), "order": 2}, case["phases"])
    F, expected = np.array(case["load"]), np.array(case["mean_stress"])
    found = CellSolver(cell, backend).solve(F).mean_stress
    kirchhoff = expected @ F.mT
    deviator = kirchhoff - np.einsum("nii,jk->njk", kirchhoff, np.eye(3)) / 3
    error = np.linalg.norm((found - expected) @ F.mT, axis=(1, 2)).max()
    assert error / np.linalg.norm(deviator, axis=(1, 2)).max() < min(0.01, 1.5 * case["unrefined"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["gmsh22", "gmsh", "vtu", "xdmf", "abaqus"])
def test_a_2d_file_is_a_plane_cell(solve, tmp_path, kind, form):
    mesh = grid(kind, square_fibre(4), distortion=0.06)
    file = tmp_path / f"a.{ {'abaqus': 'inp', 'gmsh22': 'msh', 'gmsh': 'msh'}.get(form, form) }"
    if form == "abaqus":
        rows = [", ".join(map(str, [k, *x[:2]])) for k, x in enumerate(mesh.nodes.tolist(), 1)]
        for tag in (1, 2):
            rows.append(f"*Element, type=CPE{mesh.elements.shape[1]}H, elset=set{tag}")
            members = np.flatnonzero(mesh.tags == tag)
            rows += [", ".join(map(str, [k + 1, *mesh.elements[k] + 1])) for k in members]
        file.write_text("\n".join(["*Node", *rows]))
        if kind == "quad9":
            with pytest.raises(ValueError, match="CPE9H"):
                rve_mesh.read_mesh(file)
            return
    else:
        nodes = mesh.nodes[:, :2] if form == "xdmf" else np.add(mesh.nodes, [0, 0, 7])
        data = {"gmsh:physical": [mesh.tags], "gmsh:geometrical": [mesh.tags]}
        stored = meshio.Mesh(nodes, {kind: mesh.elements}, cell_data=data)
        stored.write(file, "gmsh22" if form == "gmsh" else form)
    if form == "gmsh":
        from rve_mesh.headless import gmsh_session

        with gmsh_session() as gmsh:
            gmsh.open(str(file))
            gmsh.write(str(file))
    read = rve_mesh.read_mesh(file)
    assert read.element.name == kind
    assert not read.nodes[:, 2].any()
    assert relative_error(solve(read)[0].mean_stress, solve(mesh)[0].mean_stress) < 1e-9


def test_threads_give_the_digits_of_one_solver(composite, backend, tmp_path, monkeypatch):
    cell = composite({"kind": "square-fibres", "fraction": 0.3, "plane": True})
    table = LoadTable.of_paths([[np.eye(3) + t * (LOAD - np.eye(3))] for t in (1, -0.5, 0.3, 0.7)])
    settings, calls = SolverSettings(backend=backend), []
    alone = solve_table(cell, table, tmp_path / "a.h5", settings)
    monkeypatch.setattr(workers, "_WORTH_A_PROCESS", 0)
    monkeypatch.setattr(workers, "processors", lambda: 2)
    spy = lambda *a: calls.append(a) or solve_in_threads(*a)  # noqa: E731
    monkeypatch.setattr(workers, "solve_in_threads", spy)
    threaded = solve_table(cell, table, tmp_path / "b.h5", settings)
    assert len(calls) == 1
    assert relative_error(threaded.mean_tangent, alone.mean_tangent) < 1e-13
    assert relative_error(threaded.fluctuation(3), alone.fluctuation(3)) < 1e-13
