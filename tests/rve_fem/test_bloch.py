"""Buckling of any wavelength, against other codes and against larger cells."""

from dataclasses import replace

import numpy as np
import pytest

import rve_mesh
from rve_contracts import InputError
from rve_contracts.composite import compose
from rve_contracts.study import SolverSettings, parse_study
from rve_contracts.tables import LoadTable
from rve_fem import CellSolver, Spot, solve_table, spot_check
from rve_mechanics.tensors import log_strain, stretch_of
from tests.cells import saved
from tests.grids import grid, solid_grid

HOLES = {"kind": "square-fibres", "fraction": np.pi / 4 * 0.8696**2, "plane": True}


def neo_hooke(E, nu=0.3):
    return {"law": "neo-hooke", "E": float(E), "nu": nu}


def with_free_sides(composite, axis, side, stretches):
    """States of plane strain, shortened along the `axis`, with no stress along the `side`."""
    solver, F, states = CellSolver(composite, "portable"), np.eye(3), []
    for stretch in stretches:
        F = F.copy()
        F[axis, axis] = stretch
        for _ in range(2):
            if (path := solver.solve(F, ())).converged[0]:
                F[side, side] -= path.mean_stress[0, side, side] / path.mean_tangent[0, *[side] * 4]
        states.append(F)
    return np.array(states)


def bloch(composite, loads, linear="auto"):
    return CellSolver(composite, "portable", linear, stability="bloch").solve(loads)


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize(
    ("fraction", "contrast", "stretch", "wave"),
    [(0.2, 10, 0.81275, None), (0.05, 10, 0.78915, 13.7), (0.02, 100, 0.95698, 19.2)],
)
def test_laminates_against_other_codes(composite, axis, fraction, contrast, stretch, wave):
    cell = {"kind": "laminate", "fraction": fraction, "plane": True, "element_size": 0.04}
    layers = composite(cell, {"matrix": neo_hooke(1), "fibre": neo_hooke(contrast)})
    stretches = 1 - (1 - stretch) * np.array([0.5, 0.9, 1.15])
    path = bloch(layers, with_free_sides(layers, axis, 0, stretches))
    assert path.converged.tolist() == [True, True, False]
    assert np.isnan(path.mean_stress[2]).all()
    assert path.sensitive.tolist() == [1]
    assert 1 - path.limit[axis, axis] == pytest.approx(1 - stretch, rel=0.02)
    assert (path.onset.kind == "long") == (wave is None)
    if wave and path.onset.kind == "wave":  # 19.2 is so near 6π that the cell's period may win
        assert abs(path.onset.wave[axis]) == pytest.approx(wave, rel=0.1)


@pytest.fixture(scope="module")
def sheet(composite):
    holes = composite(
        HOLES | {"element_size": 0.05}, {"matrix": neo_hooke(1), "fibre": {"law": "void"}}
    )
    return holes, with_free_sides(holes, 0, 1, [0.98, 0.965])


def test_a_sheet_of_holes_buckles_in_two_by_two_cells(sheet):
    assert CellSolver(sheet[0], "portable").solve(sheet[1]).converged.all()
    path = bloch(*sheet)
    assert 1 - path.limit[0, 0] == pytest.approx(0.02936, rel=0.02)
    assert path.failure == "the material buckles in a pattern of 2 × 2 cells"


def test_the_plane_of_an_onset_touches_the_limit_of_stability(sheet):
    onset = bloch(*sheet).onset
    for change in 0.004 * np.eye(6)[1:4]:
        strain = log_strain(onset.stretch) + change
        found = bloch(sheet[0], stretch_of(1.3 * strain / (onset.normal @ strain)))
        assert onset.normal @ log_strain(found.limit) == pytest.approx(1, abs=0.02)


def test_onsets_are_stored_and_a_spot_check_finds_the_same(sheet, tmp_path):
    table = LoadTable.of_paths([sheet[1], sheet[1][:1]])
    by_cell, by_bloch = (
        solve_table(
            sheet[0], table, tmp_path / f"{name}.h5", SolverSettings(stability=name), store=tmp_path
        )
        for name in ("cell", "bloch")
    )
    assert by_cell.converged.all()
    assert by_bloch.converged.tolist() == [True, False, True]
    assert "2 × 2" in by_bloch.failures()[0]
    assert list(by_bloch.onsets()) == [0]

    spot_check(spots := [Spot(by_cell, 1), Spot(by_cell, 2)])
    assert spots[0].onset.stretch == pytest.approx(by_bloch.limit[0], abs=5e-4)
    assert spots[1].waves > 10
    assert not spots[1].growing
    spot_check(spots := [Spot(by_cell, 2), Spot(by_cell, 1)], waves=1)
    assert [spot.waves for spot in spots] == [1, 1]


