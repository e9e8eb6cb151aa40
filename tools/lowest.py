"""Run a small study with every direct dependency at its lower bound, and compare the results.

The yardstick is the same study in the environment that runs this script.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
STUDY = """
[cell]
kind = "square-fibres"
fraction = 0.3
element_size = 0.15

[phases.matrix]
law = "neo-hooke"
E = 1.0
nu = 0.4

[phases.fibre]
law = "yeoh"
E = 10.0
nu = 0.3

[loads]
stretch = [0.9, 1.2]
snapshot_paths = 6
test_paths = 2

[model]
modes = 60
degree = 4

[solver]
linear = "{linear}"
"""


def results(scripts: Path, folder: Path, linear: str) -> dict[str, Any]:
    """The elastic constants of the study's model, and its `eps_P`."""
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY.format(linear=linear))

    def run(line: str) -> str:
        program, *arguments = line.split()
        return subprocess.check_output([scripts / program, *arguments], cwd=folder, text=True)

    run("equino run study.toml --out out")
    run("rve-mesh info out/cell.h5 --draw cell.png")
    run("homogenize curve out/model.h5 --to 1.1 -o curve.csv")
    run("homogenize fields out/model.h5 curve.csv -o fields.pvd")
    error = json.loads((folder / "out/metrics.json").read_text())["test"]["eps_P"]
    return json.loads(run("homogenize constants out/model.h5 --json")) | {"eps_P": error}


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        place, environment = Path(name), Path(name, "env")
        subprocess.run(["uv", "venv", "--quiet", "--python", "3.12", environment], check=True)
        install = ["uv", "pip", "install", "--python", str(environment)]
        bounds = ["--resolution", "lowest-direct", "-r", "pyproject.toml", "--all-extras"]
        subprocess.run([*install, *bounds], cwd=ROOT, check=True)
        subprocess.run([*install, "--quiet", "--no-deps", "."], cwd=ROOT, check=True)
        usual = results(Path(sys.executable).parent, place / "usual", "direct")
        for linear in ("direct", "multigrid"):
            found = results(environment / "bin", place / linear, linear)
            # Another gmsh makes another mesh, so the moduli agree only to the mesh's error.
            same = all(math.isclose(found[k], usual[k], rel_tol=2e-3) for k in ("E1", "E3", "G12"))
            if not same or not found["eps_P"] < 2 * usual["eps_P"]:
                sys.exit(f"Error: by '{linear}' the lowest versions give {found}, not {usual}.")
            print(f"{linear}: E1 = {found['E1']:.6g} for {usual['E1']:.6g}")
    print("The lowest versions give the same model.")


if __name__ == "__main__":
    main()
