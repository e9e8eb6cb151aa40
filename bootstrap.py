"""Run a command in the project's environment, and set that environment up first if necessary.

    python3 bootstrap.py equino run --example quick --out out/quick
    python3 bootstrap.py pytest

The environment `.venv` is made from conda-forge, with the packages of environment.yml. micromamba,
mamba or conda makes it if one is on the PATH, and otherwise the library py-rattler does. Files are
written only below this folder and in the installers' caches.
"""

import asyncio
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
RATTLER = "py-rattler>=0.30,<0.31"
# These variables would lead an installer, or Python, into the environment that the user has active.
FOREIGN = (
    "VIRTUAL_ENV", "CONDA_PREFIX", "PYTHONHOME", "PIP_REQUIRE_VIRTUALENV", "PIP_PREFIX",
    "UV_SYSTEM_PYTHON",
)  # fmt: skip
ACTIVATE = 'for f in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do [ -f "$f" ] && . "$f"; done'


def say(message: str) -> None:
    """Print a line on standard error, which leaves standard output to the command."""
    print(message, file=sys.stderr, flush=True)


def run(*command: object) -> None:
    """Run an installer. Raises CalledProcessError if it fails."""
    subprocess.run([str(word) for word in command], cwd=ROOT, check=True, stdout=sys.stderr)


def program_folders() -> str:
    """Return the folders of the environment's programs, as a search path."""
    folders = [VENV / SCRIPTS, *([VENV, VENV / "Library/bin"] if os.name == "nt" else [])]
    return os.pathsep.join(map(str, [*folders, TOOLS / "bin"]))


def find_conda() -> str | None:
    """Return micromamba, mamba or conda, whichever is found first on the PATH."""
    return next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)


def python_with_pip(scratch: str) -> str:
    """Return a Python that has pip. If the running one lacks it, one is made in `scratch`."""
    for python in (sys.executable, getattr(sys, "_base_executable", sys.executable)):
        if not subprocess.run([python, "-m", "pip", "-V"], capture_output=True).returncode:
            return python
    run(sys.executable, "-m", "venv", scratch)
    return str(Path(scratch, SCRIPTS, "python"))


def conda_packages() -> list[str]:
    """Return the packages of environment.yml for this system, without its section for pip."""
    listed = (ROOT / "environment.yml").read_text("utf-8").partition("\ndependencies:")[2]
    entries = re.findall(r"^  - ([^\s:#]+) *(#.*)?$", listed, re.MULTILINE)
    return [name for name, comment in entries if comment != "# [linux]" or sys.platform == "linux"]


def install_by_rattler(packages: list[str]) -> None:
    """Install packages from conda-forge with py-rattler, the conda project's own library."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # --target works also where the system's Python is closed to pip.
        pip = python_with_pip(f"{scratch}/pip"), "-m", "pip", "install", "--quiet", "--no-user"
        run(*pip, "--target", scratch, RATTLER)
        sys.path.insert(0, scratch)
        import rattler

        async def solve_and_install() -> None:
            files = VENV.glob("conda-meta/*.json")
            records = await rattler.solve(
                ["conda-forge"],
                packages,
                locked_packages=[rattler.PrefixRecord.from_path(file) for file in files],
                virtual_packages=rattler.VirtualPackage.detect(),
            )
            await rattler.install(records, VENV, show_progress=sys.stderr.isatty())

        asyncio.run(solve_and_install())


def install_libraries() -> None:
    """Make or update the environment from conda-forge."""
    say("Installing EquiNO from conda-forge; the first time this downloads about 700 MB ...")
    packages = [*conda_packages(), "uv>=0.8"]
    if not (conda := find_conda()):
        return install_by_rattler(packages)
    action = "install" if (VENV / "conda-meta/history").is_file() else "create"
    channel = "--override-channels", "--channel", "conda-forge"
    run(conda, action, "--yes", "--quiet", "--prefix", VENV, *channel, *packages)


def install_project() -> None:
    """Install the project and its tools. Whatever conda-forge has given stays at its version."""
    records = (json.loads(file.read_bytes()) for file in VENV.glob("conda-meta/*.json"))
    from_conda = {record["name"].replace("_", "-") for record in records} | {"torch"}
    pins = (ROOT / "constraints.txt").read_text("utf-8").splitlines(keepends=True)
    kept = [pin for pin in pins if pin.partition("==")[0] not in from_conda]
    (VENV / "constraints.txt").write_text("".join(kept), "utf-8")
    uv, python = (shutil.which(name, path=program_folders()) for name in ("uv", "python"))
    # uv splits the name of a constraints file at its spaces, so the name is a relative one.
    options = "--constraint", ".venv/constraints.txt", "--editable", ".", "--group", "dev"
    run(uv, "pip", "install", "--quiet", "--python", python, *options)


def set_up() -> None:
    """Bring the environment up to date, if the files that describe it have changed."""
    if (VENV / "pyvenv.cfg").is_file():
        sys.exit(f"Error: {VENV} was not made from conda-forge. Delete it, and run this again.")
    files = [ROOT / name for name in ("pyproject.toml", "constraints.txt", "environment.yml")]
    files += sorted(ROOT.glob("packages/*/pyproject.toml"))
    wanted = hashlib.sha256(b"".join([bytes(ROOT), *(file.read_bytes() for file in files)]))
    stamp = VENV / "installed"
    if stamp.is_file() and stamp.read_text() == wanted.hexdigest():
        return
    if not shutil.which("python", path=program_folders()):
        shutil.rmtree(VENV, ignore_errors=True)  # an interrupted set-up has left it
    install_libraries()
    install_project()
    stamp.write_text(wanted.hexdigest())


def main(command: list[str]) -> int:
    """Set the environment up, run the command in it, and return the exit code."""
    for name in FOREIGN:
        os.environ.pop(name, None)
    try:
        set_up()
    except KeyboardInterrupt:
        say("Stopped. The same command goes on with the set-up.")
        return 130
    except Exception as error:  # the errors of py-rattler share no other base class
        sys.exit(
            f"Error: the set-up failed: {error}\nFix that and run the same command again. "
            "Where conda-forge cannot be reached, install with pip: see docs/install.md."
        )
    if not command:
        print(__doc__)
        return 0
    os.environ["PATH"] = os.pathsep.join([program_folders(), os.environ.get("PATH", "")])
    os.environ["CONDA_PREFIX"] = str(VENV)
    program = shutil.which(command[0])
    if program is None:
        sys.exit(f"Error: there is no command '{command[0]}'. Try equino, pytest or nox.")
    line = [program, *command[1:]]
    if os.name != "posix":
        return subprocess.run(line, check=False).returncode
    if bash := shutil.which("bash"):
        line = [bash, "-c", f'{ACTIVATE}; exec "$@"', "bash", *line]
    os.execv(line[0], line)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
