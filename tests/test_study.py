"""The published study in its quick form, and the reports in a real browser."""

import csv
import os
import shutil
from functools import partial

import numpy as np
import pytest

import homogenize
from equino.paper import plan
from equino.paper.measures import papers_tangent
from rve_contracts.frontend.timing import best_of
from rve_mechanics.tensors import green_strain
from tests.comparison import relative_error

SOME = {
    "matched-random-in-20-1x16", "matched-random-in-20-2x64", "matched-random-in-20-2x64-q15",
    "matched-random-in-20-default", "matched-random-out-20-2x64", "full-random-in-20-2x64",
}  # fmt: skip
ROWS = plan.all_rows()


@pytest.fixture(scope="module")
def study(tmp_path_factory, command):
    """One row of each kind."""
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "CELLS", ("random",))
        patch.setitem(plan._COARSE, "random", {"count": 1, "element_size": 0.35})
        patch.setattr("equino_core.recipes.paper.timing._seconds", partial(best_of, seconds=0.05))
        patch.setattr(plan, "all_rows", lambda: [row for row in ROWS if row.name in SOME])
        command("equino reproduce --quick --out .", folder)
        yield folder


def table(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def test_the_plan_has_every_published_row():
    assert len(plan.published()) == 28
    assert set(plan.published()) < set(ROWS)


def test_a_published_row_has_every_column(study):
    rows = table(study / "matched.csv")
    assert len(rows) == 3
    for row in rows:
        assert all(row.values())
        assert float(row["eps_P_projection"]) <= float(row["eps_P"])
        assert min(float(row["s_qdeim"]), float(row["s_hom"])) > 1
    assert len(table(study / "full.csv")) == 1
    assert len({row["q"] for row in table(study / "sweep.csv")}) == 2
    assert max(float(row["eps_P"]) for row in table(study / "default.csv")) < 2


def test_it_resumes_with_only_the_missing_row(study, command):
    before, lost = table(study / "matched.csv"), "matched-random-in-20-1x16"
    (study / f"rows/{lost}.json").unlink()
    log = command("equino reproduce --quick --out .", study).stderr
    assert [line.split()[-1] for line in log.splitlines() if line.startswith("Row")] == [lost]
    assert "to solve" not in log
    assert [r["eps_P"] for r in table(study / "matched.csv")] == [r["eps_P"] for r in before]


def test_the_papers_tangent_differentiates_through_the_strain_alone(study):
    net = homogenize.load(study / f"random/model-{plan.featured('random').name}.h5").net
    U, dF = np.diag([1.1, 0.95, 1.0])[None], np.random.default_rng(0).normal(size=(3, 3))
    slope = (net(green_strain(U + 1e-6 * dF)) - net(green_strain(U - 1e-6 * dF))) / 2e-6
    assert relative_error(np.tensordot(papers_tangent(net, U), dF).ravel(), slope) < 1e-7


def test_the_report_in_a_browser(study):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((study / "report.html").as_uri())
        widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
        assert len(widths) == 8
        assert min(widths) > 500
        assert (
            page.locator("#matched .measured").count()
            == page.locator("#matched .published").count()
            == 3
        )
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
