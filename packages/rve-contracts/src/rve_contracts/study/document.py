"""A whole study file: how it is read, and the checks that involve several of its tables."""

import difflib
import tomllib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family
from rve_contracts.files.outputs import StrPath
from rve_contracts.files.text import beside, decode, read_bytes
from rve_contracts.formulation import Formulation, check_stability
from rve_contracts.histories import History, as_history, histories_of
from rve_contracts.material import Material
from rve_contracts.offers import RecipeTraits
from rve_contracts.registry import registry
from rve_contracts.settings import Settings, validate
from rve_contracts.study import sections
from rve_contracts.study.history_loading import HistoryLoading
from rve_contracts.study.loading import Loading, guessed_moduli
from rve_contracts.study.phases import Phases
from rve_contracts.study.sections import LoadSettings, ModelSettings, PhaseSettings, SolverSettings
from rve_contracts.tables import read_loads
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats, log_strain


class _Document(Settings):
    cell: dict[str, Any] = Field(default_factory=dict)
    phases: dict[str, PhaseSettings] = Field(default_factory=dict)
    loads: LoadSettings = LoadSettings()
    model: ModelSettings = ModelSettings()
    solver: SolverSettings = SolverSettings()


@dataclass(frozen=True)
class Study:
    """A checked study file.

    Attributes:
        path: the study file. The files that it names are relative to it.
        cell: the table `[cell]` as it was given. The package that meshes the cell checks it.
        phases: the table of each phase, by the phase's name.
        loads: the table `[loads]`.
        model: the table `[model]`.
        solver: the table `[solver]`.
        cell_moduli: the small-strain moduli of the solved cell. The default range of a rubber, or
            of a cell with history, follows from them. While they are None, they are guessed from
            the phases.
    """

    path: Path
    cell: dict[str, Any]
    phases: dict[str, PhaseSettings]
    loads: LoadSettings
    model: ModelSettings
    solver: SolverSettings
    cell_moduli: CellModuli | None = None
    refined: bool = False
    """Whether a run has raised `loads.snapshot_paths`, because the law was not accurate enough."""

    @cached_property
    def _solid_phases(self) -> Family:
        """The phases that are not void. Without ranges, they are a family of one member."""
        laws = {n: (sections.spelling(p.law), p.model_extra or {}) for n, p in self.phases.items()}
        return Family({name: law for name, law in laws.items() if law[0] != sections.VOID})

    @cached_property
    def materials(self) -> dict[str, Material]:
        """The material of each phase that is not void. In a family, each range is at its middle."""
        return self._solid_phases.materials(self._solid_phases.centre)

    @property
    def family(self) -> Family | None:
        """The family of materials that the study covers, or None if no constant is a range."""
        return self._solid_phases if self._solid_phases.parameters else None

    def changed(self, **parts: Any) -> "Study":
        """Return a copy in which some attributes, but not `phases`, have other values.

        The copy shares the materials, which take a while to derive.
        """
        study = replace(self, **parts)
        vars(study).update(materials=self.materials, _solid_phases=self._solid_phases)
        return study

    @property
    def tables(self) -> dict[str, Any]:
        """The keys that were given, by table. The files that they name are absolute paths."""
        tables: dict[str, Any] = {"cell": dict(self.cell)}
        tables["phases"] = {n: p.model_dump(exclude_none=True) for n, p in self.phases.items()}
        for name, keys in (("loads", self.loads), ("model", self.model), ("solver", self.solver)):
            tables[name] = keys.model_dump(exclude_unset=True, exclude_none=True)
        for table in (tables["cell"], tables["loads"]):
            if "file" in table:
                table["file"] = self.beside(str(table["file"])).absolute().as_posix()
        return tables

    @property
    def inputs(self) -> list[Path]:
        """The files that the study names."""
        names = (self.cell.get("file"), self.loads.file)
        return [self.beside(str(name)) for name in names if name]

    @cached_property
    def own_states(self) -> Floats | None:
        """The states (n, 3, 3) in `loads.file`, or None if that key is not set."""
        if not self.loads.file:
            return None
        F = read_loads(self.beside(self.loads.file)).F
        if not np.abs(log_strain(F)).max() > 1e-9:
            raise InputError(f"{self.loads.file}: no state in it is strained. Add some that are.")
        return F

    @cached_property
    def own_histories(self) -> list[History] | None:
        """The paths in `loads.file` with their time, or None if that key is not set."""
        if not self.loads.file:
            return None
        table = read_loads(file := self.beside(self.loads.file))
        with blame(file):
            viscous = any(law.times for law in self.materials.values())
            return histories_of(as_history(table, viscous))

    @property
    def has_history(self) -> bool:
        """Whether a phase yields, relaxes or softens."""
        return self._solid_phases.has_history

    @property
    def adaptive(self) -> bool:
        """Whether each further snapshot path is chosen by the error estimate."""
        if self.loads.choice:
            return self.loads.choice == "adaptive"
        if self.has_history and not (self.model.tolerance or self.family):
            return False
        return self.model.find_recipe().adaptive

    @property
    def formulation(self) -> Formulation:
        """The formulation of the elements.

        It is `solver.formulation`, except that "auto" becomes "displacement" if the recipe cannot
        train on mixed elements.
        """
        chosen = self.solver.formulation
        if chosen == "auto" and RecipeTraits.installed() and not self.model.find_recipe().mixed:
            return "displacement"
        return chosen

    @property
    def has_rubber(self) -> bool:
        """Whether a phase is nearly incompressible, and may get mixed elements."""
        return self.phase_table.rubber_contrast > 0

    @property
    def loading(self) -> Loading:
        """The settings from which the load paths are sampled."""
        moduli = self.cell_moduli
        if (self.has_rubber or self.has_history) and not moduli:
            fibres = self.cell.get("plane") or "fibres" in sections.spelling(
                str(self.cell.get("kind"))
            )
            porous = bool(self.phase_table.voids)
            moduli = guessed_moduli(self.materials.values(), bool(fibres), porous)
        given = self.loads, self.own_states, self.adaptive
        varied: dict[str, Any] = {"refined": self.refined}
        if self.family:
            varied |= {"family": self.family, "study": self.tables}
        if self.has_history:
            laws = tuple(self.materials.values())
            return HistoryLoading(*given, moduli, laws, self.own_histories, **varied)
        return Loading(*given, moduli if self.has_rubber else None, **varied)

    @property
    def phase_table(self) -> Phases:
        """The settings from which each element gets its material."""
        materials = self.family.tightest if self.family else self.materials
        return Phases(self.phases, materials, self.formulation)

    def beside(self, name: str) -> Path:
        """Return the path of a file that the study names, which is relative to the study file."""
        return beside(self.path, name)


