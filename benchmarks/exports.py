"""The exported C of a model with history, beside the same model in Python."""

import ctypes
import os
import subprocess
from pathlib import Path

import numpy as np

import homogenize
from benchmarks.reduced_cell import seconds_a_step
from benchmarks.timing import WRITTEN, run, show
from rve_contracts.frontend.timing import best_of
from rve_contracts.solved import read_solved

_OPTIONS = ("-O3 -march=native", "-O2")


def history_in_c(folder: Path) -> None:
    """Time one test path of the example `plastic`, a step at a time and on one core."""
    run("equino", "run", "--example", "plastic", "--out", "c", folder=folder, codes=WRITTEN)
    out = folder / "c"
    run("homogenize", "export", "model.h5", "--to", "c", "-o", "law", folder=out)
    model, test = homogenize.HistoryModel(out / "model.h5", "ignore"), read_solved(out / "test.h5")
    path = test.history(test.reached()[0])

    def in_c() -> None:
        state, P, A = model.initial_state(), np.empty(9), np.empty(81)
        for F, dt in zip(path.F, map(ctypes.c_double, path.dt), strict=True):
            given, results = (F.ctypes, state.ctypes, dt), (None, P.ctypes, A.ctypes, state.ctypes)
            if library.equino_step(*given, *results, None) > 1:
                raise RuntimeError("the exported C did not solve a step")

    python = seconds_a_step(model, path)
    size = f"{model.reduced.tables.modes} modes, {model.reduced.points} points"
    show(f"a step of {size}, in Python", 1e6 * python, "µs")
    for number, options in enumerate(_OPTIONS):
        file = out / f"law/libequino{number}.so"
        line = [os.environ.get("CC", "cc"), *options.split(), "-shared", "-fPIC", "equino.c", "-lm"]
        subprocess.run([*line, "-o", file], cwd=file.parent, check=True)
        library = ctypes.CDLL(str(file))
        compiled = best_of(in_c) / len(path.F)
        show(f"  in C with {options}, over that", compiled / python, most=1.1 * (not number))
