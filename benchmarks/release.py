"""The example `quick` and the size of a model, beside those of the first release."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.timing import ROOT, run, show
from equino.cli import EXAMPLES

RELEASE = "466042a"
_EQUINO = sys.executable, "-c", "from equino.cli import main; main()"


def _install_release(folder: Path) -> Path | None:
    """Install the last release without its dependencies, and return its folder.

    Return None in a copy of the repository that has no git history.
    """
    source, packages = folder / "release.zip", folder / "release"
    archive = ["git", "archive", "--prefix", "equino/", "--output", str(source), RELEASE]
    if subprocess.run(archive, cwd=ROOT, check=False).returncode:
        return None
    install = ["uv", "pip", "install", "--quiet", "--no-deps", "--no-sources", "--python"]
    run(*install, sys.executable, "--target", packages, source, folder=folder)
    return packages


def _quick(folder: Path, out: str, packages: Path = ROOT) -> float:
    shutil.rmtree(folder / out, ignore_errors=True)
    line = *_EQUINO, "run", "--example", "quick", "--out", out
    return run(*line, folder=folder, variables={"PYTHONPATH": str(packages)}).seconds


def quick(folder: Path) -> None:
    """The best of three runs each, in turn; the first may compile."""
    release, ours, theirs = _install_release(folder), [], []
    for _ in range(3):
        ours.append(_quick(folder, "quick"))
        try:
            if release:
                theirs.append(_quick(folder, "quick-release", release))
        except subprocess.CalledProcessError:
            print("The first release fails on this environment's libraries, and is left out.")
            release = None
    show("example quick", min(ours), "s")
    metrics = json.loads((folder / "quick/metrics.json").read_text())
    show("  ε_P", metrics["test"]["eps_P"], "%", most=1)
    if not release:
        return
    show("  that of the first release", min(theirs), "s")
    show("  over that", min(ours) / min(theirs), most=1 / 3)
    slab = EXAMPLES["quick"].read_text("utf-8").replace("plane = true", "plane = false")
    (folder / "quick-slab.toml").write_text(slab, "utf-8")
    run(*_EQUINO, "run", "quick-slab.toml", "--out", "quick-slab", folder=folder)
    new, old = ((folder / o / "model.h5").stat().st_size for o in ("quick-slab", "quick-release"))
    show("  its model.h5 on the release's slab", new / 1e6, "MB")
    show("    over the release's", new / old, most=0.25)
