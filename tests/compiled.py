"""Exported sources, compiled for the tests."""

import ctypes
import re
import shutil
import subprocess

from filelock import FileLock

from tests.programs import program

_STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-fPIC", "-fstack-usage"]
_FORTRAN_STACK = 64 * 1024  # bytes; the manual gives this bound


def library(source, *flags):
    """Build and load a C or Fortran file. It must have no static work arrays and need little stack.

    Fortran is built with `-fno-automatic`, which makes every local static that the standard allows
    to be. A compiler does that by default only to large arrays, which the tests' models lack.
    """
    folder, name, in_c = source.parent, source.stem, source.suffix == ".c"
    compiler = program("cc" if in_c else "gfortran")
    language = ["-std=c99"] if in_c else ["-std=f2008", "-fno-automatic"]
    for line in (
        [compiler, *language, *_STRICT, *flags, "-c", source.name],
        [compiler, "-shared", f"{name}.o", "-o", f"{name}.so", "-lm"],
    ):
        subprocess.run(line, cwd=folder, check=True)
    symbols = subprocess.check_output([program("nm"), f"{name}.o"], cwd=folder, text=True)
    assert not re.findall(r" [bB] \S+", symbols)
    frames = re.findall(r"(\w+)\S*\t(\d+)\t", (folder / f"{name}.su").read_text())
    listings = [int(size) for name, size in frames if re.fullmatch(r"listing_\d+", name)]
    deepest = sum(int(size) for _, size in frames) - sum(listings) + max(listings, default=0)
    header = (folder / "equino.h").read_text() if in_c else ""
    assert deepest < (int(re.findall(r"STACK_BYTES (\d+)", header)[0]) if in_c else _FORTRAN_STACK)
    return ctypes.CDLL(str(folder / f"{name}.so"))


def copy_calculix_export(run, command, folder):
    """Copy a shared run's export for CalculiX into a folder. The first caller builds it."""
    program("gfortran")
    built = run.folder.with_name(f"{run.folder.name}-calculix")
    with FileLock(f"{built}.lock"):
        if not (built / "libEQUINO.so").exists():
            command(f"homogenize export {run.out}/model.h5 --to calculix -o {built}", folder)
            subprocess.run(["sh", built / "build.sh"], check=True)
    shutil.copytree(built, folder, dirs_exist_ok=True)
