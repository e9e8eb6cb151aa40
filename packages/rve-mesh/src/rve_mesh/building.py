"""Plan or build the cell of a study. The rest of the package sees only `[cell]` and the phases."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Any

from rve_contracts.cell import Cell
from rve_contracts.errors import ConvergenceError, InputError, blame, suggestion
from rve_contracts.plugins import Generator, registry
from rve_contracts.settings import validate
from rve_contracts.study import Phases, Study, parse_study, spelling
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh
from rve_mesh.generators.keys import Slab, Voxelled
from rve_mesh.importing import plan_imported
from rve_mesh.keys import GeneratedKeys, ImageKeys
from rve_mesh.planning import CellPlan


def _check_known(table: dict[str, Any], groups: list[Any], complaint: str) -> None:
    """Raise InputError if the table has a key that none of these pydantic models has."""
    known = [key for group in groups for key in group.model_fields]
    if unknown := table.keys() - known:
        raise InputError(f"cell.{min(unknown)} is {complaint}. {suggestion(min(unknown), known)}")


def _plan_generated(table: dict[str, Any], phases: Phases, origin: Path) -> CellPlan:
    """Check a `[cell]` table that names a `kind`. `origin` is the study file."""
    kind = validate(GeneratedKeys, {"kind": table["kind"]}, "cell").kind
    generator: Generator = Generator.named(spelling(kind), "cell.kind")
    # A generator that has the key `plane` checks it itself.
    common = GeneratedKeys.model_fields.keys() - ({"plane"} & {*generator.parameters.model_fields})
    keys = validate(GeneratedKeys, {key: table[key] for key in table if key in common}, "cell")
    _check_known(table, [GeneratedKeys, generator.parameters], f"not a key of '{generator.name}'")
    own = {key: table[key] for key in table if key not in common}
    if issubclass(generator.parameters, Voxelled):
        own = generator.parameters.defaults_for(phases.rubber_contrast) | own
    parameters = validate(generator.parameters, own, "cell")

    def mesh(**size: Any) -> Mesh | Grid:
        try:
            with blame(origin):
                return generator.build(parameters.resized(**size) if size else parameters)
        except ConvergenceError as error:
            fix = "Try another cell.seed or a smaller cell.element_size."
            raise ConvergenceError(f"{origin}: {error}. {fix}") from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # a plugin may fail in any way
            raise InputError(
                f"{origin}: the generator '{generator.name}' failed ({error!r}). Correct its "
                f"plugin, {registry().origin['generators', generator.name]}."
            ) from None

    code = Path(inspect.getsourcefile(generator.build) or "")
    content = [parameters.model_dump(mode="json"), code.read_bytes() if code.is_file() else ""]
    plan = CellPlan(origin, table, phases, keys, mesh, [], content, parameters=parameters)
    if isinstance(parameters, Voxelled) and generator.build.__module__.startswith("rve_mesh."):
        plan = replace(plan, may_crumble=parameters.drops_islands, at_size=mesh)
    return replace(plan, could_be_plane=isinstance(parameters, Slab) and parameters.could_be_plane)


def plan_cell(study: Study) -> CellPlan:
    """Check the `[cell]` table of a study without meshing, and return the plan of its cell.

    Raises InputError for a wrong key, and for a file that is absent or of an unknown format.

    >>> from rve_contracts.study import read_study
    >>> [file.name for file in plan_cell(read_study("study.toml")).sources]
    ['cell.npy']
    """
    table = study.cell
    with blame(study.path):
        if "kind" in table and "file" in table:
            raise InputError("cell has both kind and file. Keep one.")
        if "file" in table:
            return plan_imported(table, study.phase_table, study.path)
        if "kind" in table:
            return _plan_generated(table, study.phase_table, study.path)
        of_generators = [generator.parameters for generator in Generator[Any].installed()]
        _check_known(table, [GeneratedKeys, ImageKeys, *of_generators], "not a known key")
        raise InputError('[cell] needs a kind, such as "random-fibres", or the file of a mesh.')


def build_cell(study: Study) -> Cell:
    """Mesh or read the cell of a study, remove its voids, and tie its faces. Raises InputError.

    >>> from rve_contracts.study import read_study
    >>> build_cell(read_study("study.toml")).mesh.elements.shape
    (4, 4)
    """
    return plan_cell(study).build()


def generate(kind: str, **keys: Any) -> Cell:
    """Return a generated cell of this `kind`, given the other keys of a `[cell]` table.

    Raises InputError for a wrong key.

    >>> generate("laminate", fraction=0.3).mesh.element.name
    'tetra10'
    """
    return build_cell(parse_study({"cell": {"kind": kind, **keys}}))