def _check_phase_keys(phases: Any) -> None:
    """Raise InputError for a misspelt `law` or `tags`, which would pass for a law's constant."""
    for name, keys in phases.items() if isinstance(phases, dict) else ():
        for key in keys if isinstance(keys, dict) else ():
            near = difflib.get_close_matches(key.lower(), ["law", "tags"], n=1, cutoff=0.65)
            if near and near[0] not in keys:
                raise InputError(
                    f"phases.{name}.{key} is not a known key. Did you mean '{near[0]}'?"
                )


def _check_family(solver: SolverSettings, model: ModelSettings, name: str) -> None:
    """Raise InputError for settings that cannot be used if the constant `name` is a range."""
    if solver.stability == "bloch":
        raise InputError(
            f"solver.stability = 'bloch' ends the range where one material buckles, and {name} is "
            "a range. Remove the key, and use it in a study of the values that you choose."
        )
    if RecipeTraits.installed() and not model.find_recipe().families:
        raise InputError(
            f"model.recipe '{model.recipe}' trains for one material, and {name} is a range. "
            "Remove the key, or give one value."
        )


def parse_study(values: dict[str, Any], path: StrPath = "study.toml") -> Study:
    """Check the content of a study file, given as a dictionary. Raises InputError.

    `path` is the file's name in messages. The files that the study names are relative to it.

    >>> study = parse_study({"loads": {"stretch": [0.9, 1.2]}})
    >>> study.loads.stretch, study.model.recipe
    ((0.9, 1.2), 'default')
    """
    with blame(path):
        _check_phase_keys(values.get("phases"))
        study = Study(Path(path), **dict(validate(_Document, values)))
        if study.family:
            study.family.check()
        for name, void in study.phase_table.voids.items():
            if void.model_extra:
                key = next(iter(void.model_extra))
                raise InputError(f"phases.{name}.{key}: a void has no constants. Remove it.")
        if study.phases and not study.materials:
            raise InputError("every phase is void. Give one of them a law.")
        # Where only some packages are installed, the keys of the others go unchecked.
        if RecipeTraits.installed():
            study = study.changed(model=study.model.for_phases(study.materials))
            study.model.check_keys()
        if study.family:
            _check_family(study.solver, study.model, study.family.names[0])
        check_stability(study.solver.stability, study.materials)
        if study.loads.rates and not any(law.times for law in study.materials.values()):
            raise InputError(
                "loads.rates is for viscous phases, and none has maxwell or prony. Remove the key."
            )
        if study.model.tolerance and study.loads.choice == "hypercube":
            raise InputError("model.tolerance needs loads.choice = 'adaptive'. Remove one of them.")
        if registry().offers("selectors"):
            registry().find("selectors", study.model.selector, "model.selector")
    return study


def read_study(path: StrPath) -> Study:
    """Read and check a study file. Raises InputError.

    >>> list(read_study("study.toml").materials)
    ['matrix', 'fibre']
    """
    data = read_bytes(path)
    with blame(path):
        text = decode(data, "a study file in TOML").replace("\u00a0", " ")
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
                "point, and file names forward slashes; `equino example quick` prints an example."
            ) from None
    return parse_study(values, path)
