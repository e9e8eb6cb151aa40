"""The project's tasks: `python3 bootstrap.py nox -s NAME`. They run in that environment."""

import shutil
import tempfile

import nox

nox.options.default_venv_backend = "none"
nox.options.sessions = ["lint", "typecheck", "docs", "tests"]
OLD_PROCESSOR = {
    "NUMBA_CPU_NAME": "generic",
    "NUMBA_CPU_FEATURES": "",
    "OPENBLAS_CORETYPE": "Nehalem",
    "MKL_CBWR": "COMPATIBLE",
    "ATEN_CPU_CAPABILITY": "default",
}


@nox.session
def tests(session: nox.Session) -> None:
    """All the tests."""
    session.run("pytest", *session.posargs)


@nox.session
def alone(session: nox.Session) -> None:
    """Each package's tests, where only what it declares is installed, on the oldest Python."""
    session.run("python", "-m", "tools.alone", *session.posargs)


@nox.session
def lowest(session: nox.Session) -> None:
    """A small study, with every direct dependency at its lower bound. It downloads about 3 GB."""
    session.run("python", "tools/lowest.py")


@nox.session
def processors(session: nox.Session) -> None:
    """The tests with the vector instructions of an old x86-64 processor."""
    with tempfile.TemporaryDirectory() as cache:
        session.run("pytest", *session.posargs, env=OLD_PROCESSOR | {"NUMBA_CACHE_DIR": cache})


@nox.session
def parts(session: nox.Session) -> None:
    """Load and unload three parts with each shipped example, or with those named after `--`."""
    session.run("python", "-m", "tools.parts", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into out/manual. Any warning is an error."""
    options = ["--quiet", "--fail-on-warning", "--fresh-env", *session.posargs]
    session.run("sphinx-build", *options, "docs", "out/manual")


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
    session.run("python", "-m", "tools.installs", *session.posargs)


@nox.session
def pin(session: nox.Session) -> None:
    """Write constraints.txt anew, keeping the pins that still fit."""
    session.run(
        "uv", "pip", "compile", "--quiet", "pyproject.toml",
        "--group", "dev", "--group", "bench", "--universal", "--python-version", "3.11",
        "--no-header", "--no-annotate", "-o", "constraints.txt",
    )  # fmt: skip


@nox.session
def bench(session: nox.Session) -> None:
    """Speed, memory and accuracy, in under half an hour; with `-- all`, every part."""
    session.run(
        "uv", "pip", "install", "--quiet", "--no-deps", "-c", "constraints.txt", "pypardiso"
    )
    session.run("python", "-m", "benchmarks", *session.posargs)


@nox.session
def study(session: nox.Session) -> None:
    """The published study; about an hour."""
    session.run("equino", "reproduce", *(session.posargs or ["--out", "out/study"]))
