"""What the tests of all packages share."""

import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests already run side by side
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def phases():
    """The materials of the published study."""
    return {
        "matrix": {"law": "neo-hooke", "E": 1.0, "nu": 0.40},
        "fibre": {"law": "neo-hooke", "E": 10.0, "nu": 0.44},
    }


@pytest.fixture(scope="session")
def reference_cells():
    """The folder of reference meshes, and the results of an independent solver by file name."""
    folder = Path(__file__).parent.parent / "shared" / "cells"
    folder = Path(os.environ.get("EQUINO_REFERENCE_CELLS", folder))
    if not (folder / "expected.json").is_file():
        pytest.skip("the reference cells are not part of the repository")
    return folder, {
        case["file"]: case for case in json.loads((folder / "expected.json").read_text())
    }


@pytest.fixture
def dolfinx():
    """Skip where DOLFINx cannot run; in CI, fail."""
    from rve_contracts.plugins import registry

    if obstacle := registry().items["backends"]["dolfinx"].obstacle():
        (pytest.fail if os.environ.get("EQUINO_REQUIRE_DOLFINX") else pytest.skip)(obstacle)


@pytest.fixture(params=["portable", "dolfinx"])
def backend(request):
    if request.param == "dolfinx":
        request.getfixturevalue("dolfinx")
    return request.param
