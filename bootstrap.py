"""Run a command in the project's environment, setting that up first if need be.

    python3 bootstrap.py equino run --example quick --out out/quick
    python3 bootstrap.py pytest

With micromamba, mamba or conda on the PATH, `.venv` is made from environment.yml. Without them, or
if that fails, it is made by pip's packages, with the extra `dolfinx`. EQUINO_INSTALL=conda or pip
insists on one route. It writes only below this folder and in the installers' caches.
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV, TOOLS = ROOT / ".venv", ROOT / ".tools"
SCRIPTS = "Scripts" if os.name == "nt" else "bin"
# What would lead an installer, or Python, into the environment that the user has active.
FOREIGN = (
    "VIRTUAL_ENV", "CONDA_PREFIX", "PYTHONHOME", "PIP_REQUIRE_VIRTUALENV", "PIP_PREFIX",
    "UV_SYSTEM_PYTHON",
)  # fmt: skip
ACTIVATE = 'for f in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do [ -f "$f" ] && . "$f"; done'


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run(*command: object) -> None:
    subprocess.run([str(word) for word in command], cwd=ROOT, check=True, stdout=sys.stderr)


def own_python() -> str | None:
    return shutil.which("python", path=os.pathsep.join([str(VENV / SCRIPTS), str(VENV)]))


def is_conda() -> bool:
    return (VENV / "conda-meta").is_dir()


def find_conda() -> str | None:
    return next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)


def python_with_pip(scratch: str) -> str:
    """An active environment may have no pip. Then the Python that it was made from may."""
    base = getattr(sys, "_base_executable", None)
    for python in filter(None, (sys.executable, base, own_python())):
        if not subprocess.run([python, "-m", "pip", "-V"], capture_output=True).returncode:
            return python
    run(sys.executable, "-m", "venv", scratch)
    return str(Path(scratch, SCRIPTS, "python"))


def find_uv() -> str:
    """A uv below this folder, so that an old one on the machine does no harm."""
    search = os.pathsep.join([str(TOOLS / "bin"), str(TOOLS / "Scripts")])
    if not shutil.which("uv", path=search):
        say("Installing uv ...")
        # --target works where the system's Python is closed to pip.
        with tempfile.TemporaryDirectory() as scratch:
            pip = python_with_pip(scratch), "-m", "pip", "install", "--quiet", "--no-user"
            run(*pip, "--upgrade", "--target", TOOLS, "uv>=0.8")
    return shutil.which("uv", path=search) or "uv"


def conda_packages() -> list[str]:
    """Those of environment.yml, without its section for pip."""
    listed = (ROOT / "environment.yml").read_text("utf-8").partition("\ndependencies:")[2]
    return re.findall(r"^  - ([^\s:#]+) *(?:#.*)?$", listed, re.MULTILINE)


def install_project(project: str, constraints: Path) -> None:
    uv = find_uv(), "pip", "install", "--quiet", "--python", own_python()
    # uv splits the name of a constraints file at its spaces, so it is given from here.
    run(*uv, "--constraint", constraints.relative_to(ROOT), "--editable", project, "--group", "dev")


def install_by_conda(conda: str | None) -> None:
    if conda:
        say("Installing EquiNO from conda-forge; the first time this downloads about 1 GB ...")
        action = "install" if is_conda() else "create"
        channel = "--override-channels", "--channel", "conda-forge"
        run(conda, action, "--yes", "--quiet", "--prefix", VENV, *channel, *conda_packages())
    # What conda has installed stays at conda's version.
    records = (json.loads(file.read_bytes()) for file in VENV.glob("conda-meta/*.json"))
    theirs = {record["name"].replace("_", "-") for record in records} | {"torch"}
    pins = (ROOT / "constraints.txt").read_text("utf-8").splitlines(keepends=True)
    constraints = VENV / "constraints.txt"
    constraints.write_text("".join(p for p in pins if p.partition("==")[0] not in theirs), "utf-8")
    install_project(".", constraints)


def install_by_pip() -> None:
    if not own_python():
        create = find_uv(), "venv", "--quiet", "--allow-existing", VENV, "--python"
        try:
            run(*create, "3.12")
        except subprocess.CalledProcessError:
            say("Python 3.12 is not to be had; going on with this one, maybe without DOLFINx.")
            run(*create, sys.executable)
    say("Installing EquiNO with pip's packages; the first time this downloads about 4 GB ...")
    install_project(".[dolfinx]", ROOT / "constraints.txt")


def install(route: str) -> None:
    """An environment that is there keeps its route."""
    if own_python():
        return install_by_conda(find_conda()) if is_conda() else install_by_pip()
    shutil.rmtree(VENV, ignore_errors=True)  # what an interrupted set-up has left
    conda = find_conda()
    if route == "conda" and not conda:
        sys.exit("Error: EQUINO_INSTALL is conda, and there is no micromamba, mamba or conda.")
    if conda and route != "pip":
        try:
            return install_by_conda(conda)
        except (subprocess.CalledProcessError, OSError):
            shutil.rmtree(VENV, ignore_errors=True)
            if route == "conda":
                raise
            say("The set-up from conda-forge failed; going on with pip.")
    return install_by_pip()


def set_up() -> None:
    route = os.environ.get("EQUINO_INSTALL", "")
    if route not in ("", "conda", "pip"):
        sys.exit(f"Error: EQUINO_INSTALL is '{route}'; it must be conda or pip.")
    if route and own_python() and is_conda() != (route == "conda"):
        sys.exit(f"Error: {VENV} was not made by {route}. Delete it, or unset EQUINO_INSTALL.")
    files = [ROOT / name for name in ("pyproject.toml", "constraints.txt", "environment.yml")]
    files += sorted(ROOT.glob("packages/*/pyproject.toml"))
    wanted = hashlib.sha256(b"".join([bytes(ROOT), *(file.read_bytes() for file in files)]))
    stamp = VENV / "installed"
    if not stamp.is_file() or stamp.read_text() != wanted.hexdigest():
        install(route)
        stamp.write_text(wanted.hexdigest())
    find_uv()  # the tasks of nox use it


def main(command: list[str]) -> int:
    for name in FOREIGN:
        os.environ.pop(name, None)
    try:
        set_up()
    except (subprocess.CalledProcessError, OSError) as error:
        sys.exit(f"Error: the set-up failed ({error}) Fix that and run the same command again.")
    except KeyboardInterrupt:
        say("Stopped. The same command goes on with the set-up.")
        return 130
    if not command:
        print(__doc__)
        return 0
    folders = [VENV / SCRIPTS, *([VENV] if os.name == "nt" else []), TOOLS / "bin"]
    os.environ["PATH"] = os.pathsep.join([*map(str, folders), os.environ.get("PATH", "")])
    os.environ["CONDA_PREFIX" if is_conda() else "VIRTUAL_ENV"] = str(VENV)
    program = shutil.which(command[0])
    if program is None:
        sys.exit(f"Error: there is no command '{command[0]}'. Try equino, pytest or nox.")
    line = [program, *command[1:]]
    if os.name != "posix":
        return subprocess.run(line, check=False).returncode
    if is_conda() and (bash := shutil.which("bash")):
        line = [bash, "-c", f'{ACTIVATE}; exec "$@"', "bash", *line]
    os.execv(line[0], line)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
