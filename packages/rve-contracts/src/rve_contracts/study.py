"""The study file."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, PositiveInt, field_validator, model_validator

from rve_contracts.errors import InputError, blame
from rve_contracts.material import Material
from rve_contracts.outputs import StrPath
from rve_contracts.plugins import registry
from rve_contracts.settings import Settings, validate
from rve_contracts.tables import read_loads
from rve_contracts.tensors import Floats, log_strain
from rve_contracts.text import decode, read_bytes

VOID = "void"
_PAPER_KEYS = ("layers", "adam_steps", "lbfgs_steps")
Positive = Annotated[float, Field(gt=0)]


def spelling(name: str) -> str:
    """A name as it is compared: in lower case, with `fiber` as good as `fibre`."""
    return name.strip().lower().replace("fiber", "fibre")


class PhaseSettings(Settings):
    """`[phases.NAME]`. Keys beyond these are the constants of the law."""

    model_config = ConfigDict(extra="allow")
    law: str
    tags: list[Any] | None = None

    @field_validator("tags", mode="before")
    @classmethod
    def _numbers_or_names(cls, tags: Any) -> Any:
        listed = tags if isinstance(tags, list) else [tags]
        if not listed or any(type(tag) not in (int, str) for tag in listed):
            raise ValueError("it must list whole numbers or group names, such as [1, 2].")
        return listed


class LoadSettings(Settings):
    """`[loads]`"""

    stretch: tuple[Positive, Positive] = (0.8, 1.4)
    volume: tuple[Positive, Positive] = (0.9, 1.2)
    snapshot_paths: int = Field(default=20, ge=1, le=1000)
    test_paths: int = Field(default=5, ge=0, le=10_000)
    increments: int = Field(default=5, ge=1, le=100)
    file: str | None = None
    choice: Literal["adaptive", "hypercube"] | None = None
    beta: float = Field(default=1.0, gt=0, le=1)
    seed: int = Field(default=0, ge=0)

    @field_validator("stretch", "volume")
    @classmethod
    def _ascending(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] > bounds[1]:
            raise ValueError("give the lower bound first.")
        return bounds

    @model_validator(mode="after")
    def _some_load(self) -> Self:
        if self.stretch == self.volume == (1.0, 1.0):
            raise ValueError("stretch and volume leave the cell undeformed. Widen one of them.")
        if self.file and {"stretch", "volume"} & self.model_fields_set:
            raise ValueError("file takes the place of stretch and volume. Remove those, or it.")
        return self


class ModelSettings(Settings):
    """`[model]`. A key left at None takes the value of the recipe."""

    recipe: Literal["default", "paper"] = "default"
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    modes: PositiveInt | None = None
    pod_tolerance: float | None = Field(default=None, gt=0, lt=1)
    selector: str = "qdeim"
    points: PositiveInt | None = None
    loss: Literal["points", "full"] = "points"
    unsupervised_paths: int | None = Field(default=None, ge=1, le=100_000)
    degree: int | None = Field(default=None, ge=2, le=8)
    layers: list[PositiveInt] | None = Field(default=None, min_length=1)
    adam_steps: int | None = Field(default=None, ge=0)
    lbfgs_steps: int | None = Field(default=None, ge=0)
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _keys_of_the_recipe(self) -> Self:
        foreign = ("degree", "tolerance") if self.recipe == "paper" else _PAPER_KEYS
        for key in foreign:
            if getattr(self, key) is not None:
                raise ValueError(
                    f"{key} has no meaning in the recipe '{self.recipe}'. "
                    "Remove it, or change the recipe."
                )
        return self


class SolverSettings(Settings):
    """`[solver]`"""

    backend: str = "auto"
    linear: Literal["auto", "direct", "multigrid"] = "auto"
    workers: PositiveInt | None = None


class _Document(Settings):
    cell: dict[str, Any] = Field(default_factory=dict)
    phases: dict[str, PhaseSettings] = Field(default_factory=dict)
    loads: LoadSettings = LoadSettings()
    model: ModelSettings = ModelSettings()
    solver: SolverSettings = SolverSettings()


@dataclass(frozen=True)
class Study:
    """A checked study file. The keys of `cell` are checked by the package that meshes it."""

    path: Path
    cell: dict[str, Any]
    phases: dict[str, PhaseSettings]
    loads: LoadSettings
    model: ModelSettings
    solver: SolverSettings

    @cached_property
    def materials(self) -> dict[str, Material]:
        """The material of each phase that is not void."""
        return {
            name: Material(spelling(phase.law), phase.model_extra or {}, f"phases.{name}")
            for name, phase in self.phases.items()
            if spelling(phase.law) != VOID
        }

    @property
    def inputs(self) -> list[Path]:
        """The files that the study names."""
        names = (self.cell.get("file"), self.loads.file)
        return [self.beside(str(name)) for name in names if name]

    @cached_property
    def own_states(self) -> Floats | None:
        """The states (n, 3, 3) of `loads.file`, if there is one."""
        if not self.loads.file:
            return None
        F = read_loads(self.beside(self.loads.file)).F
        if not np.abs(log_strain(F)).max() > 1e-9:
            raise InputError(f"{self.loads.file}: no state in it is strained. Add some that are.")
        return F

    @property
    def adaptive(self) -> bool:
        """Whether each next snapshot path is chosen by the error estimate."""
        return self.loads.choice == "adaptive" or (
            self.loads.choice is None and self.model.recipe == "default"
        )

    def beside(self, name: str) -> Path:
        """A file that the study names, which is relative to the study file."""
        return self.path.parent / Path(name.replace("\\", "/")).expanduser()


def _check_phase_keys(phases: Any) -> None:
    """A phase is open to its law's keys, so a misspelt `law` or `tags` needs its own check."""
    import difflib

    for name, keys in phases.items() if isinstance(phases, dict) else ():
        for key in keys if isinstance(keys, dict) else ():
            near = difflib.get_close_matches(key.lower(), ["law", "tags"], n=1, cutoff=0.65)
            if near and near[0] not in keys:
                raise InputError(
                    f"phases.{name}.{key} is not a known key. Did you mean '{near[0]}'?"
                )


def parse_study(values: dict[str, Any], path: StrPath = "study.toml") -> Study:
    """Check the content of a study file, given as a dictionary. Raises InputError."""
    with blame(path):
        _check_phase_keys(values.get("phases"))
        study = Study(Path(path), **dict(validate(_Document, values)))
        for name in study.phases.keys() - study.materials.keys():
            for key in study.phases[name].model_extra or ():
                raise InputError(f"phases.{name}.{key}: a void has no constants. Remove it.")
        if study.phases and not study.materials:
            raise InputError("every phase is void. Give one of them a law.")
        if study.model.tolerance and not study.adaptive:
            raise InputError("model.tolerance needs loads.choice = 'adaptive'. Remove one of them.")
        if registry().items["selectors"]:
            registry().find("selectors", study.model.selector, "model.selector")
    return study


def read_study(path: StrPath) -> Study:
    """Read and check a study file. Raises InputError."""
    data = read_bytes(path)
    with blame(path):
        text = decode(data, "a study file in TOML").replace("\u00a0", " ")
        try:
            values = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
                "point, and file names forward slashes; `equino example quick` prints a model."
            ) from None
    return parse_study(values, path)
