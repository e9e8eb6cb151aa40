"""Mixed elements: against exact solutions, an independent solver, and ever stiffer volumes."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import rve_mesh
from rve_contracts import InputError
from rve_contracts.composite import compose
from rve_contracts.study import parse_study
from rve_fem import CellSolver
from tests.comparison import relative_error
from tests.grids import grid, solid_grid

SHEAR = np.array([[1.25, 0.2, 0.1], [0, 0.8, 0.05], [0, 0, 1]])  # it keeps the volume


def rubber(bulk=1e5, tag=1):
    return {"law": "mooney-rivlin", "C10": 0.5, "C01": 0, "D1": 2 / bulk, "tags": [tag]}


def filled(mesh, bulk=1e5, contrast=30, **solver):
    filler = {"law": "neo-hooke", "shear": contrast, "nu": 0.3, "tags": [2]}
    study = parse_study({"phases": {"matrix": rubber(bulk), "filler": filler}, "solver": solver})
    return compose(study, rve_mesh.periodic_cell(mesh, interpolate=True))


def mesh_of(kind, count):
    """A square fibre. In hexahedra it is one layer; in tetrahedra, a round one."""
    x = (np.arange(count) + 0.5) / count
    image = 1 + np.outer((x > 0.25) & (x < 0.75), x < 0.5)
    if kind == "hexahedron":
        return rve_mesh.voxel_mesh(image[..., None], [1 / count] * 3)
    if kind.startswith(("hexahedron", "wedge")):
        return solid_grid(kind, image[..., None])
    if kind == "tetra10":
        return rve_mesh.generate("square-fibres", fraction=0.25, element_size=1.5 / count).mesh
    return grid(kind, image)


def deviator(path):
    kirchhoff = path.mean_stress @ path.load.mT
    return kirchhoff - np.einsum("nii,jk->njk", kirchhoff, np.eye(3)) / 3


def shear_modulus(cell, *how):
    A = CellSolver(cell, *how).solve(np.eye(3)).mean_tangent[0]
    return (A[0, 0, 0, 0] + A[1, 1, 1, 1] - 2 * A[0, 0, 1, 1]) / 4


KINDS = [
    "triangle6",
    "quad",
    "quad8",
    "quad9",
    "hexahedron",
    "tetra10",
    "hexahedron20+wedge15",
    "hexahedron27+wedge18",
]


@pytest.mark.parametrize("kind", KINDS)
def test_the_bulk_modulus_changes_neither_convergence_nor_iterations(kind):
    changes, iterations = [], []
    for bulk in (100, 1e5):
        coarse, fine = (
            CellSolver(filled(mesh_of(kind, count), bulk), "portable").solve(SHEAR)
            for count in (8, 16)
        )
        changes.append(relative_error(deviator(coarse), deviator(fine)))
        iterations.append(fine.iterations[0])
    assert changes[1] < min(1.25 * changes[0], 0.1)
    assert iterations[1] <= 1.5 * iterations[0]


@pytest.mark.parametrize("kind", KINDS)
def test_backends_and_linear_solvers_agree(kind, backend):
    cell = filled(mesh_of(kind, 4 if kind == "tetra10" else 8))
    expected = CellSolver(cell, "portable", "direct").solve(SHEAR)
    found = CellSolver(cell, backend, "multigrid").solve(SHEAR)
    assert relative_error(found.mean_stress, expected.mean_stress) < 1e-6
    assert relative_error(found.mean_tangent, expected.mean_tangent) < 1e-8


def test_the_tangent_and_the_stress_are_derivatives():
    image = np.array([[1, 1, 2], [1, 2, 2], [1, 1, 1]])
    solver = CellSolver(filled(grid("quad", image, 0.05), 5000))
    step = 1e-6 * np.random.default_rng(0).normal(size=(3, 3))
    at, more, less = (solver.solve(SHEAR + sign * step) for sign in (0, 1, -1))
    change = np.einsum("ijkl,kl->ij", at.mean_tangent[0], step)
    assert relative_error((more.mean_stress - less.mean_stress)[0] / 2, change) < 1e-6
    work = np.vdot(at.mean_stress, step)
    assert (more.energy - less.energy)[0] / 2 == pytest.approx(work, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS[:4])
def test_the_patch_test_with_sides_that_do_not_match(kind):
    study = parse_study({"phases": {"matrix": rubber()}})
    mesh = grid(kind, np.ones((4, 4)), distortion=0.06, skew=0.2)
    cell, F = compose(study, rve_mesh.periodic_cell(mesh, interpolate=True)), 1.00001 * SHEAR
    found = CellSolver(cell, "portable").solve(F).mean_stress[0]
    assert relative_error(found, study.materials["matrix"].stress(F)) < 1e-8


def test_voxels_round_a_stiff_fibre_lock_only_without_a_pressure(caplog):
    """2.90 is the modulus on subdivided pixels, by an independent solver."""
    x = (np.arange(24) + 0.5) / 24 - 0.5
    image = 1 + (np.hypot(*np.meshgrid(x, x)) < 0.31)
    mesh = rve_mesh.voxel_mesh(np.dstack([image] * 2), [1, 1, 1])
    assert shear_modulus(filled(mesh, 5000, 1000)) == pytest.approx(2.90, rel=0.05)
    assert "lock" not in caplog.text
    assert shear_modulus(filled(mesh, 5000, 1000, formulation="displacement")) > 40
    assert "phases.matrix has nu = 0.4999" in caplog.text


def test_the_reference_plane_cell(composite, reference_cells, backend):
    folder, _ = reference_cells
    case = json.loads((folder / "plane.json").read_text())["rubber"]
    cell = composite({"file": str(folder / "plane.msh")}, case["phases"])
    F, expected = np.array(case["load"]), np.array(case["mean_stress"])
    found = CellSolver(cell, backend).solve(F)
    errors = np.linalg.norm((found.mean_stress - expected) @ F.mT, axis=(1, 2))
    assert errors.max() / np.linalg.norm(deviator(found), axis=(1, 2)).max() < 0.01


def test_a_void_grows_as_in_hashins_hollow_sphere(composite):
    """The formula is exact for a shell, and close for a cube."""
    f, J = 0.05, np.array([1.01, 1.05, 1.1])
    keys = {"kind": "random-spheres", "fraction": f, "count": 1, "element_size": 0.2}
    cell = composite(keys, {"matrix": rubber(), "inclusion": {"law": "void"}})
    found = CellSolver(cell, "portable").solve(np.cbrt(J)[:, None, None] * np.eye(3)).energy
    shell = (2 * J - 1) / np.cbrt(J) - (2 * J + f - 2) * np.cbrt(f / (J + f - 1)) - (1 - f)
    assert found == pytest.approx(1.5 * shell, rel=0.05)


def test_rigid_spheres_stiffen_rubber_as_the_differential_scheme_says():
    """The mean over the five shears, for a cubic array is not isotropic."""
    mesh = rve_mesh.generate("random-spheres", fraction=0.1, count=1, element_size=0.2).mesh
    A = CellSolver(filled(mesh, contrast=1e4), "portable").solve(np.eye(3)).mean_tangent[0]
    modulus = (np.einsum("ijij", A) - np.einsum("iijj", A) / 3) / 10
    assert modulus == pytest.approx(0.9**-2.5, rel=0.03)


def test_an_incompressible_laminate_loses_ellipticity_where_it_should(composite):
    stiff = rubber(1e6, 2) | {"C10": 5}
    keys = {"kind": "laminate", "fraction": 0.2, "plane": True}
    solver = CellSolver(composite(keys, {"matrix": rubber(), "fibre": stiff}), "portable")

    def resistance_to_kinking(stretch):
        return solver.solve(np.diag([1 / stretch, stretch, 1])).mean_tangent[0, 0, 1, 0, 1]

    harmonic, arithmetic = 1 / (0.8 + 0.2 / 10), 0.8 + 0.2 * 10
    expected = (1 - harmonic / arithmetic) ** 0.25
    assert brentq(resistance_to_kinking, 0.85, 0.95, xtol=1e-6) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("linear", ["direct", "multigrid"])
def test_a_grid_of_rubber_buckles_at_the_same_strain_for_any_bulk_modulus(
    composite, tmp_path, linear
):
    bars = np.arange(40) % 20 < 4
    np.save(tmp_path / "grid.npy", (bars | bars[:, None]).astype(int))
    limits = []
    for bulk, method in ((200, "direct"), (1e5, linear)):
        phases = {"bars": rubber(bulk), "holes": {"law": "void", "tags": [0]}}
        cell = composite({"file": str(tmp_path / "grid.npy")}, phases)
        path = CellSolver(cell, "portable", method).solve(np.diag([0.85, 0.85, 1]), ())
        assert "unstable" in path.failure
        limits.append(1 - path.limit[0, 0])
    assert 0.01 < limits[0] < 0.1
    assert limits[1] == pytest.approx(limits[0], rel=0.15)


def test_only_phases_that_need_a_pressure_get_one():
    mesh = mesh_of("quad", 4)
    assert filled(mesh).mixed == (True, False)
    assert filled(mesh, bulk=4).mixed == (False, False)
    assert filled(mesh, bulk=4, formulation="mixed").mixed == (True, True)


def test_linear_triangles_are_raised_unless_order_forbids_it(composite, tmp_path, caplog):
    import meshio

    mesh = mesh_of("triangle", 4)
    stored = meshio.Mesh(mesh.nodes, {"triangle": mesh.elements}, cell_data={"phase": [mesh.tags]})
    stored.write(file := str(tmp_path / "linear.vtu"))
    phases = {"matrix": rubber(), "filler": rubber(tag=2) | {"C10": 9}}
    with caplog.at_level("INFO"):
        assert composite({"file": file}, phases).cell.mesh.element.name == "triangle6"
    assert "quadratic" in caplog.text
    assert "too stiff" not in caplog.text
    assert composite({"file": file, "order": 1}, phases).cell.mesh.element.name == "triangle"
    assert "too stiff" in caplog.text
    with pytest.raises(InputError, match=r"cell\.order = 2"):
        filled(mesh, formulation="mixed")
