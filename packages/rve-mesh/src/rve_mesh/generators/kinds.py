"""The plugin with the built-in kinds of cell, and those of them that can be meshed."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.plugins import Generator, hookimpl
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.cellular import Foam, Gyroid, foam, gyroid
from rve_mesh.generators.images import balls_image, laminate_image
from rve_mesh.generators.inclusions import UNIT_BALL, Inclusions, expected_elements, polygon_growth
from rve_mesh.generators.keys import Laminate, Lattice, RandomFibres, RandomSpheres, Scattered
from rve_mesh.generators.short_fibres import ShortFibres, short_fibres

_ATTEMPTS = 6


def _volume(radii: Floats, dimension: int) -> float:
    return float(UNIT_BALL[dimension] * np.sum(radii**dimension))


def random_balls(keys: Scattered) -> Mesh | Grid:
    """Pack fibres or spheres at random in the unit box, and mesh or draw them.

    The radii are spread evenly within ± `spread` of their mean, and the balls are at least `gap`
    mean diameters apart. If gmsh fails or makes a faulty mesh, the pattern is shifted and meshed
    again.
    """
    # These are slow to import, and listing the plugins should be quick.
    from rve_mesh.generators.packing import best_turn, clear_of_faces, pack
    from rve_mesh.periodic.ties import periodic_cell
    from rve_mesh.repair import right_side_out

    d = 3 if isinstance(keys, RandomSpheres) else 2
    radii = 1 + keys.spread * np.linspace(-1, 1, keys.count) * (keys.count > 1)
    radii *= (keys.fraction / _volume(radii, d)) ** (1 / d)
    box, mean, rng = np.ones(d), float(radii.mean()), np.random.default_rng(keys.seed)
    size = keys.element_size or (min(mean / 3, 0.08) if d == 2 else min(mean / 1.5, 0.2))
    keys.check(expected_elements(size, keys.count, box), size)
    meshed = keys.shells(radii) * polygon_growth(mean, size, d)
    spaced = meshed[:, -1] + keys.gap * mean
    densest = 0.9 if d == 2 else 0.74
    if _volume(spaced, d) >= densest or (centres := pack(spaced, d, rng)) is None:
        raise InputError(
            f"cell.fraction is {keys.fraction}, which cannot be packed: {keys.count} "
            f"{'fibres' if d == 2 else 'spheres'} do not fit with a gap of {keys.gap} diameters. "
            "Lower cell.fraction or cell.gap, or change cell.count."
        )
    if keys.voxels:
        return balls_image(keys, box, centres, radii)
    for _ in range(_ATTEMPTS):
        shifted, turns = clear_of_faces(centres, meshed, rng), np.zeros_like(centres)
        if isinstance(keys, RandomSpheres) and keys.turn_seams:
            turns = np.array(list(map(best_turn, shifted, meshed)))
        try:
            mesh = Inclusions(keys, box, shifted, size, turns).mesh(keys.shells(radii))
        except ConvergenceError as error:
            fault = str(error)
            continue
        with suppress(InputError):
            periodic_cell(right_side_out(mesh))
            return mesh
        fault = "gmsh makes a faulty mesh of this cell"
    raise ConvergenceError(fault)


def _lattice(keys: Lattice, unit: Floats, sites: Floats) -> Mesh | Grid:
    """Repeat a unit cell whose nearest fibres are one apart, and scale it to a width of one.

    `unit` (2,) holds its edges, and `sites` (n, 2) the fibres' centres as shares of those.
    """
    repeats = math.isqrt((keys.count or len(sites)) // len(sites))
    if keys.count and keys.count != len(sites) * repeats**2:
        valid = ", ".join(str(len(sites) * n**2) for n in range(1, 5))
        raise InputError(f"cell.count is {keys.count}; this lattice holds {valid}, … fibres.")
    spacing = 1 / repeats
    grid = np.stack(np.meshgrid(*[np.arange(repeats)] * 2), axis=-1).reshape(-1, 1, 2)
    centres = ((grid + sites) * unit * spacing).reshape(-1, 2)
    radius = math.sqrt(keys.fraction * unit.prod() / len(centres) / math.pi)
    size = keys.element_size or min(radius / 5, spacing / 16)
    shells = keys.shells(np.full(len(centres), radius))
    keys.check(expected_elements(size, len(centres), unit), size)

    def check_apart(radii: Floats) -> None:
        if 2 * radii.max() > 0.995 * spacing:
            limit = math.pi / 4 * len(sites) / unit.prod() / (1 + keys.coating) ** 2
            raise InputError(
                f"cell.fraction is {keys.fraction}, which cannot be packed: the fibres touch at "
                f"{limit:.3f}, and their mesh a little before. Lower it."
            )

    if keys.voxels:
        check_apart(shells)
        return balls_image(keys, unit, centres, shells[:, 0])
    return Inclusions(keys, unit, centres, size, np.zeros_like(centres)).mesh(shells, check_apart)


def square_fibres(keys: Lattice) -> Mesh | Grid:
    """Return fibres on a square lattice in the unit square. There is one unless `count` is set."""
    return _lattice(keys, np.ones(2), np.array([[0.5, 0.5]]))


def hexagonal_fibres(keys: Lattice) -> Mesh | Grid:
    """Return fibres on a hexagonal lattice in a box of 1 × √3: one inside, one on the corners."""
    return _lattice(keys, np.array([1, math.sqrt(3)]), np.array([[0, 0], [0.5, 0.5]]))


def laminate(keys: Laminate) -> Mesh | Grid:
    """Return `count` layers of the phase `fibre` that are normal to the axis `normal`."""
    size = keys.scale * (keys.element_size or 0.25)
    keys.check(2 * (1 / size + 3 * keys.count) / size, size)
    if keys.voxels:
        return laminate_image(keys, keys.voxels)
    half = (1 - keys.fraction) / 2
    widths = np.tile([half, keys.fraction, half], keys.count) / keys.count
    divisions = np.ceil(widths / size).astype(int)
    x = np.append(0, np.cumsum(np.repeat(widths / divisions, divisions)))
    y = np.linspace(0, 1, math.ceil(1 / size) + 1)
    nodes = np.stack(np.meshgrid(x / x[-1] - 0.5, y - 0.5, 0, indexing="ij"), -1).reshape(-1, 3)
    number = np.arange(len(nodes)).reshape(len(x), len(y))
    a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    tags = np.tile([1, 2, 1], keys.count).repeat(divisions * 2 * (len(y) - 1))
    mesh = keys.finished(Mesh(nodes, triangles, tags, keys.names(), "triangle"), size)
    return replace(mesh, nodes=mesh.nodes.take(keys.axes, axis=1))


@hookimpl
def register_generators() -> list[Generator]:
    """Offer the built-in kinds of cell."""
    return [
        Generator("random-fibres", RandomFibres, random_balls),
        Generator("hexagonal-fibres", Lattice, hexagonal_fibres),
        Generator("square-fibres", Lattice, square_fibres),
        Generator("laminate", Laminate, laminate),
        Generator("random-spheres", RandomSpheres, random_balls),
        Generator("short-fibres", ShortFibres, short_fibres),
        Generator("gyroid", Gyroid, gyroid),
        Generator("foam", Foam, foam),
    ]
