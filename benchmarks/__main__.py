"""python -m benchmarks [--keep FOLDER] [PART ...]. Run it on a machine that does nothing else."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import click

from benchmarks import evaluation
from benchmarks.chain import CELLS, Chain

PARTS = ("quick", "runs", "training", "evaluation", "fe2", "accuracy")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option(
    "--keep", type=click.Path(path_type=Path), help="Work in this new folder, and keep it."
)
def main(parts: tuple[str, ...], keep: Path | None) -> None:
    """Print each figure beside its target. A part needs those before it, now or in --keep."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        chain = Chain(folder)
        steps: dict[str, Callable[[], None]] = {
            "quick": chain.quick,
            "runs": chain.whole_runs,
            "training": chain.paper_training,
            "evaluation": lambda: evaluation.speed(
                folder / CELLS[0] / "model.h5", folder / "paper.h5"
            ),
            "fe2": lambda: evaluation.two_scales(folder / "quick/model.h5"),
            "accuracy": chain.accuracies,
        }
        for part in parts or PARTS:
            steps[part]()


main()
