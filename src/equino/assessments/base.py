"""The assessment of any model, which needs nothing but the model protocol."""

from dataclasses import dataclass
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import homogenize
from equino.family.members import shown_member, solved_members
from equino.family.sweeps import across_ranges, constants_text, moduli_across
from equino.history.scoring import errors_in_range, mean_stress_scores, summarized
from equino.metrics.advice import unfollowed_warnings, unscored_warnings
from equino.metrics.mesh_error import estimate_mesh_error, with_mesh_error
from equino.metrics.periodicity_error import estimate_periodicity_error, with_periodicity_error
from equino.metrics.verdict import law_accuracy
from equino.report.cell_pictures import CellPictures
from equino.report.pages import TEMPLATES, write_page
from equino.stages import Stages
from rve_contracts.solved import Solved
from rve_mechanics.cell_moduli import CellModuli
from rve_reduced.region import Region


@dataclass(eq=False)
class Assessment:
    """The steps by which a run judges a trained model, in the order in which they are called.

    This class scores the mean stress along the test paths, and so suits any kind of model. The
    `Scorer` of a kind names a subclass, which overrides the steps that it can do better.

    Attributes:
        stages: the folder of the run, its clock, and the means to solve further paths.
        study: the study of this model. The run may have enlarged the user's own, `stages.given`.
        model: the model, which is silent about its range.
        snapshots: the solved paths that the model was built from.
        test: the solved paths that the model has not seen, if there are any.
        solved: the snapshots, and the test paths if there are any.
        shown: the material that the datasheet shows: the model, or one member of a family.
        template: the Jinja template of the report. It should extend "report.html", whose blocks
            are `curves`, `range`, `error`, `use`, `training` and `test_paths`.
    """

    stages: Stages
    model: homogenize.CellModel
    snapshots: Solved
    test: Solved | None

    template: ClassVar[Path] = TEMPLATES / "report.html"

    def __post_init__(self) -> None:
        self.study = self.stages.study
        self.solved = [self.snapshots, self.test] if self.test else [self.snapshots]
        self.shown = shown_member(self.model, self.snapshots)

    def store_cuts(self, cuts: Region, clearance: float = 1.0) -> None:
        """Store further bounds of the range in the model's file, and load the model again."""
        self.model.stored.set_cuts(cuts, clearance)
        self.model = homogenize.load(self.model.path, outside="ignore")

    def find_range(self) -> tuple[Region, Region]:
        """Return the trained range of the shown material, and the part in which it is stable."""
        return self.shown.model.region, self.shown.model.region

    def add_scores(self, metrics: dict[str, Any]) -> None:
        """Add `test` and `law` to the metrics, and whatever else this kind of model has.

        The verdict goes by `law`, which holds the `mean` and the `worst` error in percent, and the
        number of `states`. It is empty if nothing was measured.
        """
        members = solved_members(self.model, self.test)
        paths = [path for each in members for path in mean_stress_scores(each.model, each.solved)]
        metrics["test"] = summarized(paths, self.test) if self.test else {}
        metrics["law"] = law_accuracy(errors_in_range(paths), {})

    def family_metrics(self) -> dict[str, Any]:
        """Return `family` of the metrics, or nothing for a model of one material."""
        if not self.study.family:
            return {}
        family = {
            "ranges": {name: list(bounds) for name, bounds in self.model.parameters.items()},
            "shown": dict(self.shown.model.values),
            "moduli": moduli_across(self.model),
        }
        return {"family": family}

    def limited_by(self, tolerance: float) -> str:
        """Return what keeps the model from a smaller error estimate: "paths" or "nets"."""
        return "paths"

    def notes(self, metrics: dict[str, Any]) -> list[str]:
        """Return the warnings that follow from the scores. The model's file will carry them."""
        unsearched = (
            f"The range of this model, of the kind '{self.model.kind}', was not searched for "
            "buckling. Its plugin offers no scorer that does so."
        )
        lines = [*unfollowed_warnings(metrics), *unscored_warnings(metrics)]
        return [unsearched, *lines] if type(self).find_range is Assessment.find_range else lines

    def with_errors_of_cell(self, metrics: dict[str, Any]) -> dict[str, Any]:
        """Return the metrics with the errors of the mesh and of periodicity, and their warnings."""
        stages = self.stages
        if not stages.mesh_error:
            with stages.timed("resolution", "Solving another resolution"):
                stages.mesh_error = estimate_mesh_error(stages.plan, self.snapshots)
        with stages.timed("resolution"):
            periodicity = estimate_periodicity_error(stages.plan, self.snapshots)
        return with_periodicity_error(with_mesh_error(metrics, stages.mesh_error), periodicity)

    def family_curves(self) -> dict[str, homogenize.Curve]:
        """Return the tests, by their titles, that the report repeats across a family's ranges."""
        return {}

    def page_values(self, metrics: dict[str, Any]) -> dict[str, Any]:
        """Return the variables of the `template`. Its macro `plate` shows a Matplotlib figure."""
        values = {
            "study": self.study,
            "metrics": metrics,
            "model": self.model,
            "state_size": self.shown.model.state_size,
            "phases": CellPictures(self.shown.solved.composite).phases(),
            "constants": homogenize.elastic_constants(self.shown.model.for_solvers()),
            "bulk": self.snapshots.cell_moduli().bulk,
            "date": date.today().isoformat(),
            "version": metadata.version("equino"),
        }
        if family := self.study.family:
            moduli = metrics["family"]["moduli"]
            values["bulk"] = CellModuli(self.shown.model.small_strain_stiffness()).bulk
            values["family"] = {
                "constants": constants_text(family),
                "shown": self.shown.text,
                "centre": {name: float(f"{x:.3g}") for name, x in self.model.centre.items()},
                "figure": across_ranges(self.model, moduli, self.family_curves()),
            }
        return values

    def write_report(self, metrics: dict[str, Any]) -> None:
        """Write `report.html`."""
        write_page(self.stages.folder / "report.html", self.template, self.page_values(metrics))
