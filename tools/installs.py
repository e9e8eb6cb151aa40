"""Install each distribution of dist/ alone, outside the checkout, and run its README's example.

    python -m tools.installs [NAME ...]     # wheel, git, conda, or a package; all if absent

The root is installed by plain pip: from its wheel with the extra `dolfinx`, from the last commit
without it, and through environment.yml. The parts are installed as their READMEs say, by uv, which
is quicker.
"""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootstrap import find_conda

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = {folder.name: folder for folder in sorted((ROOT / "packages").iterdir())}
PROGRAMS = {
    "rve-readers": "rve-mesh",
    "rve-voxels": "rve-fem",
    "equino-export": "homogenize",
    "equino-fit": "homogenize",
}
"""The program that each plugin extends."""
UV = shutil.which("uv") or "uv"  # a clean environment does not have it on its PATH
HEAVY = ("torch", "gmsh", "dolfinx", "dolfinx_solver")
_BLOCK = re.compile(r"```(sh|python)\n(.*?)```", re.DOTALL)
INPUTS = """
equino example quick > study.toml
equino run study.toml --out run
cp run/*.h5 .
equino-core sample study.toml --test -o loads.csv
"""


def wheel(folder: Path) -> str:
    name = tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]["name"]
    return str(next((ROOT / "dist").glob(f"{name.replace('-', '_')}-*.whl")))


def blocks(folder: Path, language: str) -> str:
    text = (folder / "README.md").read_text("utf-8")
    return "".join(code for kind, code in _BLOCK.findall(text) if kind == language)


class Desk:
    """A clean environment, and an empty folder to work in."""

    def __init__(self, place: Path, conda: str | None = None) -> None:
        self.folder, scripts = place / "desk", place / "env/bin"
        self.folder.mkdir()
        if conda:
            create = [conda, "env", "create", "--yes", "--quiet", "--file", "environment.yml"]
            subprocess.run([*create, "--prefix", str(place / "env")], cwd=ROOT, check=True)
        else:
            subprocess.run([sys.executable, "-m", "venv", place / "env"], check=True)
        self.python = str(scripts / "python")
        ours = str(Path(sys.executable).parent)
        others = [entry for entry in os.environ["PATH"].split(os.pathsep) if entry != ours]
        self._variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        self._variables["PATH"] = os.pathsep.join([str(scripts), *others])

    def run(self, *command: str) -> None:
        subprocess.run(command, cwd=self.folder, env=self._variables, check=True)

    def backend(self) -> str:
        """The one on which the README's run was solved."""
        return json.loads((self.folder / "out/quick/metrics.json").read_text())["backend"]

    def follow(self, readme: Path, program: str) -> None:
        """Run the README's Python, and its lines that call the program, in their order."""
        for language, code in _BLOCK.findall((readme / "README.md").read_text("utf-8")):
            if language == "python":
                self.run(self.python, "-c", code)
                continue
            for line in code.splitlines():
                words = shlex.split(line.removeprefix("python3 bootstrap.py "), comments=True)
                if words[:1] == [program]:
                    self.run(*words)


@contextmanager
def clean_desk(title: str, conda: str | None = None) -> Iterator[Desk]:
    print(f"== {title}", flush=True)
    with tempfile.TemporaryDirectory() as place:
        yield Desk(Path(place), conda)


def check_root(source: str, backend: str) -> None:
    with clean_desk(source) as desk:
        desk.run(desk.python, "-m", "pip", "install", "--quiet", "--no-compile", source)
        desk.follow(ROOT, "equino")
        if desk.backend() != backend:
            sys.exit(f"Error: {source} solved on {desk.backend()}, and not on {backend}.")


def overwritten(environment: Path) -> Iterator[str]:
    """The files of conda's DOLFINx, MPI, MKL and torch that are no longer conda's."""
    for package in ("fenics-*", "mpich", "mkl", "pytorch", "libtorch"):
        for record in environment.glob(f"conda-meta/{package}-[0-9]*.json"):
            for entry in json.loads(record.read_bytes())["paths_data"]["paths"]:
                file, digest = environment / entry["_path"], entry.get("sha256_in_prefix")
                if not digest or file.is_symlink() or file.suffix == ".pyc":
                    continue
                if not file.is_file() or hashlib.sha256(file.read_bytes()).hexdigest() != digest:
                    yield entry["_path"]


def check_conda() -> None:
    """environment.yml ends with a plain `pip install .`, which must disturb nothing."""
    conda = find_conda()
    if not conda:
        print("== environment.yml is not checked: there is no micromamba, mamba or conda")
        return
    with clean_desk("environment.yml", conda) as desk:
        if changed := list(overwritten(Path(desk.python).parent.parent)):
            sys.exit(f"Error: pip has overwritten {len(changed)} files of conda: {changed[:3]}")
        desk.follow(ROOT, "equino")
        if desk.backend() != "dolfinx":
            sys.exit("Error: the DOLFINx of environment.yml was not used.")


def install_line(name: str) -> list[str]:
    """Return the folders, with their extras, that a package's README tells pip to install."""
    text = blocks(PACKAGES[name], "sh").replace("\\\n", " ")
    return shlex.split(re.findall("^pip install.*", text, re.MULTILINE)[0], comments=True)[2:]


def check_part(name: str, inputs: Path) -> None:
    readme = PACKAGES[name]
    named = (word.partition("[") for word in install_line(name))
    wheels = [wheel(ROOT / folder) + bracket + extras for folder, bracket, extras in named]
    with clean_desk(name) as desk:
        install = [UV, "pip", "install", "--quiet", "--python", desk.python]
        if name == "romkit":  # first on NumPy and SciPy alone
            desk.run(*install, wheel(readme))
            desk.run(desk.python, "-c", blocks(readme, "python"))
        desk.run(*install, *wheels)
        shutil.copytree(inputs, desk.folder, dirs_exist_ok=True)
        desk.follow(readme, PROGRAMS.get(name, name))
        if name not in ("rve-mesh", "rve-readers"):
            found = f"[n for n in {HEAVY} if importlib.util.find_spec(n)]"
            desk.run(desk.python, "-c", f"import importlib.util; assert not {found}, {found}")


def main(names: list[str]) -> None:
    roots = {
        "wheel": lambda: check_root(f"{wheel(ROOT)}[dolfinx]", backend="dolfinx"),
        "git": lambda: check_root(f"git+{ROOT.as_uri()}", backend="portable"),
        "conda": check_conda,
    }
    known = [*PACKAGES, *roots]
    if unknown := set(names) - set(known):
        sys.exit(f"Error: there is no '{min(unknown)}'. Choose from {', '.join(known)}.")
    with tempfile.TemporaryDirectory() as inputs:
        for name in names or known:
            if name in roots:
                roots[name]()
                continue
            if not any(Path(inputs).iterdir()):
                subprocess.run(["sh", "-ec", INPUTS], cwd=inputs, check=True)
            check_part(name, Path(inputs))
    print("Every install ran its example.")


if __name__ == "__main__":
    main(sys.argv[1:])
