"""python -m benchmarks [--keep FOLDER] [PART ...]. Run it on a machine that does nothing else."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import click

from benchmarks import (
    accuracy,
    beyond,
    evaluation,
    exports,
    families,
    images,
    locking,
    reduced_cell,
    reduction,
    release,
    rubber,
    scale,
)
from benchmarks.chain import CELLS, Chain
from benchmarks.timing import show
from rve_contracts.frontend.timing import best_of

SHORT = (
    "help",
    "pod",
    "solver",
    "quick",
    "run",
    "unseen",
    "beyond",
    "buckling",
    "evaluation",
    "scale",
)
"""Together they take less than half an hour."""


def _help() -> None:
    for name in distribution("equino").entry_points.select(group="console_scripts").names:
        ask = partial(subprocess.run, [name, "--help"], check=True, capture_output=True)
        show(f"{name} --help", best_of(ask), "s", most=0.5)


def _parts(folder: Path) -> dict[str, Callable[[], object]]:
    chain, model = Chain(folder), folder / CELLS[0] / "model.h5"
    return {
        "help": _help,
        "pod": reduction.decomposition,
        "solver": chain.solver,
        "quick": partial(release.quick, folder),
        "run": partial(chain.whole_run, CELLS[0]),
        "unseen": partial(accuracy.unseen, folder / CELLS[0]),
        "beyond": partial(beyond.far_states, folder / CELLS[0]),
        "buckling": partial(beyond.spot_check, folder / CELLS[0]),
        "evaluation": partial(evaluation.speed, model),
        "scale": partial(scale.ten_times, folder, plane=True),
        "pivots": reduction.pivots,
        "hexagonal": partial(chain.whole_run, CELLS[1]),
        "training": chain.paper_training,
        "autograd": partial(evaluation.autograd, folder / "paper.h5"),
        "fe2": partial(evaluation.two_scales, folder / "quick/model.h5"),
        "accuracy": partial(accuracy.fibre_cells, folder),
        "hard": partial(accuracy.hard_cells, folder),
        "voids": partial(accuracy.hard_cell, folder, accuracy.VOIDS),
        "locking": locking.bulk_moduli,
        **{f"rubber-{name}": partial(rubber.cell, folder, name) for name in rubber.LIMITS},
        **{f"history-{n}": partial(reduced_cell.accuracy, folder, n) for n in reduced_cell.LIMITS},
        **{f"cost-{n}": partial(reduced_cell.cost, folder, n) for n in reduced_cell.LIMITS},
        "history-building": partial(reduced_cell.building, chain),
        "history-in-c": partial(exports.history_in_c, folder),
        "family-building": partial(families.building, folder),
        "family-elastic": partial(families.elastic, folder),
        "family-plastic": partial(families.plastic, folder),
        "family-fits": partial(families.fits, folder),
        "image-speed": partial(images.speed, folder),
        "image-kernel": images.kernel,
        "image-hard": images.hard_cells,
        "image-256": partial(images.largest, folder),
        "image-run": partial(images.whole_run, folder),
        "scale-slab": partial(scale.ten_times, folder, plane=False),
    }


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*_parts(Path()), "all"]))
@click.option(
    "--keep", type=click.Path(path_type=Path), help="Work in this new folder, and keep it."
)
def main(parts: tuple[str, ...], keep: Path | None) -> None:
    """Print each figure beside its limit. Without PARTS, run those from `help` to `scale`.

    Those from `unseen` to `accuracy`, but for `scale` and `pivots`, use the files of the parts
    before them, made now or in --keep. So do `cost-…`, `history-building`, `family-elastic` and
    `family-fits`.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        steps = _parts(folder)
        for part in steps if "all" in parts else parts or SHORT:
            steps[part]()


main()
