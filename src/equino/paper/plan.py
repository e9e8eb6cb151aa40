"""The rows of the study, each as an ordinary study file."""

import csv
import tomllib
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from rve_contracts.study import LoadSettings, Study, parse_study

CELLS = ("random", "hexagonal")
PATHS = (10, 20)
NETS = ("1x16", "1x32", "1x64", "2x16", "2x32", "2x64")
BETA = 0.4
FACTORS = {"matched": 0.5, "full": 1.0}
"""Each range is Kalina's, scaled about the identity. The matched factor is set by the numbers of
modes alone, so that the POD keeps about as many as in the paper."""
SWEEP = (15, 24, 32, 60, 120)
_COARSE = {"random": {"count": 2, "element_size": 0.25}, "hexagonal": {"element_size": 0.35}}


@dataclass(frozen=True)
class Row:
    """One model of the study.

    Attributes:
        range: "matched" or "full", a key of `FACTORS`.
        cell: the arrangement of the fibres, one of `CELLS`.
        setting: "in" if the snapshots span the range of the test, and "out" if they are narrower.
        paths: the number of snapshot paths.
        net: the depth and the width of the nets, or "default" for the default recipe.
        points: the number of Q-DEIM points, if it is not the paper's.
    """

    range: str
    cell: str
    setting: str
    paths: int
    net: str
    points: int | None = None

    @property
    def name(self) -> str:
        """The name of the row in files and in the log."""
        q = f"-q{self.points}" if self.points else ""
        return f"{self.range}-{self.cell}-{self.setting}-{self.paths}-{self.net}{q}"

    @property
    def basis(self) -> "Row":
        """The row that stands for all those with the same basis file."""
        return self if self.net == "default" else replace(self, net=NETS[-1])

    @property
    def modes(self) -> "Row":
        """The row that stands for all those with the same modes."""
        return replace(self.basis, points=None)


def featured(cell: str) -> Row:
    """Return the row of a cell whose figures the report shows."""
    return Row("matched", cell, "in", 20, "2x64")


def all_rows() -> list[Row]:
    """Return all the rows. Those with the same modes follow each other."""
    rows = []
    for group in product(FACTORS, CELLS, ("in", "out"), PATHS):
        nets = NETS if group[0] == "matched" and group[2] == "in" else NETS[-1:]
        rows += [Row(*group, net) for net in nets]
        if rows[-1] == featured("random"):
            rows += [replace(rows[-1], points=q) for q in SWEEP]
        if group[0] == "matched" or group[2:] == ("in", 20):
            rows.append(Row(*group, "default"))
    return rows


def ranges(name: str) -> dict[str, list[float]]:
    """Return the bounds of `stretch` and `volume` in the range of this name."""
    kalina = LoadSettings()
    return {
        key: [round(1 + FACTORS[name] * (bound - 1), 12) for bound in getattr(kalina, key)]
        for key in ("stretch", "volume")
    }


def solved_paths(quick: bool) -> int:
    """Return the number of paths that are solved for each cell and range."""
    return 23 if quick else 50


def study_of(row: Row, quick: bool) -> Study:
    """Return the study of a row. A `quick` one has a coarse cell and a short training."""
    file = Path(__file__).parent.with_name("examples") / f"{row.cell}-fibres.toml"
    values = tomllib.loads(file.read_text("utf-8"))
    values["loads"] = {**ranges(row.range), "snapshot_paths": row.paths, "choice": "hypercube"}
    model: dict[str, Any] = {"modes": 60, "degree": 4} if quick else {"modes": 220}
    if row.net != "default":
        depth, width = map(int, row.net.split("x"))
        model = {"recipe": "paper", "layers": [width] * depth, "points": row.points}
        if quick:
            model |= {"unsupervised_paths": 40, "adam_steps": 20, "lbfgs_steps": 60}
    values["cell"]["plane"] = False  # the paper's cells are solid
    if quick:
        values["cell"] |= _COARSE[row.cell]
    return parse_study(values | {"model": model}, row.name)


def published() -> dict[Row, dict[str, float]]:
    """Return the paper's 28 rows, each under the row on the matched range that repeats it."""
    with Path(__file__).with_name("published.csv").open(encoding="utf-8") as file:
        return {
            Row("matched", r.pop("cell"), r.pop("setting"), int(r.pop("paths")), r.pop("net")): {
                key: float(value) for key, value in r.items()
            }
            for r in csv.DictReader(file)
        }
