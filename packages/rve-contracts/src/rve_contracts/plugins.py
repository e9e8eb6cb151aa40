"""The types of offer that a plugin can make. Each hook returns a list of one of these types.

Every command imports this module, so it imports the types of its annotations only for type
checking.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from rve_contracts.model_kinds import MODAL
from rve_contracts.offers import Keys, RecipeTraits
from rve_contracts.offers import Law as Law
from rve_contracts.registry import Offer
from rve_contracts.registry import hookimpl as hookimpl
from rve_contracts.registry import registry as registry

if TYPE_CHECKING:
    import click

    from rve_contracts.files.outputs import StrPath
    from rve_contracts.protocols import Assembler, MaterialModel, Outside
    from rve_contracts.solved import Solved
    from rve_contracts.study import Loading, LoadSettings, ModelSettings
    from rve_mechanics.grid import Grid
    from rve_mechanics.mesh import Mesh
    from rve_mechanics.quadrature import Quadrature
    from rve_mechanics.tensors import Floats, Integers

Model = TypeVar("Model", bound="MaterialModel")


@dataclass(frozen=True)
class Generator(Offer, Generic[Keys]):
    """A kind of cell, which a study names in `cell.kind`.

    Attributes:
        parameters: the pydantic model of the keys that the generator takes.
        build: gives a periodic mesh, or an image, from the checked keys.
    """

    hook = "generators"
    name: str
    parameters: type[Keys]
    build: Callable[[Keys], Mesh | Grid]


@dataclass(frozen=True)
class Backend(Offer):
    """A way to assemble forces and stiffnesses, which a study names in `solver.backend`.

    Attributes:
        assembler: gives the `Assembler` of a mesh with one kind of element.
        obstacle: says why the backend cannot run on this machine, or gives None if it can.
        priority: "auto" takes the backend with the highest priority among those that can run.
        fallback: the backend that takes over, with a warning, if this one is named and cannot run.
    """

    hook = "backends"
    name: str
    assembler: Callable[[Quadrature], Assembler]
    obstacle: Callable[[], str | None] = lambda: None
    priority: int = 0
    fallback: str | None = None


@dataclass(frozen=True)
class Selector(Offer):
    """A way to choose the points of the loss, which a study names in `model.selector`.

    Attributes:
        select: gives distinct indices of points. It takes the stress modes (m, 9, p), the points'
            volume fractions (m,), and the largest number of points that it may choose.
    """

    hook = "selectors"
    name: str
    select: Callable[[Floats, Floats, int], Integers]


@dataclass(frozen=True)
class Recipe(RecipeTraits):
    """A way from solved paths to a stored model, which a study names in `model.recipe`.

    The attributes that describe a recipe come from `RecipeTraits`.

    Attributes:
        write_basis: writes the basis file of some snapshots.
        fit: trains on a basis file, and returns the function that writes the model file.
        basis_size: gives the numbers of snapshots and of modes to expect, to estimate the memory.
        check: raises InputError, before anything is solved, for keys that cannot work together.
        train_members: gives the `rve_reduced.members.FamilyTraining` of a stored elastic family.
    """

    write_basis: Callable[[Solved, ModelSettings, StrPath], None]
    fit: Callable[[StrPath, ModelSettings, Loading], Callable[[StrPath], None]]
    basis_size: Callable[[ModelSettings, LoadSettings], tuple[int, int]]
    check: Callable[[ModelSettings], object] = lambda settings: None
    train_members: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, settings: ModelSettings) -> Recipe:
        """Return the recipe that a table `[model]` names. Raises InputError if it is missing."""
        return cls.named(settings.recipe, "model.recipe")


@dataclass(frozen=True)
class Exporter(Offer, Generic[Model]):
    """A target of `homogenize export --to`.

    Attributes:
        sources: gives the text, or the bytes, of each file to write, by the file's name.
        kinds: the kinds of model that the exporter takes. Others are refused before it is called.
        check: raises InputError for an existing file that must not be replaced. By default, a file
            is replaced only if an earlier export wrote it and it has not changed since.
    """

    hook = "exporters"
    name: str
    sources: Callable[[Model], Mapping[str, str | bytes]]
    kinds: tuple[str, ...] = (MODAL,)
    check: Callable[[StrPath], None] | None = None


@dataclass(frozen=True)
class ModelKind(Offer):
    """A kind of model, as the attribute `kind` of a model file names it.

    Attributes:
        load: opens a file of this kind, for `homogenize.load`.
    """

    hook = "model_kinds"
    name: str
    load: Callable[[StrPath, Outside], Any]


@dataclass(frozen=True)
class Subcommand(Offer):
    """A command of one of the programs.

    Attributes:
        name: the program and the command as a user types them, such as "homogenize fit".
        command: the click command.
    """

    hook = "commands"
    name: str
    command: click.Command
