"""The files and the result of a run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import homogenize

FILE_KINDS = {
    "cell.h5": "cell",
    "snapshots.h5": "solved",
    "test.h5": "solved",
    "basis.h5": "basis",
    "model.h5": "model",
}
FILES = (*FILE_KINDS, "metrics.json", "report.html")


@dataclass(frozen=True)
class Result:
    """The folder of a run, and the content of its `metrics.json`."""

    folder: Path
    metrics: dict[str, Any]

    @property
    def model(self) -> homogenize.CellModel:
        """The model, read from its file."""
        return homogenize.load(self.folder / "model.h5")
