"""What a run says of buckling, the range that ends there, and the datasheet."""

import json
import re
from datetime import date
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from scipy.spatial.transform import Rotation

import homogenize
from equino.metrics.standard_tests import standard_tests
from equino.report import sheet_figures
from equino_core.loads.stable import stable_region
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import log_strain
from tests.programs import program

SHEET = {
    "cell": {"kind": "square-fibres", "plane": True, "fraction": 0.5939, "element_size": 0.07},
    "phases": {"matrix": {"law": "neo-hooke", "E": 1.0, "nu": 0.3}, "fibre": {"law": "void"}},
    "loads": {"stretch": [0.94, 1.1], "volume": [0.94, 1.1], "snapshot_paths": 6, "test_paths": 3},
    "model": {"modes": 60, "degree": 4, "unsupervised_paths": 260},
    "solver": {"workers": 1},
}


def run_sheet(folder, write_study, command, code=0, **changes):
    write_study(folder / "s.toml", SHEET, **changes)
    printed = command("equino run s.toml -o out", folder, code).output
    metrics = json.loads((folder / "out/metrics.json").read_text())
    return printed, metrics, homogenize.load(folder / "out/model.h5", outside="ignore")


def test_by_default_a_run_finds_the_pattern_and_ends_the_range_there(
    tmp_path, write_study, command
):
    printed, metrics, model = run_sheet(tmp_path, write_study, command, 3)
    assert "Buckling: first in equibiaxial compression along X₁ and X₂" in printed
    first = {each["load"]: each for each in metrics["stability"]["onsets"]}
    assert 0.96 < first["uniaxial compression along X₁"]["stretch"][0][0] < 0.97
    assert "range has shrunk" in printed and "Narrow loads.stretch" in printed
    assert metrics["stability"]["onsets"][0]["kind"] == "wave"
    assert metrics["stability"]["inside_range"] is None
    law = model.hyperelastic()
    for axis in np.eye(3)[:2]:
        test = homogenize.curve(law, {"F11": 0.96}, axis, steps=4)
        reach = law.reach(test.in_cell_axes(test.F))
        assert reach[2] < 1 < reach[4]  # 0.98 and 0.96
    assert law.reach(homogenize.curve(law, {"F11": 1.09}).F).max() < 1
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert re.search(
        r'<img src="data:[^"]*" alt="The mode in equibiaxial compression[^"]*2 × 2', page
    )


def test_with_bloch_waves_the_range_ends_at_buckling_and_keeps_tension(
    tmp_path, write_study, command
):
    printed, metrics, model = run_sheet(
        tmp_path, write_study, command, solver={"stability": "bloch"}
    )
    assert "Warning" not in printed
    assert metrics["test"]["in_range"]["eps_P_worst"] < 1
    law = model.hyperelastic()
    for axis in np.eye(3)[:2]:
        test = homogenize.curve(law, {"F11": 0.96}, axis, steps=4)
        reach = law.reach(test.in_cell_axes(test.F))
        assert reach[2] < 1 < reach[4]  # 0.98 and 0.96
        assert law.reach(np.eye(3) + 0.09 * np.outer(axis, axis)) < 1
    assert law.reach(homogenize.curve(law, {"F11": 1.09}).F).max() < 1
    assert (law.ellipticity(model.training.survey[:300]) > 0).all()
    again = command("equino run s.toml -o out", tmp_path).stdout
    assert "Time: 0 s" in again


def stiffness(axial=0.0):
    trace = np.array([1.0, 1, 1, 0, 0, 0])
    return CellModuli(np.eye(6) + np.outer(trace, trace) + np.diag([0, 0, axial, 0, 0, 0]))


def test_a_limit_holds_in_the_orientations_in_which_the_cell_looks_alike():
    limit, turn = np.diag([0.9, 1.03, 1.0]), Rotation.from_euler("z", 0.6).as_matrix()
    along_fibres = np.diag([1.0, 1.03, 0.9])
    for moduli, everywhere in ((stiffness(), True), (stiffness(axial=5), False)):
        normal = moduli.stiffness @ [-1, 0.4, 0, 0, 0, 0]  # tension across it hastens buckling
        normal /= normal @ log_strain(limit)
        region = stable_region(limit[None], normal[None], moduli)
        assert region.reach(log_strain(np.array([limit, turn @ limit @ turn.T]))) == pytest.approx(
            1, abs=0.02
        )
        assert (region.reach(log_strain(along_fibres)) > 0.99) == everywhere
        stresses = np.random.default_rng(0).uniform(size=(50, 6)) * [1, 1, 1, 0, 0, 0]
        assert region.reach(np.linalg.solve(moduli.stiffness, stresses.T).T).max() < 1e-9


