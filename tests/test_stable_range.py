"""The range ends where the material buckles, and keeps nearly all that is stable."""

import json
from dataclasses import replace

import numpy as np
import pytest

import homogenize
from equino.cli import EXAMPLES
from equino_core import short_of_histories
from equino_core.members.law import MeanStresses, cuts_at_errors
from rve_contracts.material import Material as Phase
from rve_contracts.solved import read_solved
from rve_fem import CellSolver
from rve_mechanics.acoustic import least_acoustic_eigenvalue
from rve_mechanics.tensors import log_strain
from rve_reduced.rays import paths_along, to_boundary
from rve_reduced.region import UNBOUNDED_REGION, Region
from rve_reduced.stability.search import Material, find_cuts
from tests.comparison import relative_error

BOX = Region(np.array([[0, 0, 2.5], [-2.5, 0, 0]]), np.zeros((0, 6)))


def shortened_along(axes, limit):
    """A material that buckles where a line along one of the `axes` is shorter than the `limit`."""

    def bands(paths):
        lengths = np.linalg.norm(paths @ axes.T, axis=-2)
        return np.concatenate(
            [lengths.min(-1, keepdims=True) - limit, axes[lengths.argmin(-1)]], -1
        )

    return Material(bands, np.eye(6), rays=800)


@pytest.mark.parametrize(
    ("axes", "limit"),
    [(np.eye(3)[2:], 0.8), (np.eye(3)[2:], 0.997), (np.eye(3)[:2], 0.8), ([[0.6, 0, 0.8]], 0.85)],
    ids=["fibres", "stiff fibres", "two families", "oblique"],
)
def test_the_cuts_follow_a_known_limit(axes, limit):
    material = shortened_along(np.array(axes), limit)
    rays = to_boundary(BOX, np.random.default_rng(5).normal(size=(1500, 6)))
    states = paths_along(rays, 2).reshape(-1, 1, 3, 3)
    margin = material.bands(states)[:, 0, 0]
    kept = find_cuts(BOX, material).reach(log_strain(states[:, 0])) <= 1
    assert (margin <= 0).mean() > 0.02
    assert margin[kept].min() > -0.02 * (1 - limit)
    assert kept[margin > 0].mean() > 0.95


def test_a_stable_material_keeps_its_whole_range():
    assert find_cuts(BOX, shortened_along(np.eye(3), 0.5)) is UNBOUNDED_REGION


def test_the_first_example_ends_at_buckling_without_a_warning(tmp_path, command):
    result = command("equino run --example quick -o out", tmp_path)
    assert "Warning" not in result.output and "Fit for use inside its range, where" in result.stdout
    model = homogenize.load(tmp_path / "out/model.h5", "ignore")
    law, solver = model.hyperelastic(), CellSolver(model.stored.composite)
    assert not model.warnings
    test = homogenize.curve(law, {"F11": 0.76}, [0, 0, 1], steps=24)
    F = test.in_cell_axes(test.F)
    last = np.flatnonzero(law.reach(F) <= 1)[-1]
    margins = least_acoustic_eigenvalue(solver.solve(F[[last, last + 5]]).mean_tangent)
    assert margins[0] > 0 > margins[1]

    states = model.stored.read("training/load")[4::5]
    stable, inside = law.ellipticity(states) > 0, law.reach(states) <= 1
    assert stable[inside].all() and inside[stable].mean() > 0.98 and not stable.all()
    with pytest.raises(homogenize.RangeError):  # in the compiled kernel too
        homogenize.load(model.path, "error").stress(np.tile(F[-1], (100_001, 1, 1)))

    # The same range is an error once the user asks for it, and no stage is run again for that.
    study = EXAMPLES["quick"].read_text("utf-8").replace("# stretch =", "stretch =")
    (tmp_path / "quick.toml").write_text(study, "utf-8")
    assert "Narrow loads.stretch" in command("equino run quick.toml -o out", tmp_path, 3).stderr
    assert "train" in json.loads((tmp_path / "out/metrics.json").read_text())["reused"]
    assert relative_error(homogenize.load(model.path).reach(F), law.reach(F)) < 1e-9


