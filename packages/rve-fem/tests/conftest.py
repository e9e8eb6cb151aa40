"""Cells that these tests build from arrays, so that they need no mesher."""

import numpy as np
import pytest

from rve_contracts.cell import GridCell
from rve_contracts.composite import compose
from rve_contracts.study import parse_study
from rve_mechanics.grid import Grid


@pytest.fixture(scope="session")
def image():
    def make(tags, *laws):
        """Return the composite of an image in which the tag k has the k-th law."""
        phases = {f"p{tag}": law | {"tags": [tag]} for tag, law in enumerate(laws)}
        tags, voids = tags.astype(int), [k for k, law in enumerate(laws) if law["law"] == "void"]
        grid = Grid(tags, [1.0] * tags.ndim, kept=~np.isin(tags, voids) if voids else None)
        return compose(parse_study({"phases": phases}), GridCell(grid))

    return make


@pytest.fixture(scope="session")
def ball(image, phases):
    def make(size):
        """Return a stiff ball in a cube that has so many voxels along each edge."""
        distance = np.linalg.norm(np.indices((size,) * 3) + 0.5 - size / 2, axis=0)
        inside = distance < 0.35 * size
        return image(inside, *list(phases.values())[: 1 + inside.any()])

    return make
