"""What a plugin can offer. Each hook returns a list of one of these."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from rve_contracts.model_kinds import MODAL
from rve_contracts.registry import Offer
from rve_contracts.registry import hookimpl as hookimpl
from rve_contracts.registry import registry as registry

if TYPE_CHECKING:
    import click
    from pydantic import BaseModel
    from sympy import Expr

    from rve_contracts.files.outputs import StrPath
    from rve_contracts.protocols import Assembler, MaterialModel, Outside
    from rve_contracts.solved import Solved
    from rve_contracts.study.loading import Loading
    from rve_contracts.study.sections import LoadSettings, ModelSettings
    from rve_mechanics.grid import Grid
    from rve_mechanics.laws.derivation import Invariants
    from rve_mechanics.laws.mechanisms import Mechanism
    from rve_mechanics.mesh import Mesh
    from rve_mechanics.quadrature import Quadrature
    from rve_mechanics.tensors import Floats, Integers

Keys = TypeVar("Keys", bound="BaseModel")
Model = TypeVar("Model", bound="MaterialModel")


@dataclass(frozen=True)
class Law(Offer, Generic[Keys]):
    """A law, for `phases.NAME.law`.

    Attributes:
        parameters: the pydantic model of its constants.
        energy: gives Ψ as a SymPy expression, from the invariants and the checked constants.
        history: gives, from the constants, a mechanism with internal variables. Its stress adds to
            that of Ψ.
    """

    hook = "laws"
    name: str
    parameters: type[Keys]
    energy: Callable[[Invariants, Keys], Expr]
    history: Callable[[Keys], Mechanism] | None = None


@dataclass(frozen=True)
class Generator(Offer, Generic[Keys]):
    """A kind of cell, for `cell.kind`.

    Attributes:
        parameters: the pydantic model of its keys.
        build: gives a periodic mesh, or an image, from the checked keys.
    """

    hook = "generators"
    name: str
    parameters: type[Keys]
    build: Callable[[Keys], Mesh | Grid]


@dataclass(frozen=True)
class Backend(Offer):
    """A way to assemble, for `solver.backend`.

    Attributes:
        assembler: gives the `Assembler` of a mesh with one kind of element.
        obstacle: says why the backend cannot run on this machine, or gives None.
        priority: `auto` takes the backend of the highest that can run.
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
    """A choice of the points of the loss, for `model.selector`.

    Attributes:
        select: gives distinct indices of points, from the stress modes (m, 9, p), the points'
            volume fractions (m,) and the most that it may choose.
    """

    hook = "selectors"
    name: str
    select: Callable[[Floats, Floats, int], Integers]


@dataclass(frozen=True)
class Recipe(Offer):
    """A way from solved paths to a stored model, for `model.recipe`.

    Attributes:
        parameters: the pydantic model of the keys that it adds to `[model]`.
        write_basis: writes the basis file of some snapshots.
        fit: trains on a basis file, and returns the function that writes the model file.
        basis_size: the numbers of snapshots and of modes to expect, for the estimate of memory.
        check: raises InputError, before anything is solved, for keys that cannot work together.
        basis_keys: those of its own keys on which the basis file depends.
        adaptive: whether it chooses paths by the error estimate unless `loads.choice` says
            otherwise, and so can build to `model.tolerance`.
        advice: what to tell a user whose model is not accurate, in place of the usual analysis.
        whole_modes: whether `write_basis` holds the modes over the whole mesh, or only a sample.
        mixed: whether it can train on mixed elements.
        history: whether it is for cells with history, and for those alone.
        with_history: the recipe that takes its place where a phase has history.
        families: whether it takes constants that are ranges.
        published: whether a run keeps its range and its sizes as given, to reproduce a study. The
            range is then not cut at buckling, and a large error does not fail the run.
        train_members: gives the `rve_reduced.members.FamilyTraining` of a stored elastic family.
    """

    hook = "recipes"
    name: str
    parameters: type[BaseModel]
    write_basis: Callable[[Solved, ModelSettings, StrPath], None]
    fit: Callable[[StrPath, ModelSettings, Loading], Callable[[StrPath], None]]
    basis_size: Callable[[ModelSettings, LoadSettings], tuple[int, int]]
    check: Callable[[ModelSettings], object] = lambda settings: None
    basis_keys: tuple[str, ...] = ()
    adaptive: bool = False
    advice: str = ""
    whole_modes: bool = True
    mixed: bool = False
    history: bool = False
    with_history: str | None = None
    families: bool = False
    published: bool = False
    train_members: Callable[[Any], Any] | None = None


@dataclass(frozen=True)
class Exporter(Offer, Generic[Model]):
    """A target of `homogenize export --to`.

    Attributes:
        sources: gives the text, or the bytes, of each file to write, by the file's name.
        kinds: the kinds of model that it takes. Any other is refused before it is called.
        check: raises InputError for a file in the way that must not be replaced. Without it,
            only a file that an earlier export wrote and that is unchanged since is replaced.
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
