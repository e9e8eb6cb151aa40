"""The project's tasks: `python3 bootstrap.py nox -s NAME`. They run in that environment."""

import shutil
import tempfile
from pathlib import Path

import nox

nox.options.default_venv_backend = "none"
nox.options.sessions = ["lint", "typecheck", "tests"]
PACKAGES = sorted(Path("packages").iterdir())


@nox.session
def tests(session: nox.Session) -> None:
    """All the tests."""
    session.run("pytest", *session.posargs)


@nox.session
def portable(session: nox.Session) -> None:
    """The solver's tests on Python 3.11, where there is no DOLFINx, and with no torch."""
    with tempfile.TemporaryDirectory() as folder:
        session.run("uv", "venv", "--quiet", "--python", "3.11", folder)
        parts = [f"./{package}" for package in PACKAGES if package.name != "equino-core"]
        install = ["uv", "pip", "install", "--quiet", "--python", folder, "-c", "constraints.txt"]
        session.run(*install, "--no-sources", *parts, "--group", "test")
        chosen = "not (dolfinx or perrins or units or reference) or (portable and fibres-small)"
        where = ["tests/test_solver.py", "packages/romkit"]
        session.run(f"{folder}/bin/python", "-m", "pytest", "-q", *where, "-k", chosen)


@nox.session
def lint(session: nox.Session) -> None:
    """Style, and the rules on which package imports which."""
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")
    session.run("lint-imports")


@nox.session
def typecheck(session: nox.Session) -> None:
    """mypy on the source."""
    session.run("mypy")


@nox.session
def build(session: nox.Session) -> None:
    """Build every distribution into dist/, install each alone, and run its README's example."""
    shutil.rmtree("dist", ignore_errors=True)
    session.run("uv", "build", "--quiet", "--all-packages")
    session.run("python", "installs.py", *session.posargs)


@nox.session
def pin(session: nox.Session) -> None:
    """Write constraints.txt anew, keeping the pins that still fit."""
    session.run(
        "uv", "pip", "compile", "--quiet", "pyproject.toml", "--group", "dev", "--universal",
        "--python-version", "3.11", "--no-header", "--no-annotate", "-o", "constraints.txt",
    )  # fmt: skip


@nox.session
def bench(session: nox.Session) -> None:
    """Speed, memory and accuracy beside their targets; three to four hours."""
    session.run("python", "-m", "benchmarks", *session.posargs)


@nox.session
def study(session: nox.Session) -> None:
    """The published study; about an hour."""
    session.run("equino", "reproduce", *(session.posargs or ["--out", "out/study"]))
