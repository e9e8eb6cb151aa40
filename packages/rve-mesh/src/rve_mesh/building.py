"""From the `[cell]` table of a study to a checked cell."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from rve_contracts import hdf5
from rve_contracts.cell import Cell, Mesh, write_cell
from rve_contracts.composite import phase_of_elements
from rve_contracts.errors import ConvergenceError, InputError, blame, suggestion
from rve_contracts.outputs import StrPath
from rve_contracts.plugins import registry
from rve_contracts.settings import Settings, validate
from rve_contracts.study import Study, parse_study, spelling
from rve_contracts.text import read_bytes
from rve_mesh.periodicity import periodic_cell
from rve_mesh.reading import read_mesh
from rve_mesh.repair import right_side_out, with_order, without_unused_nodes


class _Generated(Settings):
    kind: str
    order: Literal[1, 2] | None = None


class _Imported(Settings):
    file: str
    order: Literal[1, 2] | None = None


@dataclass(frozen=True)
class CellPlan:
    """A checked `[cell]` table. `inputs` fingerprints all that the cell depends on."""

    study: Study
    inputs: str
    source: Path | None
    order: int | None
    mesh: Callable[[], Mesh]

    def build(self) -> Cell:
        """Mesh or read the cell, and check it. Raises InputError."""
        mesh = self.mesh()
        if self.study.phases:
            with blame(self.study.path):
                phase_of_elements(self.study, mesh)
        order = self.order or (2 if not self.source and mesh.elements.shape[1] == 4 else None)
        with blame(self.source or self.study.path):
            return periodic_cell(with_order(right_side_out(without_unused_nodes(mesh)), order))

    def write(self, output: StrPath) -> Cell:
        cell = self.build()
        write_cell(output, cell, self.study.cell, self.inputs)
        return cell


def _plan_generated(study: Study) -> CellPlan:
    own = {key: value for key, value in study.cell.items() if key in _Generated.model_fields}
    keys = validate(_Generated, own, "cell")
    generator = registry().find("generators", spelling(keys.kind), "cell.kind")
    known = [*own, "order", *generator.parameters.model_fields]
    for key in study.cell.keys() - known:
        raise InputError(f"cell.{key} is not a key of '{generator.name}'. {suggestion(key, known)}")
    rest = {key: value for key, value in study.cell.items() if key not in own}
    parameters = validate(generator.parameters, rest, "cell")
    code = Path(inspect.getsourcefile(generator.build) or "")

    def mesh() -> Mesh:
        try:
            with blame(study.path):
                return generator.build(parameters)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{study.path}: {error}. Try another cell.seed or a smaller cell.element_size."
            ) from None

    inputs = hdf5.fingerprint(
        generator.name,
        keys.order,
        parameters.model_dump(mode="json"),
        code.read_bytes() if code.is_file() else "",
    )
    return CellPlan(study, inputs, None, keys.order, mesh)


def _plan_imported(study: Study) -> CellPlan:
    keys = validate(_Imported, study.cell, "cell")
    source = study.beside(keys.file)
    inputs = hdf5.fingerprint(keys.model_dump(exclude={"file"}), read_bytes(source))
    return CellPlan(study, inputs, source, keys.order, lambda: read_mesh(source))


def plan_cell(study: Study) -> CellPlan:
    """Check the `[cell]` table without meshing. Raises InputError."""
    with blame(study.path):
        if "kind" in study.cell and "file" in study.cell:
            raise InputError("cell has both kind and file. Keep one.")
        if "file" in study.cell:
            return _plan_imported(study)
        if "kind" in study.cell:
            return _plan_generated(study)
        known = {*_Generated.model_fields, *_Imported.model_fields}
        for generator in filter(None, registry().items["generators"].values()):
            known |= set(generator.parameters.model_fields)
        for key in study.cell.keys() - known:
            raise InputError(f"cell.{key} is not a known key. {suggestion(key, known)}")
        raise InputError('[cell] needs a kind, such as "random-fibres", or the file of a mesh.')


def build_cell(study: Study) -> Cell:
    """The cell of a study. Raises InputError."""
    return plan_cell(study).build()


def generate(kind: str, **keys: Any) -> Cell:
    """A generated cell, from the keys of a `[cell]` table."""
    return build_cell(parse_study({"cell": {"kind": kind, **keys}}))
