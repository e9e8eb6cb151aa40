"""The tables of a study file, each of which is checked on its own.

A stage is given only the tables that it needs. The manual describes the keys.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PositiveInt, field_validator, model_validator

from rve_contracts.errors import InputError, suggestion
from rve_contracts.formulation import Formulation
from rve_contracts.offers import RecipeTraits
from rve_contracts.registry import registry
from rve_contracts.settings import S, Settings, key_names, validate
from rve_mechanics.laws.elastic import ElasticLaw

VOID = "void"
_LINEAR_SOLVERS = ("auto", "direct", "multigrid", "fft")

Positive = Annotated[float, Field(gt=0)]
Bounds = tuple[float, float]


def spelling(name: str) -> str:
    """Return a name as it is compared: in lower case, and with `fibre` for `fiber`."""
    return name.strip().lower().replace("fiber", "fibre")


class PhaseSettings(Settings):
    """A table `[phases.NAME]`. All keys but `law` and `tags` are the constants of the law."""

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
    """The table `[loads]`, which sets the range of the loads and the number of paths."""

    stretch: tuple[Positive, Positive] = (0.8, 1.4)
    volume: tuple[Positive, Positive] = (0.9, 1.2)
    snapshot_paths: int = Field(default=20, ge=1, le=1000)
    test_paths: int = Field(default=5, ge=0, le=10_000)
    increments: int = Field(default=5, ge=1, le=100)
    file: str | None = None
    choice: Literal["adaptive", "hypercube"] | None = None
    beta: float = Field(default=1.0, gt=0, le=1)
    seed: int = Field(default=0, ge=0)
    principal: tuple[Positive, Positive] | None = None
    axial: tuple[Positive, Positive] | None = None
    rates: tuple[Positive, Positive] | None = None

    @field_validator("stretch", "volume", "principal", "axial", "rates")
    @classmethod
    def _ascending(cls, bounds: Bounds | None) -> Bounds | None:
        if bounds and bounds[0] > bounds[1]:
            raise ValueError("give the lower bound first.")
        return bounds

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.stretch == self.volume == (1.0, 1.0):
            raise ValueError("stretch and volume leave the cell undeformed. Widen one of them.")
        if self.file and {"stretch", "volume"} & self.model_fields_set:
            raise ValueError("file takes the place of stretch and volume. Remove those, or it.")
        if self.file and (self.principal or self.axial):
            raise ValueError("file takes the place of principal and axial. Remove those, or it.")
        if self.file and self.rates:
            raise ValueError("the column time of file takes the place of rates. Remove that key.")
        if self.axial and not self.axial[0] <= 1 <= self.axial[1]:
            raise ValueError(
                "axial is a range of stretches, and must hold 1, as [0.99, 1.02] does."
            )
        if not self.principal:
            return self
        low, high = self.principal
        if "stretch" in self.model_fields_set and self.stretch != LoadSettings().stretch:
            raise ValueError("principal takes the place of stretch. Remove one of them.")
        if not low < 1 < high:
            raise ValueError("principal must reach to both sides of 1, as [0.7, 1.5] does.")
        if self.volume[0] >= high**3 or self.volume[1] <= low**3:
            raise ValueError("no stretches within principal have that volume. Widen one of them.")
        return self


class ModelSettings(Settings):
    """The table `[model]`. A key that is None takes the recipe's default.

    Keys that are not listed here belong to the recipe; see `own_keys`.
    """

    model_config = ConfigDict(extra="allow")
    recipe: str = "default"
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    modes: PositiveInt | None = None
    pod_tolerance: float | None = Field(default=None, gt=0, lt=1)
    selector: str = "qdeim"
    points: PositiveInt | None = None
    loss: Literal["points", "full"] = "points"
    unsupervised_paths: int | None = Field(default=None, ge=1, le=100_000)
    seed: int = Field(default=0, ge=0)

    def find_recipe(self) -> RecipeTraits:
        """Return the description of the recipe. Raises InputError if it is not installed.

        `rve_contracts.plugins.Recipe.of` gives the recipe with its functions.
        """
        return RecipeTraits.named(self.recipe, "model.recipe")

    def for_phases(self, materials: Mapping[str, ElasticLaw]) -> Self:
        """Return the settings with the recipe that suits these materials. Raises InputError.

        If a phase has history, the recipe is replaced by its counterpart `with_history`.
        """
        recipe = self.find_recipe()
        names = [name for name, law in materials.items() if law.state_size]
        if names and recipe.with_history:
            return self.model_copy(update={"recipe": recipe.with_history})
        if bool(names) != recipe.history:
            cause = f"phases.{names[0]} has history" if names else "no phase has history"
            raise InputError(
                f"model.recipe '{recipe.name}' does not apply, because {cause}. Remove the key."
            )
        return self

    def own_keys(self, parameters: type[S]) -> S:
        """Return the recipe's own keys, checked against its `parameters`. Raises InputError."""
        given = {key: value for key, value in (self.model_extra or {}).items() if value is not None}
        return validate(parameters, given, "model")

    def check_keys(self) -> None:
        """Raise InputError for a key that is unknown, is wrong, or belongs to another recipe."""
        recipe = self.find_recipe()
        own = key_names(recipe.parameters)
        recipes = RecipeTraits.installed()
        foreign = {key for other in recipes for key in key_names(other.parameters)} - set(own)
        if not recipe.adaptive:
            foreign.add("tolerance")
        known = [*ModelSettings.model_fields, *own]
        for key in self.model_dump(exclude_none=True):
            if key in foreign:
                raise InputError(
                    f"model: {key} has no meaning in the recipe '{self.recipe}'. "
                    "Remove it, or change the recipe."
                )
            if key not in known:
                hint = suggestion(key, [*known, *foreign])
                raise InputError(f"model.{key} is not a known key. {hint}")
        self.own_keys(recipe.parameters)


class SolverSettings(Settings):
    """The table `[solver]`. `linear` may also name a cell solver that a plugin offers."""

    backend: str = "auto"
    linear: str = "auto"
    formulation: Formulation = "auto"
    workers: PositiveInt | None = None
    stability: Literal["cell", "bloch"] = "cell"

    @field_validator("linear")
    @classmethod
    def _known_solver(cls, name: str) -> str:
        # The plugins are loaded only for a name that is not one of this project's own.
        if name in _LINEAR_SOLVERS or name in registry().offers("cell_solvers"):
            return name
        *others, last = dict.fromkeys([*_LINEAR_SOLVERS, *registry().offers("cell_solvers")])
        raise ValueError(f"it must be {', '.join(map(repr, others))} or {last!r}.")

    @property
    def choices(self) -> tuple[str, ...]:
        """The settings on which a solved path depends, for its fingerprint."""
        return self.backend, self.linear, self.stability
