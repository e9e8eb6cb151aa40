"""Cellular solids, as images: the gyroid, and foams."""

from itertools import product
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from rve_mechanics.grid import Grid
from rve_mechanics.tensors import Floats
from rve_mesh.generators.images import centres_of, check_thickness, image_of, level_for
from rve_mesh.generators.keys import Voxelled

_GYROID_AREA = 3.092  # of the minimal surface in one period of unit edge
_SEED_FRACTION = 0.45  # spheres round a foam's seeds fill this fraction, so its cells are alike
_NEIGHBOURS = 7  # so many seeds are searched for the two walls nearest to a point


class Gyroid(Voxelled):
    """The keys of `gyroid`."""

    drops_islands: ClassVar[bool] = True
    count: int = Field(default=1, ge=1, le=100)
    form: Literal["sheet", "network"] = "sheet"

    def names(self) -> dict[str, list[int]]:
        """Return the tags of `pores` and `solid`, and those of `matrix` and `fibre` too."""
        return {"pores": [1], "solid": [2]} | super().names()


class Foam(Voxelled):
    """The keys of `foam`."""

    drops_islands: ClassVar[bool] = True
    count: int = Field(default=8, ge=2, le=10_000)
    closed: bool = False

    def names(self) -> dict[str, list[int]]:
        """Return the tags of `pores` and `solid`."""
        return {"pores": [1], "solid": [2]}


def gyroid(keys: Gyroid) -> Grid:
    """Return the image of a gyroid with `count` periods along an edge.

    With g = sin x cos y + sin y cos z + sin z cos x, the sheet is |g| ≤ t and the network is g ≤ t.
    The level t gives the fraction. A seed other than 0 shifts the pattern.
    """
    voxels, shift = keys.voxels or 64, np.random.default_rng(keys.seed).random(3) * bool(keys.seed)
    keys.check_image(voxels)
    x, y, z = np.ix_(*(2 * np.pi * (keys.count * centres_of(voxels) + s) for s in shift))
    g = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    if keys.form == "sheet":
        g = np.abs(g)
        check_thickness("walls", keys.fraction / _GYROID_AREA / keys.count, voxels, 2)
    return image_of(keys, g, [level_for(g, keys.fraction)])


def _distances(seeds: Floats, voxels: int, closed: bool) -> Floats:
    """Return each voxel's distance to the nearest wall of the periodic Voronoi cells.

    Unless the foam is `closed`, the result estimates the distance to the nearest edge instead.
    """
    from scipy.spatial import KDTree  # slow to import, and listing plugins should be quick

    images = (seeds[:, None] + list(product((-1, 0, 1), repeat=3))).reshape(-1, 3)
    tree, x = KDTree(images), centres_of(voxels)
    field, points = np.empty((voxels, voxels**2)), np.array(list(product([0.0], x, x)))
    for plane, place in zip(field, x, strict=True):
        points[:, 0] = place
        distance, nearest = tree.query(points, _NEIGHBOURS, workers=-1)
        apart = np.linalg.norm(images[nearest[:, 1:]] - images[nearest[:, :1]], axis=2)
        walls = np.sort((distance[:, 1:] ** 2 - distance[:, :1] ** 2) / (2 * apart), axis=1)
        plane[:] = walls[:, 0] if closed else np.hypot(walls[:, 0], walls[:, 1])
    return field.reshape(voxels, voxels, voxels)


def foam(keys: Foam) -> Grid:
    """Return the image of `count` Voronoi cells, with closed walls or with struts on the edges."""
    from rve_mesh.generators.packing import pack

    voxels, rng = keys.voxels or 64, np.random.default_rng(keys.seed)
    keys.check_image(voxels)
    radii = np.full(keys.count, (_SEED_FRACTION / keys.count * 0.75 / np.pi) ** (1 / 3))
    while (seeds := pack(radii, 3, rng)) is None:
        radii *= 0.95
    field = _distances(seeds, voxels, keys.closed)
    level = level_for(field, keys.fraction)
    feature, least = ("walls", 2) if keys.closed else ("struts", 3)
    check_thickness(feature, 2 * level, voxels, least)
    return image_of(keys, field, [level])
