"""Each folder of `curves` holds a simulated export, the command that fits it, and its constants."""

import json
import shlex
from pathlib import Path

import pytest

FOLDERS = sorted((Path(__file__).parent / "curves").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_constants_of_a_sample_are_found(command, tmp_path, folder):
    expected = json.loads((folder / "expected.json").read_text("utf-8"))
    line = shlex.join(["homogenize", "fit", *expected["command"], "--json", "-o", str(tmp_path)])
    found = json.loads(command(line, folder).stdout)["constants"]
    assert {name: found[name] for name in expected["constants"]} == pytest.approx(
        expected["constants"], rel=expected["tolerance"]
    )