def test_paths_that_buckle_in_the_default_range_are_a_finding(tmp_path, write_study, command):
    cell = {
        "kind": "square-fibres",
        "plane": True,
        "fraction": 0.55,
        "count": 4,
        "element_size": 0.2,
    }
    loads = {"principal": None, "snapshot_paths": 8, "test_paths": 0, "increments": 3}
    phases = {"fibre": {"law": "void"}}
    write_study(tmp_path / "s.toml", cell=cell, phases=phases, loads=loads, model={"modes": 80})
    printed = command("equino run s.toml -o out", tmp_path).stdout
    model, solved = (
        homogenize.load(tmp_path / "out/model.h5"),
        read_solved(tmp_path / "out/snapshots.h5"),
    )
    assert solved.onsets() and "Narrow loads." not in printed
    assert (model.reach(solved.load[~solved.converged]) > 1).all()
    assert not any("unstable" in line for line in model.warnings)


def test_a_cell_that_yields_is_cut_only_round_the_load_at_which_it_gave_way():
    limit, turned = np.diag([1.02, 1 / 1.02, 1]), np.diag([1, 1.02, 1 / 1.02])
    resin = Phase("von-mises", {"E": 3000, "nu": 0.35, "yield_stress": 60})
    gum = Phase("neo-hooke", {"E": 3, "nu": 0.35, "maxwell": [[1, 1]]})
    strains = log_strain(np.array([limit, limit @ limit, turned]))
    assert short_of_histories(limit[None], [resin]).reach(strains) == pytest.approx([1, 2, 0])
    assert short_of_histories(limit[None], [gum]).reach(strains) == pytest.approx([1, 2, 1])


def test_the_recipe_paper_keeps_the_published_range(runs):
    stored = homogenize.load(runs("paper").out / "model.h5").stored
    assert stored.cuts.cones is None and not len(stored.cuts.planes)


def test_the_relaxed_response_ends_the_range_of_a_viscous_cell(runs, command, tmp_path):
    model = homogenize.load(runs("viscous").out / "model.h5", "ignore")
    trained, solver = model.stored.trained_region, CellSolver(model.stored.composite)
    ray = to_boundary(model.region, np.array([[0.5, 0.5, -1, 0, 0, 0]]))
    inside, beyond = paths_along(np.vstack([ray, 1.15 * ray]), 1)[:, 0]
    assert trained.reach(log_strain(beyond)) < 1 < model.reach(beyond)

    def margin(F, time):
        return least_acoustic_eigenvalue(solver.solve(F, time=[time]).mean_tangent[0])

    assert margin(inside, 1e6) > 0 > margin(beyond, 1e6) and margin(beyond, 0.0) > 0
    command(f"homogenize export {model.path} --to model -o small", tmp_path)
    assert homogenize.load(tmp_path / "small/model.h5").reach(beyond) == model.reach(beyond)


def test_each_member_of_a_family_has_its_own_limit(runs):
    family = homogenize.load(runs("family").out / "model.h5", "error")
    soft, stiff = (family.at({"matrix.nu": 0.4, "fibre.E": E}) for E in (3, 30))
    F = np.diag([1.05, 1.05, 0.88])
    assert (
        least_acoustic_eigenvalue(
            CellSolver(stiff.stored.composite.at([0.4, 30])).solve(F).mean_tangent[0]
        )
        < 0
    )
    soft.stress(F)
    with pytest.raises(homogenize.RangeError, match="buckles"):  # before its law is made
        stiff.stress(F)
    assert stiff.reach(F) > 1 > stiff.reach(np.diag([1.02, 1.02, 0.95]))
    with pytest.raises(homogenize.RangeError):
        stiff.hyperelastic().stress(F)


def test_a_members_range_ends_before_its_law_is_wrong(default):
    law = homogenize.load(default.out / "model.h5", "ignore").hyperelastic()
    U = paths_along(to_boundary(law.region, np.random.default_rng(0).normal(size=(300, 6))), 3)
    U = U.reshape(-1, 3, 3)
    wrong = U[:, 0, 0] > 1.15
    known = MeanStresses(U, law.stress(U))
    assert cuts_at_errors(law, known) is UNBOUNDED_REGION
    cuts = cuts_at_errors(law, replace(known, P=known.P * (1 + 0.2 * wrong[:, None, None])))
    kept = cuts.reach(log_strain(U)) <= 1
    assert wrong.any() and not kept[wrong].any() and kept[~wrong].mean() > 0.9
