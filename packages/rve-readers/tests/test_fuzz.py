"""Mutated files end in a cell or a clear refusal, in bounded time and memory.

`EQUINO_FUZZ=5000` asks for so many mutations of each file.
"""

import os
import random
import re
import shutil
import signal
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from rve_contracts import InputError
from tests.cells import built, saved
from tests.grids import solid_grid

INPUTS = Path(__file__).parents[3] / "tests/inputs"
WRITTEN = Path(__file__).parent / "written"
SEEDS = [
    *(INPUTS / name / "cell.inp" for name in (
        "inp-local-system", "inp-set-name-in-part-and-assembly", "inp-reference-point-parts",
        "collapsed-hexahedra", "plane-quadrilaterals",
    )),
    INPUTS / "vtu-two-pieces/cell.vtu",
    INPUTS / "xdmf-from-dolfinx/mesh.xdmf",
    INPUTS / "xdmf-regular-grid/cell.xdmf",
    *(WRITTEN / name for name in (
        "cells.vtu", "cells.exo", "cells-4.2.vtk", "cells-5.1.vtk", "image-5.1.vtk",
        "image-bytes.vtk", "image-rectilinear.vtk", "image-structured.vtk", "image-raw.vti",
        "image-ascii.vti", "image-lz4.vti", "image-lzma.vti", "image.vtr", "image.vts",
        "image-itk.mhd", "image-itk.mha",
    )),
    Path("mixed.xdmf"),
]  # fmt: skip
WORDS = (
    b"",
    b"0",
    b"-1",
    b"2",
    b"99999999999",
    b"9" * 30,
    b"1e400",
    b"nan",
    b"0.5",
    b"x",
    b'"',
    b",",
    b"\n",
    b"*",
)
MOST_SECONDS, MOST_BYTES = 20, 200e6
"""Far beyond what these small files need: only a hang or a trusted count reaches them."""


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        pattern = rng.choice([rb"[\w.+-]+", rb"\d+", rb"[A-Za-z_]+", rb"[^\n]*\n", rb"(?s)."])
        spans = [match.span() for match in re.finditer(pattern, data)] or [(0, 0)]
        # Most of a file is numbers in bulk, and its head decides more.
        start, end = rng.choice(spans[:40] if rng.random() < 0.3 else spans)
        other = data[slice(*rng.choice(spans))]
        new = rng.choice(
            [rng.choice(WORDS), rng.choice(WORDS), other, data[start:end] * 2, rng.randbytes(1)]
        )
        data = data[:start] + new + (data[end:] if rng.random() < 0.95 else b"")
    return data


@contextmanager
def capped():
    def hang(*_):
        pytest.fail("it does not end")

    before = signal.signal(signal.SIGVTALRM, hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{seed.parent.name}/{seed.name}")
def test_a_mutated_file(tmp_path, seed):
    file = tmp_path / seed.name
    if seed.is_absolute():
        shutil.copytree(seed.parent, tmp_path, dirs_exist_ok=True)
    else:
        saved(solid_grid("hexahedron+wedge", np.ones((2, 1, 1))), file, data_format="XML")
    data, rng, refused = file.read_bytes(), random.Random(seed.name), 0
    for _ in range(int(os.environ.get("EQUINO_FUZZ", 60))):
        file.write_bytes(mutated(data, rng))
        with capped():
            try:
                assert np.isfinite(built(file).mesh.nodes).all()
            except InputError as error:
                message, refused = str(error), refused + 1
                assert str(tmp_path) in message and len(message) < 1000
                assert "is not understood" not in message, "no check has named the cause"
    assert refused
