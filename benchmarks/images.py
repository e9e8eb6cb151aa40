"""The solver for images: beside FANS, at three sizes, on hard cells, and in a whole run."""

import ctypes
import json
import resource
import shutil
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.linalg import expm, logm

from benchmarks.timing import WRITTEN, run, show
from rve_contracts.cell import GridCell
from rve_contracts.composite import Composite, compose
from rve_contracts.frontend.timing import best_of
from rve_contracts.study import parse_study
from rve_contracts.tables import LOAD_COLUMNS
from rve_fem import CellSolver, choose_method
from rve_fem.problem import Increment
from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats
from rve_mechanics.tracing.listing import trace
from rve_mechanics.tracing.llvm import WIDTH, Slot, Stage
from rve_voxels.problem import ImageProblem
from rve_voxels.vectors import aligned

STUDY = Path(__file__).with_name("image.toml")
END = np.array([[1.3, 0.2, 0], [0, 0.9, 0], [0, 0, 0.9]])
LOADS = np.eye(3) + np.linspace(0.2, 1, 5)[:, None, None] * (END - np.eye(3))
SOFT, STIFF = ({"law": "neo-hooke", "E": E, "nu": 0.3} for E in (1.0, 10.0))
HARD: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "a contrast of 10": (SOFT, STIFF),
    "voids": (SOFT, {"law": "void"}),
    "a contrast of 1,000": (SOFT, STIFF | {"E": 1000.0}),
    "κ/μ = 5,000": ({"law": "neo-hooke", "shear": 0.385, "bulk": 1925.0}, STIFF),
}


def sphere(voxels: int) -> Any:
    """A centred sphere of 20 %."""
    x = (np.arange(voxels) + 0.5) / voxels - 0.5
    squares = x[:, None, None] ** 2 + x[:, None] ** 2 + x**2
    return (squares < (0.15 / np.pi) ** (2 / 3)).astype(np.uint8)


def _composite(voxels: int, matrix: dict[str, Any], inclusion: dict[str, Any]) -> Composite:
    image = sphere(voxels)
    grid = Grid(image, [1 / voxels] * 3, kept=image == 0 if inclusion["law"] == "void" else None)
    phases = {"matrix": matrix | {"tags": [0]}, "sphere": inclusion | {"tags": [1]}}
    return compose(parse_study({"phases": phases}), GridCell(grid))


