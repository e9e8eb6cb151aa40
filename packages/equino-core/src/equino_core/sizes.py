"""How large the bases are."""

from rve_contracts.cell import Mesh
from rve_contracts.limits import basis_memory, require
from rve_contracts.study import Study


def default_modes(paths: int) -> int:
    """The default recipe's cap on each basis. Training time grows with its cube."""
    return min(max(176, 100 + 6 * paths), 400)


def check_memory(mesh: Mesh, study: Study) -> None:
    """Raise InputError if the bases of this study will not fit."""
    paths, enriched = study.loads.snapshot_paths, study.model.recipe == "default"
    snapshots = paths * (study.loads.increments + 12 * enriched)
    modes = min(study.model.modes or (default_modes(paths) if enriched else 3 * paths), snapshots)
    require(
        basis_memory(len(mesh.elements), mesh.element, snapshots, modes),
        f"bases of {modes} modes from {paths} paths on {len(mesh.elements):,} elements",
        "Lower model.modes or loads.snapshot_paths, or use a coarser mesh.",
    )
