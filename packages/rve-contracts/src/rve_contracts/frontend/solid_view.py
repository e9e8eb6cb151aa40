"""A cell in three dimensions, with its matrix left out, so that one can see into it."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from scipy import ndimage

from rve_contracts.frontend.drawing import SUBSCRIPTS, phase_colours, plain
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Booleans, Floats, Integers

_TO_EYE = np.array([0.78, 0.48, 0.40]) / np.linalg.norm([0.78, 0.48, 0.40])
_RIGHT = np.cross([0, 0, 1], _TO_EYE) / np.hypot(*_TO_EYE[:2])
_SCREEN = np.array([_RIGHT, np.cross(_TO_EYE, _RIGHT)]).T
_TO_LIGHT = np.array([0.62, 0.15, 0.77])
_MOST_VOXELS = 160  # along an edge; a picture has no room for more


class Surface(NamedTuple):
    """Flat `faces` (k, corners, 3), with the `normals` (k, 3) that shade them, and `labels`."""

    faces: Floats
    normals: Floats
    labels: Integers


def is_solid(layout: Mesh | Grid) -> bool:
    """Return whether a cell needs a view in three dimensions, because it is no plane or slab."""
    size = np.ptp(layout.bounds, axis=0)
    return bool(size.min() > 0.3 * np.median(size))


def _of_image(grid: Grid, labels: Integers, shown: Booleans) -> Surface:
    """Return the faces of voxels that face the eye, with the normals of the smoothed surface."""
    step = -(-max(grid.shape) // _MOST_VOXELS)
    image = grid.as_image(np.where(shown, labels, -1), -1)[::step, ::step, ::step]
    spacing, filled = np.ptp(grid.bounds, axis=0) / image.shape, image >= 0
    smooth = ndimage.gaussian_filter(filled.astype(np.float32), 1.2, mode="nearest")
    slopes, parts = [np.gradient(np.pad(smooth, 1, "edge"), axis=a) for a in range(3)], []
    for axis, way in enumerate(np.eye(3)):
        covered = np.roll(filled, -1, axis)
        covered.swapaxes(0, axis)[-1] = False
        voxels = np.argwhere(filled & ~covered)
        square = np.insert([(0, 0), (1, 0), (1, 1), (0, 1)], axis, 1, axis=1)
        normals = -np.transpose([slope[*(voxels + 1).T] for slope in slopes]) / spacing
        normals += 0.02 * way / spacing  # for walls so thin that they have no slope
        normals[voxels[:, axis] == image.shape[axis] - 1] = way
        faces = grid.origin + (voxels[:, None] + square) * spacing
        parts.append((faces, normals, image[*voxels.T]))
    return Surface(*map(np.concatenate, zip(*parts, strict=True)))


def _of_mesh(mesh: Mesh, labels: Integers, shown: Booleans) -> Surface:
    """Return the outer faces of the elements that are `shown`."""
    corners, owners = mesh.subset(shown).facets()
    _, first, counts = np.unique(np.sort(corners), axis=0, return_index=True, return_counts=True)
    faces = mesh.nodes[corners[outer := first[counts == 1]]]
    normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
    normals *= np.sign(normals @ _TO_EYE)[:, None]
    return Surface(faces, normals, labels[shown][owners[outer]])


def draw_solid(
    axes: Any, layout: Mesh | Grid, labels: Integers, names: list[str], fractions: Floats
) -> None:
    """Draw a cell in three dimensions, with each element coloured by its label (e,).

    The labels index the `names` and the volume `fractions` of the phases. If there are several
    phases, the one with the largest fraction is left out.
    """
    hidden = int(fractions.argmax()) if len(names) > 1 else -1
    if isinstance(layout, Grid):
        surface = _of_image(layout, labels, labels != hidden)
    else:
        surface = _of_mesh(layout, labels, labels != hidden)
    box, colours = layout.bounds, phase_colours(len(names))
    depth = (surface.faces.mean(axis=1) - box[0]) @ _TO_EYE / ((box[1] - box[0]) @ _TO_EYE)
    light = surface.normals @ _TO_LIGHT / (np.linalg.norm(surface.normals, axis=1) + 1e-300)
    shade = (0.62 + 0.38 * light) * (0.65 + 0.5 * depth)
    tints, order = (colours[surface.labels, :3] * shade[:, None]).clip(0, 1), depth.argsort()
    faces = surface.faces[order] @ _SCREEN
    axes.add_collection(PolyCollection(faces, fc=tints[order], lw=0, antialiased=False, zorder=2))
    for axis, corner in product(range(3), product((0, 1), repeat=3)):
        if not corner[axis]:
            ends = box[[corner, corner + np.eye(3, dtype=int)[axis]], range(3)] @ _SCREEN
            axes.add_collection(LineCollection([ends], color="0.3", lw=0.6, zorder=3 * any(corner)))
            if corner == ((0, 1, 0), (1, 0, 0), (1, 0, 0))[axis]:
                offset = ((7, -11), (-14, -14), (-17, 0))[axis]
                name = f"X{axis + 1}".translate(SUBSCRIPTS)
                axes.annotate(name, ends.mean(axis=0), offset, textcoords="offset points")
    axes.autoscale_view()
    axes.set(aspect="equal")
    axes.set_axis_off()
    keys = [Patch(fc="w" if k == hidden else colours[k], ec="0.35") for k in range(len(names))]
    titles = [plain(name) + (", not drawn" if k == hidden else "") for k, name in enumerate(names)]
    axes.legend(
        keys[:12], titles[:12], loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False
    )
