"""The built-in kinds of cell, and their keys in the study file."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from rve_contracts.cell import Mesh
from rve_contracts.errors import InputError
from rve_contracts.plugins import Generator, hookimpl
from rve_contracts.settings import Settings
from rve_contracts.tensors import Floats
from rve_mesh.inclusions import Simplices, mesh_inclusions, polygon_growth
from rve_mesh.slab import extrude

_FIBRES = {"matrix": [1], "fibre": [2], "inclusion": [2]}


class Pattern(Settings):
    fraction: float = Field(gt=0, lt=1)
    element_size: float | None = Field(None, gt=0)
    seed: int = Field(0, ge=0)


class Slab(Pattern):
    thickness: float | None = Field(None, gt=0)

    def extruded(self, plane: Simplices, box: Floats, size: float) -> Mesh:
        thickness = self.thickness or 1.5 * size
        return extrude(plane, box, thickness, max(1, round(thickness / (1.5 * size))), _FIBRES)


class Lattice(Slab):
    count: int | None = Field(None, ge=1, le=10_000)


class RandomFibres(Slab):
    count: int = Field(8, ge=1, le=10_000)
    gap: float = Field(0.1, ge=0.01)


class Laminate(Slab):
    count: int = Field(1, ge=1, le=1000)
    normal: Literal[1, 2, 3] = 1


def _unpackable(fraction: float, why: str) -> InputError:
    return InputError(f"cell.fraction is {fraction}, which cannot be packed: {why}")


def random_fibres(keys: RandomFibres) -> Mesh:
    """Equal fibres in the unit square, at least `gap` diameters apart."""
    from rve_mesh.packing import clear_of_faces, pack

    radius = math.sqrt(keys.fraction / keys.count / math.pi)
    size = keys.element_size or min(radius / 3, 0.08)
    shells = np.full((keys.count, 1), radius)
    meshed = shells * polygon_growth(radius, size, 2)
    spaced = meshed[:, -1] + keys.gap * radius
    rng = np.random.default_rng(keys.seed)
    centres = pack(spaced, 2, rng) if math.pi * (spaced**2).sum() < 0.9 else None
    if centres is None:
        raise _unpackable(
            keys.fraction,
            f"{keys.count} fibres do not fit with a gap of {keys.gap} diameters. "
            "Lower cell.fraction or cell.gap, or change cell.count.",
        )
    box = np.ones(2)
    plane = mesh_inclusions(box, clear_of_faces(centres, meshed, rng), shells, size)
    return keys.extruded(plane, box, size)


def _lattice(keys: Lattice, unit: Floats, sites: Floats) -> Mesh:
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
    shells = np.full((len(centres), 1), radius)

    def accept(radii: Floats) -> None:
        if 2 * radii.max() > 0.995 * spacing:
            limit = math.pi / 4 * len(sites) / unit.prod()
            raise _unpackable(
                keys.fraction,
                f"the fibres touch at {limit:.3f}, and their mesh a little before. Lower it.",
            )

    return keys.extruded(mesh_inclusions(unit, centres, shells, size, accept), unit, size)


def square_fibres(keys: Lattice) -> Mesh:
    """Fibres on a square lattice, one to the unit square unless `count` says more."""
    return _lattice(keys, np.ones(2), np.array([[0.5, 0.5]]))


def hexagonal_fibres(keys: Lattice) -> Mesh:
    """Fibres on a hexagonal lattice in a box of 1 × √3: one inside, one across the corners."""
    return _lattice(keys, np.array([1, math.sqrt(3)]), np.array([[0, 0], [0.5, 0.5]]))


def laminate(keys: Laminate) -> Mesh:
    """`count` layers of the phase `fibre`, across the axis `normal`."""
    size = keys.element_size or 0.25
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
    return Mesh(np.roll(mesh.nodes, keys.normal - 1, axis=1), mesh.elements, mesh.tags, mesh.names)


@hookimpl
def register_generators() -> list[Generator]:
    return [
        Generator("random-fibres", RandomFibres, random_fibres),
        Generator("hexagonal-fibres", Lattice, hexagonal_fibres),
        Generator("square-fibres", Lattice, square_fibres),
        Generator("laminate", Laminate, laminate),
    ]
