"""Which way a cell is solved: by factorization, by multigrid, or as an image by FFT."""

from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.limits import factorizes_well, memory, solver_memory
from rve_fem.linear import pardiso
from rve_mechanics.grid import Grid
from rve_mechanics.laws.elastic import contrast

_FEWEST_VOXELS = 1500
"""Up to so many, a factorization is done before the solver for images has compiled its laws."""
_CROSSOVER = 25
"""FFT overtakes a factorization at about this times √contrast voxels, as its iterations grow."""


def against_fft(composite: Composite, stability: str) -> str:
    """Why this cell cannot be solved by FFT, and the fix; or nothing."""
    if not isinstance(composite.cell.layout, Grid):
        return (
            f"is for images, and this cell is a mesh of {composite.cell.layout.kind_names} "
            "elements. Remove the key; or give an image with no cell.order, or set cell.voxels, "
            "and build the cell again."
        )
    if stability == "bloch":
        return "has no matrix, and solver.stability = 'bloch' needs one. Remove one of the keys."
    for name, law in composite.materials.items():
        if function := law.untraceable:
            return f"cannot compile the function {function} in phases.{name}. Remove the key."
    return ""


def _fft_wins(composite: Composite, grid: Grid, factorizes: bool) -> bool:
    if grid.dimension == 2:  # its factors stay small
        needed = solver_memory(
            grid.element_count, grid.element, composite.cell.edges, "direct", any(composite.mixed)
        )
        return not factorizes or needed > memory() / 2
    crossover = max(_FEWEST_VOXELS, _CROSSOVER * contrast(composite.materials.values()) ** 0.5)
    thin = min(grid.shape) < 4
    return not factorizes or (grid.element_count > crossover and not thin)


def factorizes(composite: Composite) -> bool:
    """Whether a factorization serves this cell better than multigrid, on this machine."""
    cell = composite.cell
    return factorizes_well(cell.unknowns, cell.edges, fast=bool(pardiso.library()))


def choose_method(composite: Composite, name: str, stability: str = "cell") -> str:
    """What the setting `solver.linear` means for this cell on this machine. Raises InputError."""
    if name == "fft" and (why := against_fft(composite, stability)):
        raise InputError(f"solver.linear = 'fft' {why}")
    if name != "auto":
        return name
    grid, well = composite.cell.layout, factorizes(composite)
    wins = isinstance(grid, Grid) and _fft_wins(composite, grid, well)
    if wins and not against_fft(composite, stability):
        return "fft"
    return "direct" if well else "multigrid"
