"""Install each distribution of dist/ alone, outside the checkout, and run its README's example.

    python installs.py [NAME ...]     # wheel, git, or the folder of a package; all if absent

The root is installed by plain pip, once from its wheel and once from the last commit. The parts
are installed as their READMEs say, by uv, which need not unpack torch again.
"""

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

ROOT = Path(__file__).resolve().parent
PACKAGES = {folder.name: folder for folder in sorted((ROOT / "packages").iterdir())}
LIGHT = ("romkit", "homogenize", "rve-contracts")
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

    def __init__(self, place: Path) -> None:
        self.folder, scripts = place / "desk", place / "env/bin"
        self.folder.mkdir()
        subprocess.run([sys.executable, "-m", "venv", place / "env"], check=True)
        self.python = str(scripts / "python")
        ours = str(Path(sys.executable).parent)
        others = [entry for entry in os.environ["PATH"].split(os.pathsep) if entry != ours]
        self._variables = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        self._variables["PATH"] = os.pathsep.join([str(scripts), *others])

    def run(self, *command: str) -> None:
        subprocess.run(command, cwd=self.folder, env=self._variables, check=True)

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
def clean_desk(title: str) -> Iterator[Desk]:
    print(f"== {title}", flush=True)
    with tempfile.TemporaryDirectory() as place:
        yield Desk(Path(place))


def check_root(source: str) -> None:
    with clean_desk(source) as desk:
        desk.run(desk.python, "-m", "pip", "install", "--quiet", "--no-compile", source)
        desk.follow(ROOT, "equino")


def check_part(name: str, inputs: Path) -> None:
    readme = PACKAGES[name]
    line = re.findall("^pip install.*", blocks(readme, "sh"), re.MULTILINE)[0]
    named = (word.partition("[") for word in shlex.split(line, comments=True)[2:])
    wheels = [wheel(ROOT / folder) + bracket + extras for folder, bracket, extras in named]
    with clean_desk(name) as desk:
        install = ["uv", "pip", "install", "--quiet", "--python", desk.python]
        if name == "romkit":  # first on NumPy and SciPy alone
            desk.run(*install, wheel(readme))
            desk.run(desk.python, "-c", blocks(readme, "python"))
        desk.run(*install, *wheels)
        shutil.copytree(inputs, desk.folder, dirs_exist_ok=True)
        desk.follow(readme, name)
        if name in LIGHT:
            found = f"[n for n in {HEAVY} if importlib.util.find_spec(n)]"
            desk.run(desk.python, "-c", f"import importlib.util; assert not {found}, {found}")


def main(names: list[str]) -> None:
    roots = {"wheel": wheel(ROOT), "git": f"git+{ROOT.as_uri()}"}
    known = [*PACKAGES, *roots]
    if unknown := set(names) - set(known):
        sys.exit(f"Error: there is no '{min(unknown)}'. Choose from {', '.join(known)}.")
    with tempfile.TemporaryDirectory() as inputs:
        for name in names or known:
            if name in roots:
                check_root(roots[name])
                continue
            if not any(Path(inputs).iterdir()):
                subprocess.run(["sh", "-ec", INPUTS], cwd=inputs, check=True)
            check_part(name, Path(inputs))
    print("Every install ran its example.")


if __name__ == "__main__":
    main(sys.argv[1:])
