"""Programs that some tests need."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

_BUILT = Path(__file__).parent.parent / ".tools" / "bin"


def program(name, built=False):
    """Return the path of a program. If it is missing, skip the test, or fail it in CI."""
    found = shutil.which(name, path=_BUILT if built else None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"there is no {name}")
    return found


def install_example_plugin(site):
    """Install the example plugin into `site`. Return the environment for a process that uses it."""
    if not (uv := shutil.which("uv")):
        pytest.skip("installing the plugin needs uv")
    plugin = Path(__file__).parent.parent / "examples/plugin"
    install = [uv, "pip", "install", "-q", "--python", sys.executable, "--target", site, plugin]
    subprocess.run(install, check=True)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": path}
