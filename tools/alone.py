"""Run the tests of each package where only the package and its own dependencies are installed.

    python -m tools.alone [PACKAGE ...]

The environments have the oldest Python that is supported, and neither DOLFINx nor torch. rve-fem
gets the oldest MKL that is supported, and rve-voxels none.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor

from tools.installs import PACKAGES, ROOT, install_line

OLDEST_PYTHON = "3.11"


def _mkl_requirement() -> str:
    project = tomllib.loads((PACKAGES["rve-fem"] / "pyproject.toml").read_text("utf-8"))["project"]
    return project["optional-dependencies"]["mkl"][0]


def passes_alone(name: str) -> bool:
    """Install a package by the command of its README, and return whether its tests pass."""
    with tempfile.TemporaryDirectory() as folder:
        install = ["uv", "pip", "install", "--quiet", "--python", folder]
        sources = [word for source in install_line(name) for word in ("--editable", source)]
        lines = [
            ["uv", "venv", "--quiet", "--python", OLDEST_PYTHON, folder],
            [*install, "-c", "constraints.txt", "--no-sources", *sources, "--group", "test"],
        ]
        if name == "rve-fem":
            lines.append([*install, "--resolution", "lowest-direct", _mkl_requirement()])
        lines.append([f"{folder}/bin/python", "-m", "pytest", "-q", "-n0", f"packages/{name}"])
        ours = ("PYTHONPATH", "CONDA_PREFIX", "EQUINO_REQUIRE_DOLFINX")
        variables = {key: value for key, value in os.environ.items() if key not in ours}
        variables["PATH"] = os.pathsep.join([f"{folder}/bin", variables["PATH"]])
        for line in lines:
            done = subprocess.run(line, cwd=ROOT, env=variables, capture_output=True, text=True)
            if done.returncode:
                print(f"{name} FAILED:\n{done.stdout}{done.stderr}", flush=True)
                return False
    print(f"{name}: {done.stdout.splitlines()[-1]}", flush=True)
    return True


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PACKAGES):
        sys.exit(f"Error: there is no '{min(unknown)}'. Choose from {', '.join(PACKAGES)}.")
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        passed = list(pool.map(passes_alone, names or PACKAGES))
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
