"""The built-in kinds of cell."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rve_contracts.errors import ConvergenceError, InputError
from rve_contracts.plugins import Generator, hookimpl
from rve_mechanics.elements import TETRA
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mechanics.tensors import Floats
from rve_mesh.generators.cellular import Foam, Gyroid, foam, gyroid
from rve_mesh.generators.images import balls_image, laminate_image
from rve_mesh.generators.inclusions import (
    Simplices,
    expected_elements,
    mesh_inclusions,
    polygon_growth,
)
from rve_mesh.generators.keys import Laminate, Lattice, RandomFibres, RandomSpheres, Scattered
from rve_mesh.generators.short_fibres import ShortFibres, short_fibres

_ATTEMPTS = 6


def _unpackable(fraction: float, why: str) -> InputError:
    return InputError(f"cell.fraction is {fraction}, which cannot be packed: {why}")


def _radii(keys: Scattered, dimension: int) -> Floats:
    """Evenly spread within ± `spread` of their mean, and filling the fraction."""
    radii = 1 + keys.spread * np.linspace(-1, 1, keys.count) * (keys.count > 1)
    return radii * (keys.fraction / _volume(radii, dimension)) ** (1 / dimension)


def _volume(radii: Floats, dimension: int) -> float:
    return float((math.pi if dimension == 2 else 4 / 3 * math.pi) * np.sum(radii**dimension))


def _scatter(
    keys: Scattered, radii: Floats, size: float, dimension: int, finish: Callable[[Simplices], Mesh]
) -> Mesh | Grid:
    """Pack the balls in the unit box, at least `gap` mean diameters apart, and mesh or draw them.

    Where gmsh fails or makes a faulty mesh, the pattern is shifted and meshed again.
    """
    # Not at the top: every process loads this module, as a plugin.
    from rve_mesh.generators.packing import clear_of_faces, pack
    from rve_mesh.generators.seams import best_turn
    from rve_mesh.periodic.ties import periodic_cell
    from rve_mesh.repair import right_side_out

    shells, rng = keys.shells(radii), np.random.default_rng(keys.seed)
    meshed = shells * polygon_growth(radii.mean(), size, dimension)
    spaced = meshed[:, -1] + keys.gap * radii.mean()
    densest = 0.9 if dimension == 2 else 0.74
    centres = pack(spaced, dimension, rng) if _volume(spaced, dimension) < densest else None
    if centres is None:
        raise _unpackable(
            keys.fraction,
            f"{keys.count} {'fibres' if dimension == 2 else 'spheres'} do not fit with a gap of "
            f"{keys.gap} diameters. Lower cell.fraction or cell.gap, or change cell.count.",
        )
    if keys.voxels:
        return balls_image(keys, np.ones(dimension), centres, radii)
    for _ in range(_ATTEMPTS):
        shifted = clear_of_faces(centres, meshed, rng)
        fault = "gmsh makes a faulty mesh of this cell"
        box, across, turns = np.ones(dimension), keys.gap_elements, None
        if isinstance(keys, RandomSpheres) and keys.turn_seams:
            turns = np.array([best_turn(box, *ball) for ball in zip(shifted, meshed, strict=True)])
        try:
            mesh = finish(
                mesh_inclusions(
                    box, shifted, shells, size, across=across, turns=turns, scale=keys.scale
                )
            )
        except ConvergenceError as error:
            fault = str(error)
            continue
        with suppress(InputError):
            periodic_cell(right_side_out(mesh))
            return mesh
    raise ConvergenceError(fault)


def random_fibres(keys: RandomFibres) -> Mesh | Grid:
    radii, box = _radii(keys, 2), np.ones(2)
    size = keys.element_size or min(float(radii.mean()) / 3, 0.08)
    keys.check_slab(expected_elements(size, radii, box), size)
    return _scatter(keys, radii, size, 2, lambda plane: keys.extruded(plane, box, size))


def random_spheres(keys: RandomSpheres) -> Mesh | Grid:
    radii = _radii(keys, 3)
    size = keys.element_size or min(float(radii.mean()) / 1.5, 0.2)
    keys.check(expected_elements(size, radii, np.ones(3)))
    return _scatter(
        keys,
        radii,
        size,
        3,
        lambda body: Mesh(body.nodes - 0.5, body.elements, body.tags, keys.names(), TETRA.name),
    )


def _lattice(keys: Lattice, unit: Floats, sites: Floats) -> Mesh | Grid:
    """Repeat a unit cell whose nearest fibres are one apart, and scale it to a width of one."""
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
    keys.check_slab(expected_elements(size, shells, unit), size)

    def accept(radii: Floats) -> None:
        if 2 * radii.max() > 0.995 * spacing:
            limit = math.pi / 4 * len(sites) / unit.prod() / (1 + keys.coating) ** 2
            raise _unpackable(
                keys.fraction,
                f"the fibres touch at {limit:.3f}, and their mesh a little before. Lower it.",
            )

    if keys.voxels:
        accept(shells)
        return balls_image(keys, unit, centres, shells[:, 0])
    plane = mesh_inclusions(
        unit, centres, shells, size, accept, keys.gap_elements, scale=keys.scale
    )
    return keys.extruded(plane, unit, size)


def square_fibres(keys: Lattice) -> Mesh | Grid:
    """Fibres on a square lattice, one to the unit square unless `count` says more."""
    return _lattice(keys, np.ones(2), np.array([[0.5, 0.5]]))


def hexagonal_fibres(keys: Lattice) -> Mesh | Grid:
    """Fibres on a hexagonal lattice in a box of 1 × √3: one inside, one across the corners."""
    return _lattice(keys, np.array([1, math.sqrt(3)]), np.array([[0, 0], [0.5, 0.5]]))


def laminate(keys: Laminate) -> Mesh | Grid:
    """`count` layers of the phase `fibre`, across the axis `normal`."""
    size = keys.scale * (keys.element_size or 0.25)
    keys.check_slab(2 * (1 / size + 3 * keys.count) / size, size)
    if keys.voxels:
        return laminate_image(keys)
    half = (1 - keys.fraction) / 2
    widths = np.tile([half, keys.fraction, half], keys.count) / keys.count
    divisions = np.ceil(widths / size).astype(int)
    x = np.append(0, np.cumsum(np.repeat(widths / divisions, divisions)))
    y = np.linspace(0, 1, math.ceil(1 / size) + 1)
    number = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    plane = Simplices(
        np.stack(np.meshgrid(x / x[-1], y, indexing="ij"), axis=-1).reshape(-1, 2),
        np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3),
        np.tile([1, 2, 1], keys.count).repeat(divisions * 2 * (len(y) - 1)),
    )
    mesh = keys.extruded(plane, np.ones(2), size)
    if keys.plane:
        return replace(mesh, nodes=mesh.nodes[:, [keys.normal - 1, 2 - keys.normal, 2]])
    return replace(mesh, nodes=np.roll(mesh.nodes, keys.normal - 1, axis=1))


@hookimpl
def register_generators() -> list[Generator]:
    return [
        Generator("random-fibres", RandomFibres, random_fibres),
        Generator("hexagonal-fibres", Lattice, hexagonal_fibres),
        Generator("square-fibres", Lattice, square_fibres),
        Generator("laminate", Laminate, laminate),
        Generator("random-spheres", RandomSpheres, random_spheres),
        Generator("short-fibres", ShortFibres, short_fibres),
        Generator("gyroid", Gyroid, gyroid),
        Generator("foam", Foam, foam),
    ]