def test_a_limit_whose_linearized_stress_is_all_tension_leaves_other_tension_alone():
    moduli, limit = stiffness(axial=5), np.diag([1.0, 1.3, 1.3])
    normal = moduli.stiffness @ [-3, 2.5, 0, 0, 0, 0]
    region = stable_region(limit[None], normal[None] / (normal @ log_strain(limit)), moduli)
    uniaxial = np.linalg.solve(moduli.stiffness, [0, 1, 0, 0, 0, 0])
    assert region.reach(log_strain(limit)) == pytest.approx(1)
    assert region.reach(0.4 * uniaxial / uniaxial[1]) < 1


def rubber_that_buckles(local=None):
    """Return a rubber's stable region, its buckling limit, and that limit turned by 90°.

    The normal of the limit is a deviator, as finite elements find.
    """
    trace = np.array([1.0, 1, 1, 0, 0, 0])
    moduli = CellModuli(np.diag([1.0, 1, 2, 1, 1, 1]) + 5000 * np.outer(trace, trace))
    limit, turned = np.diag([0.9, 1 / 0.9, 1]), np.diag([1 / 0.9, 0.9, 1])
    normal = np.array([-1, 0.7, 0.3, 0, 0, 0])
    normal /= normal @ log_strain(limit)
    return stable_region(limit[None], normal[None], moduli, local=local), limit, turned


@pytest.mark.parametrize("J", [1 - 3e-4, 1, 1 + 3e-4])
def test_no_pressure_moves_the_limit_of_a_cell_that_keeps_its_volume(J):
    region, *limits = rubber_that_buckles()
    assert region.reach(log_strain(np.cbrt(J) * np.array(limits))) == pytest.approx(1, abs=0.02)


def test_the_limit_of_one_spot_is_not_repeated():
    region, *limits = rubber_that_buckles(local=np.array([True]))
    assert region.reach(log_strain(np.array(limits))) == pytest.approx([1, 0])


def test_stiff_fibres_that_buckle_bound_their_own_tension():
    region = stable_region(
        np.diag([1.3, 1 / 1.3 / 0.998, 0.998])[None], np.full((1, 6), np.nan), stiffness(500), True
    )
    states = [np.diag([1 / 0.998, 1, 0.998]), np.diag([1.6, 1 / 1.6 / 1.001, 1.001])]
    assert region.reach(log_strain(np.array(states))) == pytest.approx([1, 0])


@pytest.mark.parametrize("recipe", ["default", "rubber"])
def test_the_curves_span_the_range_and_no_labels_overprint(runs, recipe):
    model = homogenize.load(runs(recipe).out / "model.h5", outside="ignore")
    tests = standard_tests(model.hyperelastic(), model.stored.cell_moduli)
    assert model.reach([test.states[-1] for test in tests]) == pytest.approx(0.995, abs=0.005)
    assert 0 < runs(recipe).metrics["curves"]["law_stress_worst"] < 5

    figure = sheet_figures.curves(tests)
    boxes, draw = [], Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text():
            boxes.append(text.get_window_extent(renderer))
        draw(text, renderer)

    FigureCanvasAgg(figure).draw()
    figure.set_layout_engine("none")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        figure.canvas.draw()
    assert len(boxes) > 30
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_the_datasheet_in_a_browser(default):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((default.out / "report.html").as_uri())
        sections = page.eval_on_selector_all("main > *", "all => all.map(each => each.id)")
        assert " ".join(sections) == "verdict cell moduli curves range stability error warnings use"
        young = homogenize.elastic_constants(homogenize.load(default.out / "model.h5"))["E3"]
        assert f"{young:.4g}" in page.inner_text("#moduli")
        assert date.fromisoformat(page.inner_text("#made").split()[2]) <= date.today()
        assert not page.locator("#errors").is_visible()
        assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 4
        page.click("summary")
        assert page.locator("#errors").is_visible()
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
