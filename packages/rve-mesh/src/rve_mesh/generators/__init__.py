"""Cells that are generated from a few keys: fibres, spheres, laminates and foams."""

from rve_mesh.generators.keys import (
    Coated,
    Laminate,
    Lattice,
    Pattern,
    RandomFibres,
    RandomSpheres,
    Scattered,
    Slab,
)
from rve_mesh.generators.kinds import (
    hexagonal_fibres,
    laminate,
    random_fibres,
    random_spheres,
    register_generators,
    square_fibres,
)

__all__ = [
    "Coated",
    "Laminate",
    "Lattice",
    "Pattern",
    "RandomFibres",
    "RandomSpheres",
    "Scattered",
    "Slab",
    "hexagonal_fibres",
    "laminate",
    "random_fibres",
    "random_spheres",
    "register_generators",
    "square_fibres",
]
