"""The default recipe on unseen paths: on the two fibre cells, and on hard ones."""

import json
import shutil
from pathlib import Path
from typing import Any

import meshio
import numpy as np

import homogenize
import rve_mesh
from benchmarks.chain import CELLS
from benchmarks.timing import WRITTEN, run, show
from equino.cli import EXAMPLES
from equino.metrics.scoring import project, score
from equino.summary import warnings
from equino_core.loads.sampling import Sampler
from rve_contracts.solved import Solved, read_solved
from rve_contracts.study import LoadSettings
from rve_contracts.tables import LoadTable
from rve_fem import solve_table
from rve_mechanics.tensors import Floats, log_strain, stretch_of

HARD = sorted(Path(__file__).with_name("hard").glob("*.toml"))
VOIDS = Path(__file__).with_name("hard") / "voids.toml"
LIMITS = {10: (0.5, 3.0), 20: (0.081, 0.53)}
"""The mean and the worst ε_P, by the number of solved paths."""
_UNSEEN = Sampler(LoadSettings(test_paths=30, seed=3)).tests()


def solve_beside(out: Path, name: str, paths: Floats) -> Solved:
    return solve_table(
        read_solved(out / "snapshots.h5").composite, LoadTable.of_paths(paths), out / name,
        sensitive_paths=0, point_fields=False, store=out / ".paths",
    )  # fmt: skip


def errors_on(model: homogenize.Model, test: Solved) -> dict[str, Any]:
    return score(model, project(model, test)).summary()


def unseen(out: Path, solved_in: Path | None = None) -> None:
    """The model of a run on 30 paths. They are solved in its folder, unless in another's."""
    model, count = (
        homogenize.Model(out / "model.h5", "ignore"),
        read_solved(out / "snapshots.h5").paths,
    )
    test = solve_beside(solved_in or out, "unseen.h5", _UNSEEN)
    found, (mean, worst), most = errors_on(model, test), LIMITS[count], count == 20
    show(f"{out.name}, {count} solved and 30 unseen paths: ε_P", found["eps_P"], "%", most=mean)
    show("  ε_P of the worst state", found["eps_P_worst"], "%", most=worst)
    show("  ε_F", found["eps_F"], "%", most=0.06 * most)
    show("  NMAE of the mean stress", found["nmae_stress"], "%", most=0.01 * most)
    show("  NMAE of the mean tangent", found["nmae_tangent"], "%", most=0.02 * most)
    show("  estimates within a factor of 3", found["estimate_within_3"], "%", least=95)
    show("  states not reached", found["not_converged"])
    loads, true = test.load[test.converged], test.mean_stress[test.converged]
    modal, law = (np.abs(x.stress(loads) - true).mean() for x in (model, model.hyperelastic()))
    show("  error of the hyperelastic stress over that of the modal one", law / modal, most=1.5)
    for title, form in (("modal stress", model), ("hyperelastic law", model.hyperelastic())):
        difference = np.linalg.norm(form.stress(loads) - true, axis=(1, 2))
        percent = 100 * difference / np.linalg.norm(true, axis=(1, 2))
        show(f"  relative error of the mean stress, {title}", percent.mean(), "%")
        show("    of the worst state", percent.max(), "%")


def _fibre_cell(folder: Path, name: str) -> None:
    """A model from ten paths, that of the whole run, and the latter beyond its range."""
    whole, ten = folder / name, folder / f"{name}-10"
    text = EXAMPLES[name].read_text("utf-8").replace("test_paths = 5", "test_paths = 0")
    text = text.replace("# snapshot_paths = 20", "snapshot_paths = 10")
    (folder / "ten.toml").write_text(text, "utf-8")
    ten.mkdir(exist_ok=True)
    shutil.copy(whole / "snapshots.h5", ten)  # whose paths the run takes
    run("equino", "run", "ten.toml", "--out", ten, folder=folder)
    unseen(ten, solved_in=whole)
    unseen(whole)

    model = homogenize.Model(whole / "model.h5", outside="ignore")
    ends = log_strain(_UNSEEN[:, -1])
    rim = ends / model.stored.trained_region.reach(ends)[:, None]
    beyond = stretch_of(rim[:, None] * np.linspace(1.1, 1.5, 5)[:, None])
    found = errors_on(model, solve_beside(whole, "beyond.h5", beyond))
    show("  at a reach of 1.1 to 1.5: ε_P", found["eps_P"], "%")
    show("    of the worst state", found["eps_P_worst"], "%")
    show("    estimates within a factor of 3", found["estimate_within_3"], "%", least=95)
    show("    states not reached, of 150", found["not_converged"])


def fibre_cells(folder: Path) -> None:
    for name in CELLS:
        _fibre_cell(folder, name)


def _write_metres(file: Path) -> None:
    mesh = rve_mesh.generate("random-fibres", fraction=0.26, plane=True).mesh
    cells = [(mesh.element.name, mesh.elements)]
    meshio.write(file, meshio.Mesh(5e-5 * mesh.nodes, cells, cell_data={"phase": [mesh.tags]}))


def hard_cell(folder: Path, source: Path) -> None:
    """The default recipe, on ten paths that the run has not seen."""
    text = source.read_text("utf-8")
    shutil.copy(source, folder)
    if "metres.vtu" in text:
        _write_metres(folder / "metres.vtu")
    run("equino", "run", source.name, "--out", source.stem, folder=folder, codes=WRITTEN)
    out = folder / source.stem
    test = solve_beside(out, "unseen.h5", Sampler(LoadSettings(test_paths=10, seed=3)).tests())
    found = errors_on(homogenize.Model(out / "model.h5", outside="ignore"), test)
    title, whole = text.splitlines()[0].lstrip("# "), not found["outside_range"]
    show(f"{title}: ε_P", found["eps_P"], "%", most=1.0 * whole)
    show("  solved paths", read_solved(out / "snapshots.h5").paths, most=40)
    show("  ε_P of the worst state", found["eps_P_worst"], "%")
    show("  estimates within a factor of 3", found["estimate_within_3"], "%")
    show("  the law's deviatoric stress", found["law_deviatoric"], "%")
    show("    of the worst state", found["law_deviatoric_worst"], "%")
    metrics = json.loads((out / "metrics.json").read_text())
    show("  cut at buckling, of the range's paths", metrics["range"]["cut"], "%")
    if found["outside_range"] or found["not_converged"]:
        show("  states not reached, of 50", found["not_converged"])
        show("  states outside the trained range", found["outside_range"])
        show("  ε_P of those inside it", found["eps_P_in_range"], "%", most=1)
        show("    of the worst of those", found["in_range"]["eps_P_worst"], "%", most=5)
        show("  the law's stress inside it", found["in_range"]["law_stress"], "%")
        show("    of the worst of those", found["in_range"]["law_stress_worst"], "%")
    for line in warnings(metrics):
        print(f"  The run says: {line}", flush=True)


def hard_cells(folder: Path) -> None:
    for source in HARD:
        hard_cell(folder, source)
