"""Run a command in the project's environment, setting that up first if need be.

    python3 bootstrap.py equino run --example quick --out out/quick
    python3 bootstrap.py pytest

It needs nothing but Python and pip, and writes only below this folder and in uv's cache.
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = "Scripts" if os.name == "nt" else "bin"


def find_uv() -> str:
    """A uv below this folder, so that an old one on the machine does no harm."""
    tools = ROOT / ".tools"
    search = os.pathsep.join([str(tools / "bin"), str(tools / "Scripts")])
    if not shutil.which("uv", path=search):
        print("Installing uv ...", file=sys.stderr)
        # --target works where the system's Python is closed to pip, and needs no venv module.
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "uv>=0.8"]
        subprocess.run([*command, "--target", str(tools)], check=True, cwd=ROOT.parent)
    return shutil.which("uv", path=search) or "uv"


def create_environment(uv: str) -> None:
    """On Python 3.12, which DOLFINx needs, or else on this Python."""
    if shutil.which("python", path=str(VENV / SCRIPTS)):
        return
    create = [uv, "venv", "--quiet", "--allow-existing", str(VENV), "--python"]
    if subprocess.run([*create, "3.12"], cwd=ROOT, check=False).returncode:
        print("Python 3.12 is not to be had; going on without DOLFINx.", file=sys.stderr)
        subprocess.run([*create, sys.executable], cwd=ROOT, check=True)


def set_up() -> None:
    files = [ROOT / "pyproject.toml", ROOT / "constraints.txt", *ROOT.glob("packages/*/*.toml")]
    wanted = hashlib.sha256(b"".join([bytes(ROOT), *(f.read_bytes() for f in sorted(files))]))
    stamp = VENV / "installed"
    if stamp.is_file() and stamp.read_text() == wanted.hexdigest():
        return
    uv = find_uv()
    create_environment(uv)
    print("Installing EquiNO; the first time this downloads about 4 GB ...", file=sys.stderr)
    install = [uv, "pip", "install", "--quiet", "--python", str(VENV), "-c", "constraints.txt"]
    subprocess.run([*install, "--editable", ".", "--group", "dev"], cwd=ROOT, check=True)
    stamp.write_text(wanted.hexdigest())


def main(command: list[str]) -> int:
    try:
        set_up()
    except subprocess.CalledProcessError:
        sys.exit("Error: the set-up failed; see above. Mend that and run the same command again.")
    if not command:
        print(__doc__)
        return 0
    path = os.pathsep.join(
        [str(VENV / SCRIPTS), str(ROOT / ".tools" / "bin"), os.environ.get("PATH", "")]
    )
    os.environ.update(PATH=path, VIRTUAL_ENV=str(VENV))
    program = shutil.which(command[0])
    if program is None:
        sys.exit(f"Error: there is no command '{command[0]}'. Try equino, pytest or nox.")
    if os.name == "posix":
        os.execv(program, [program, *command[1:]])
    return subprocess.run([program, *command[1:]], check=False).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