def _processor_seconds(folder: Path, *command: object) -> tuple[float, float, float]:
    """Those of a command, its wall time, and its peak bytes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    usage = run(*command, folder=folder)
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return spent, usage.seconds, 1e9 * usage.gigabytes()


def _solve(folder: Path, voxels: int, loads: Floats, *flags: str) -> tuple[float, float, float]:
    np.save(folder / "sphere.npy", sphere(voxels))
    phases = "".join(
        f'[phases.p{tag}]\ntags = [{tag}]\nlaw = "neo-hooke"\nE = {law["E"]}\nnu = 0.3\n'
        for tag, law in enumerate((SOFT, STIFF))
    )
    text = f'[cell]\nfile = "sphere.npy"\n{phases}[solver]\nlinear = "fft"\n'
    (folder / "sphere.toml").write_text(text, "utf-8")
    header, rows = ",".join([*LOAD_COLUMNS, "path"]), np.pad(loads.reshape(-1, 9), ((0, 0), (0, 1)))
    np.savetxt(folder / "sphere.csv", rows, "%.17g", ",", header=header, comments="")
    run("rve-mesh", "build", "sphere.toml", "-o", "sphere.h5", folder=folder)
    solve = "rve-fem solve sphere.toml --cell sphere.h5 --loads sphere.csv --lean -o solved.h5"
    try:
        return _processor_seconds(folder, *solve.split(), *flags)
    finally:
        (folder / "solved.h5").unlink(missing_ok=True)


def _fans(folder: Path, voxels: int) -> float:
    """Return the processor seconds that FANS takes.

    A relative residual of 1e-3 gives P̄ to 1e-7; ours is within 2e-8.
    """
    with h5py.File(folder / "fans-image.h5", "w") as file:
        file["ms"] = sphere(voxels).astype(np.uint16)
    moduli = {"bulk_modulus": [1 / 1.2, 10 / 1.2], "shear_modulus": [1 / 2.6, 10 / 2.6]}
    keys = {
        "microstructure": {"filepath": "fans-image.h5", "datasetname": "/ms", "L": [1.0] * 3},
        "problem_type": "mechanical",
        "strain_type": "large",
        "materials": [
            {"phases": [0, 1], "matmodel": "CompressibleNeoHookean", "material_properties": moduli}
        ],
        "FE_type": "HEX8",
        "method": "cg",
        "error_parameters": {"measure": "Linfinity", "type": "relative", "tolerance": 1e-3},
        "n_it": 1000,
        "macroscale_loading": [LOADS.reshape(-1, 9).tolist()],
        "results": ["stress_average", "displacement_fluctuation"],
    }
    (folder / "fans.json").write_text(json.dumps(keys), "utf-8")
    (folder / "fans.h5").unlink(missing_ok=True)
    return _processor_seconds(folder, "FANS", "fans.json", "fans.h5")[0]


def speed(folder: Path) -> None:
    solve = partial(_solve, folder)
    *_, own = [solve(16, LOADS, "--no-tangent") for _ in range(2)][1]  # the first may compile
    small, large = (solve(voxels, LOADS, "--no-tangent") for voxels in (64, 128))
    show("64³, five states, no tangent: processor time", small[0], "s")
    if shutil.which("FANS"):
        show("  FANS, with eight points", theirs := _fans(folder, 64), "s")
        show("  times as fast", theirs / small[0], least=3)
    else:
        print("FANS is not installed; conda-forge has it as fans.")
    show("  memory above that of 16³, for a voxel", (small[2] - own) / 64**3, "B", most=600)
    show("128³, the same: wall time", large[1], "s")
    show("  over that of 64³", large[1] / small[1], most=10)
    show("  processor time over that of 64³", large[0] / small[0])
    show("  memory for a voxel", (large[2] - own) / 128**3, "B")


def largest(folder: Path) -> None:
    for name, flags in (("no tangent", ["--no-tangent"]), ("tangent and sensitivities", [])):
        _, seconds, peak = _solve(folder, 256, LOADS[:1], *flags)
        show(f"256³, one state, {name}", seconds, "s")
        show("  memory", peak / 1e9, "GB", most=24)


def _peak_rate() -> float:
    """Operations a second, of nothing but independent multiplications with an addition."""

    def chains(inputs: list[Any]) -> list[Any]:
        values = inputs[1:]
        for _ in range(40):
            values = [value * value + inputs[0] for value in values]
        return values

    slots = [Slot(0, k * WIDTH) for k in range(13)]
    stage = Stage(trace(chains, 13), slots, slots[1:], [np.float32], np.float32, points=100_000)
    work = aligned((13, WIDTH), np.float32)
    call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(stage.address)
    table = np.array([work.ctypes.data])
    return stage.operations * WIDTH / best_of(partial(call, table.ctypes.data))


def kernel() -> None:
    composite = _composite(128, SOFT, STIFF)
    system = ImageProblem(composite).system
    x, du, out = (aligned([system.size], dtype) for dtype in (np.float64, np.float32, np.float32))
    du[:] = np.random.default_rng(0).random(system.size) / 1e3
    system.linearize(Increment(END, system.initial_state(), 1.0), x)
    times, inverse = (
        min(best_of(partial(apply, du, out)) for _ in range(5)) / 128**3
        for apply in (system.times, system.green)
    )
    before, laws, after = system.increment.stages
    operations = sum(stage.operations for stage in (*before, laws[0], *after))
    peak = max(_peak_rate() for _ in range(5))
    show("128³, one thread: the tangent times a field, for a voxel", 1e9 * times, "ns")
    show("  its operations", operations)
    show(
        "  their rate, of that of multiply-adds in registers", 100 * operations / times / peak, "%"
    )
    show("  the preconditioner", 1e9 * inverse, "ns")


def hard_cells() -> None:
    """Two states with their tangents, which keep the volume, by FFT and by factorization."""
    way = logm(END / np.cbrt(np.linalg.det(END)))
    loads = [expm(t * way) for t in (0.2, 0.4)]
    for name, phases in HARD.items():
        for voxels in (8, 16, 24, 64):
            composite, seconds = _composite(voxels, *phases), {}
            for linear in ("fft", "direct")[: 2 if voxels < 64 else 1]:
                start = time.perf_counter()
                solver = CellSolver(composite, "portable", linear)
                assert solver.solve(loads, ()).converged.all()
                seconds[linear] = time.perf_counter() - start
                if isinstance(problem := solver._problem, ImageProblem):
                    count = problem.system.linear.iterations / len(loads)
            times = ", ".join(f"{linear} {t:.2g} s" for linear, t in seconds.items())
            chosen = choose_method(composite, "auto").name
            print(f"{name}, {voxels}³: {times}; {count:.0f} iterations a state; auto: {chosen}")


def _bytes_in(folder: Path) -> int:
    with suppress(OSError):
        return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    return 0


def whole_run(folder: Path) -> None:
    out, sizes = folder / "image", [0]
    shutil.rmtree(out, ignore_errors=True)
    command = "equino", "run", STUDY, "--out", out
    usage = run(*command, folder=folder, codes=WRITTEN, watch=lambda: sizes.append(_bytes_in(out)))
    metrics = json.loads((out / "metrics.json").read_text())
    show("equino run on 128³", usage.seconds / 60, "min", most=60)
    show("  memory, all processes", usage.gigabytes(), "GB", most=8)
    show("  disk at its peak", max(sizes) / 1e9, "GB", most=15)
    for key, title, most in (("eps_P", "ε_P", 1.5), ("law_stress", "the law's stress", 0.2)):
        show(f"  {title}", metrics["test"][key], "%", most=most)
        show("    its worst state", metrics["test"][f"{key}_worst"], "%")
    show("  the mesh, in its worst modulus", metrics["mesh"]["moduli_worst"], "%")
