"""python -m benchmarks [--keep FOLDER] [PART ...]. Run it on a machine that does nothing else."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import click

from benchmarks import accuracy, evaluation, reduction, scale
from benchmarks.chain import CELLS, Chain
from benchmarks.timing import show
from rve_contracts.frontend.timing import best_of


def _help() -> None:
    for name in distribution("equino").entry_points.select(group="console_scripts").names:
        ask = partial(subprocess.run, [name, "--help"], check=True, capture_output=True)
        show(f"{name} --help", best_of(ask), "s", most=0.5)


def _parts(folder: Path) -> dict[str, Callable[[], None]]:
    chain, model = Chain(folder), folder / CELLS[0] / "model.h5"
    return {
        "help": _help,
        "pod": reduction.decomposition,
        "pivots": reduction.pivots,
        "quick": chain.quick,
        "runs": chain.whole_runs,
        "training": chain.paper_training,
        "evaluation": partial(evaluation.speed, model, folder / "paper.h5"),
        "fe2": partial(evaluation.two_scales, folder / "quick/model.h5"),
        "accuracy": partial(accuracy.fibre_cells, folder),
        "hard": partial(accuracy.hard_cells, folder),
        "scale": partial(scale.ten_times, folder),
    }


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(_parts(Path())))
@click.option(
    "--keep", type=click.Path(path_type=Path), help="Work in this new folder, and keep it."
)
def main(parts: tuple[str, ...], keep: Path | None) -> None:
    """Print each figure beside its limit. Those from `training` to `accuracy` need the parts
    before them, now or in --keep."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        steps = _parts(folder)
        for part in parts or steps:
            steps[part]()


main()
