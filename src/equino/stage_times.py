"""How long each stage of a run took, kept across runs that reuse it."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from rve_contracts.files.outputs import RUN_NOTES, write_text
from rve_contracts.frontend import progress

_ORDER = (
    "mesh", "snapshots", "test", "basis", "train", "write", "probes", "curves", "stability",
    "steps", "resolution", "score", "report",
)  # fmt: skip
WITH_TRAINING = ("write",)
"""The stages that are reused whenever `train` is."""


def _read_seconds(file: Path) -> dict[str, float]:
    """Return the `seconds` in a JSON file, or none if it cannot be read."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        return {name: float(t) for name, t in json.loads(file.read_bytes())["seconds"].items()}
    return {}


class StageTimes:
    """The `seconds` that this run has spent in each stage, and the stages that it has `reused`."""

    def __init__(self, folder: Path) -> None:
        self.seconds: dict[str, float] = {}
        self.reused: list[str] = []
        # A run that is stopped writes no metrics, so each stage's time is also noted as it ends.
        self._notes = folder / RUN_NOTES
        self._earlier = _read_seconds(folder / "metrics.json") | _read_seconds(self._notes)

    @contextmanager
    def timed(self, name: str, title: str = "") -> Iterator[None]:
        """Count the time of a block for the stage `name`, and show its `title` as progress."""
        start = time.perf_counter()
        with progress.task(title) if title else nullcontext():
            yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
        write_text(self._notes, json.dumps({"seconds": self._earlier | self.times()["seconds"]}))

    def times(self) -> dict[str, Any]:
        """Return `seconds` and `reused` of the metrics. A reused stage keeps its earlier time."""
        of_training = [name for name in WITH_TRAINING if name in self._earlier]
        reused = [*self.reused, *of_training] if "train" in self.reused else self.reused
        seconds = self.seconds | {name: self._earlier.get(name, 0.0) for name in reused}
        return {"seconds": {n: seconds[n] for n in _ORDER if n in seconds}, "reused": self.reused}