def frame(tmp_path, kind, copies, nu):
    """Stiff struts round a soft core, so many times along X₁ and X₂."""
    image = np.tile(np.pad(np.full((9, 9), 2), (0, 1), constant_values=1), (copies, copies))
    mesh = grid(kind, image) if "hexa" not in kind else solid_grid(kind, image[..., None])
    if mesh.dimension == 3:
        mesh.nodes[:, 2] *= 0.1 / copies
    file = tmp_path / f"{copies}.vtu"
    saved(mesh, file)
    phases = {"struts": neo_hooke(300) | {"tags": [1]}, "core": neo_hooke(1, nu) | {"tags": [2]}}
    study = parse_study({"cell": {"file": str(file)}, "phases": phases})
    return compose(study, rve_mesh.build_cell(study))


@pytest.mark.parametrize(
    ("kind", "nu", "beyond"),
    [("quad8", 0.3, 0.03), ("triangle6", 0.5, 0.03), ("hexahedron+wedge", 0.3, 0.07)],
)
def test_a_wave_of_two_cells_is_a_periodic_mode_of_the_doubled_cell(tmp_path, kind, nu, beyond):
    def load(strains):
        return np.array([np.diag([1 - t, 1 / (1 - t) if nu == 0.5 else 1, 1]) for t in strains])

    single, doubled = (CellSolver(frame(tmp_path, kind, n, nu), "portable") for n in (1, 2))
    waves = [np.pi * np.array(corner) for corner in ((1.0, 1, 0), (1.0, 0, 0), (0, 1.0, 0))]
    onset = single.onset_of(load([beyond / 2, beyond]), waves, 1e-3)
    around = load((1 - onset.stretch[0, 0]) * np.array([0.5, 0.99, 1.01]))
    unbuckled, found = single.solve(around), doubled.solve(around)
    assert unbuckled.converged.all()
    assert found.energy[1] == pytest.approx(unbuckled.energy[1], rel=1e-9)
    if found.converged[2]:  # round-off has led it on to the buckled branch
        assert found.energy[2] < (1 - 1e-6) * unbuckled.energy[2]
    else:
        assert found.onset.kind == "cell"
        assert found.onset.normal == pytest.approx(onset.normal, abs=0.03 * abs(onset.normal).max())


def test_only_a_mode_of_one_spot_is_local(sheet):
    composite, onset = sheet[0], replace(bloch(*sheet).onset, kind="cell")
    nodes = composite.cell.layout.nodes
    distance = np.linalg.norm(nodes - nodes.mean(axis=0), axis=1, keepdims=True)
    spot = replace(onset, mode=(distance == distance.min()) * np.array([1.0, 0, 0]))
    assert spot.is_local(composite.quadrature)
    assert not onset.is_local(composite.quadrature)


def test_a_pressure_makes_no_wave_grow(composite):
    cell = {"kind": "square-fibres", "fraction": 0.2, "plane": True, "element_size": 0.15}
    rubber = composite(cell, {"matrix": neo_hooke(1, 0.4999), "fibre": neo_hooke(1, 0.4999)})
    path = bloch(rubber, 0.995 * np.eye(3))
    assert path.converged.all()
    assert path.mean_stress[0, 0, 0] < -20


def test_shear_along_stiff_fibres_is_not_judged_by_the_steps_between(composite):
    cell = {"kind": "square-fibres", "fraction": 0.26, "plane": True, "element_size": 0.15}
    fibres = composite(cell, {"matrix": neo_hooke(1), "fibre": neo_hooke(1000)})
    F = np.eye(3)
    F[2, 0] = 0.6  # half-way, in log U, the fibres are 1 % shorter
    assert bloch(fibres, F).converged.all()
    assert not bloch(fibres, stretch_of(log_strain(F) / 2)).converged.any()


@pytest.mark.parametrize("without", ["factorization", "mkl"])
def test_the_onset_does_not_depend_on_the_linear_solver(sheet, monkeypatch, without):
    expected = bloch(*sheet).limit
    if without == "mkl":
        monkeypatch.setattr("rve_fem.linear.pardiso.library", lambda: None)
    found = bloch(*sheet, "direct" if without == "mkl" else "multigrid")
    assert found.limit == pytest.approx(expected, abs=1e-4)


def test_a_cell_too_large_to_factorize_is_refused_by_name(sheet, tmp_path, monkeypatch):
    monkeypatch.setattr("rve_fem.running.needs.bloch_memory", lambda *_: 1e15)
    with pytest.raises(InputError, match=r"solver\.stability = 'bloch'"):
        solve_table(
            sheet[0],
            LoadTable.of_paths([sheet[1]]),
            tmp_path / "s.h5",
            SolverSettings(stability="bloch"),
        )
