"""The public functions of this package, which take a whole study.

Each one takes the study apart, and passes on only the settings that its stage needs.
"""

from collections.abc import Callable, Mapping

from equino_core.adaptive.refinement import larger_sizes, size_keys
from equino_core.adaptive.rounds import Watcher, first_round, next_round
from equino_core.inputs import range_inputs, training_inputs
from equino_core.loads.constants import with_members
from equino_core.loads.histories import history_sampler_for
from equino_core.loads.own_states import sampler_for
from equino_core.loads.sampling import TESTS, Sampler
from equino_core.recipes.history.keys import check_family
from rve_contracts.cell import is_large
from rve_contracts.errors import InputError
from rve_contracts.files import hdf5
from rve_contracts.files.outputs import StrPath
from rve_contracts.formulation import locking_ratio
from rve_contracts.histories import Paths
from rve_contracts.images import piecewise_memory
from rve_contracts.limits import basis_memory, require, usual_element
from rve_contracts.material import Material
from rve_contracts.plugins import Recipe
from rve_contracts.solved import Solved
from rve_contracts.study import LoadSettings, ModelSettings, Study
from rve_contracts.study.history_loading import HistoryLoading
from rve_contracts.varied import VariedPaths
from rve_mechanics.grid import Grid
from rve_mechanics.mesh import Mesh

MARGIN = 0.6
"""Paths are added until the interim model estimates an error below 0.6 × `tolerance`.

The interim model sees few paths, and none of the error of the nets. The full model is then checked
against `tolerance` itself.
"""
_ANY_ELEMENT_LOCKS = 0.495  # above this Poisson's ratio
_STATE_BYTES = 600  # measured for a sampled state, with its row of a load table
_TRAINING_STATE_BYTES = 500  # measured with 12 modes; more modes take more


def _check_paths(key: str, count: int, increments: int, history: bool) -> None:
    """Raise InputError if the paths that a `key` of `[loads]` asks for will not fit in memory."""
    states = count * increments * (4 if history else 1)
    what = f"sampling the {states:,} states of loads.{key}"
    require(states * _STATE_BYTES, what, "Lower that key, or loads.increments.")


def _check_model(settings: ModelSettings, loads: LoadSettings) -> None:
    """Raise InputError for a wrong key of `[model]`, or for more states than fit in memory."""
    settings.check_keys()
    states = (settings.unsupervised_paths or 0) * loads.increments
    what = f"training on the {states:,} states of model.unsupervised_paths"
    require(states * _TRAINING_STATE_BYTES, what, "Lower that key, or loads.increments.")


def sampler(study: Study) -> Sampler:
    """Return the source of the load paths that a study's `[loads]` ask for.

    >>> from rve_contracts.study import parse_study
    >>> sampler(parse_study({"loads": {"snapshot_paths": 8}})).snapshots().shape
    (8, 5, 3, 3)
    """
    return sampler_for(study.loading)


def scoring_paths(study: Study) -> Paths | VariedPaths:
    """Return the paths that are solved only to score the model.

    If a phase has history, each path comes with its times. In a family, each path comes with the
    constants of its member. The same holds for `first_paths` and `next_paths`.

    >>> from rve_contracts.study import parse_study
    >>> len(scoring_paths(parse_study({})))
    5
    """
    _check_paths("test_paths", study.loads.test_paths, study.loads.increments, study.has_history)
    loading = study.loading
    source = history_sampler_for(loading) if isinstance(loading, HistoryLoading) else sampler(study)
    return with_members(loading, source.tests(), TESTS)


def first_paths(study: Study) -> Paths | VariedPaths:
    """Return the snapshot paths of the first round. Without adaptive choice, these are all.

    >>> from rve_contracts.study import parse_study
    >>> first_paths(parse_study({})).shape
    (4, 5, 3, 3)
    """
    loads, loading = study.loads, study.loading
    _check_paths("snapshot_paths", loads.snapshot_paths, loads.increments, study.has_history)
    if isinstance(loading, HistoryLoading):
        from equino_core.recipes.history import training

        return training.first_round(loading)
    return first_round(loading)


def next_paths(
    study: Study, solved: Solved, margin: float = MARGIN, watch: Watcher | None = None
) -> Paths | VariedPaths:
    """Return the paths solved so far, followed by those of the next round. Raises InputError.

    Args:
        study: the study.
        solved: the snapshots so far.
        margin: no paths are added if the largest error estimate is below `margin` ×
            `model.tolerance`. Nor are any added once `loads.snapshot_paths` are solved.
        watch: a function that is called with the interim model that chose the round.

    >>> from rve_contracts.solved import read_solved
    >>> from rve_contracts.study import parse_study
    >>> study = parse_study({"loads": {"increments": 1, "stretch": [0.97, 1.03]}})
    >>> len(next_paths(study, read_solved("snapshots.h5")))  # which holds 8
    10
    """
    loading = study.changed(cell_moduli=solved.cell_moduli()).loading
    if isinstance(loading, HistoryLoading):
        from equino_core.recipes.history import training

        return training.next_round(loading, study.model, solved)
    return next_round(loading, solved, margin * (study.model.tolerance or 0), watch)


def fixed_sizes(study: Study) -> list[str]:
    """Return the keys by which a study fixes the number of its paths, or of its modes.

    >>> from rve_contracts.study import parse_study
    >>> fixed_sizes(parse_study({"model": {"modes": 50}}))
    ['model.modes']
    """
    return size_keys(study.loads, study.model)


def refinements(study: Study) -> list[Study]:
    """Return the larger studies that a run tries while its law is not accurate enough.

    Each has more paths or more modes. A size that the study's own keys fix is left alone.

    >>> from rve_contracts.study import parse_study
    >>> [larger.loads.snapshot_paths for larger in refinements(parse_study({}))]
    [30, 40]
    """
    return [
        study.changed(loads=loads, model=model, refined=loads is not study.loads)
        for loads, model in larger_sizes(study.loading, study.model)
    ]


def write_basis(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    """Extract the modes Φᵤ and Φ_P, choose the points, and write the basis file.

    Raises InputError or ConvergenceError.

    >>> from rve_contracts.solved import read_solved
    >>> write_basis(read_solved("snapshots.h5"), ModelSettings(modes=10), "new-basis.h5")
    """
    hdf5.check_replaceable(output, "basis")
    solved.require_tangent()
    settings = settings.for_phases(solved.composite.materials)
    settings.check_keys()
    if any(solved.composite.mixed) and not Recipe.of(settings).mixed:
        raise InputError(
            f"{solved.file}: was solved with mixed elements, on which model.recipe "
            f"'{settings.recipe}' cannot train. Take the default recipe."
        )
    Recipe.of(settings).write_basis(solved, settings, output)


def fit(basis: StrPath, study: Study) -> Callable[[StrPath], None]:
    """Train a model, and return the function that writes its file.

    This is `train` in two steps, so that a caller can time the training apart from the writing.

    >>> from rve_contracts.study import read_study
    >>> write = fit("basis.h5", read_study("study.toml"))
    >>> write("new-model.h5")
    """
    _check_model(study.model, study.loads)
    return Recipe.of(study.model).fit(basis, study.model, study.loading)


def train(basis: StrPath, study: Study, output: StrPath) -> None:
    """Train the branch nets a(U) and b(U), and write the model file.

    The loss is ‖∂Ψ/∂F(U + ∇Φᵤ a) − Φ_P b‖² at the points of the basis file, over states that are
    never solved. Raises InputError or ConvergenceError.

    >>> from rve_contracts.study import read_study
    >>> train("basis.h5", read_study("study.toml"), "new-model.h5")
    """
    hdf5.check_replaceable(output, "model")
    fit(basis, study)(output)


def _check_formulation(recipe: Recipe, chosen: str, materials: Mapping[str, Material]) -> None:
    """Refuse a recipe that cannot train on mixed elements, where the `chosen` ones may be mixed."""
    if recipe.mixed or chosen == "displacement":
        return
    if chosen == "mixed":
        raise InputError(
            f"model.recipe '{recipe.name}' cannot train with solver.formulation = 'mixed'. "
            "Remove one of the two keys."
        )
    for name, law in materials.items():
        if locking_ratio(law) > _ANY_ELEMENT_LOCKS:
            raise InputError(
                f"phases.{name} is nearly incompressible, and model.recipe '{recipe.name}' cannot "
                "train on the mixed elements that it needs. Take the default recipe, or accept "
                "elements that lock with solver.formulation = 'displacement'."
            )


def check_study(study: Study) -> None:
    """Raise InputError, before anything is solved, for loads or keys that cannot be trained on.

    This includes settings that need PyTorch, where that is not installed.

    >>> from rve_contracts.study import parse_study
    >>> check_study(parse_study({"model": {"unsupervised_paths": 9}}))
    Traceback (most recent call last):
    rve_contracts.errors.InputError: model.unsupervised_paths is 9: too few ...
    """
    _check_model(study.model, study.loads)
    if study.family and study.has_history:
        check_family(study.model, study.family.names[0])
    Recipe.of(study.model).check(study.model)
    _check_formulation(Recipe.of(study.model), study.solver.formulation, study.materials)
    scoring_paths(study)


def check_memory(mesh: Mesh | Grid, study: Study) -> None:
    """Raise InputError if the bases of this study will not fit in memory.

    >>> from rve_contracts.cell import read_cell
    >>> from rve_contracts.study import read_study
    >>> check_memory(read_cell("cell.h5").mesh, read_study("study.toml"))
    """
    recipe = Recipe.of(study.model)
    snapshots, modes = recipe.basis_size(study.model, study.loads)
    whole = recipe.whole_modes or not all(law.built_in for law in study.materials.values())
    paths, elements = study.loads.snapshot_paths, mesh.element_count
    needed = basis_memory(elements, usual_element(mesh), snapshots, modes if whole else 0)
    if is_large(mesh) and not whole and study.model.loss != "full":
        needed = piecewise_memory(elements, snapshots)
    require(
        needed,
        f"bases of {modes} modes from {paths} paths on {elements:,} elements",
        "Lower model.modes or loads.snapshot_paths, or use a coarser mesh.",
    )


def snapshot_inputs(problem: str, study: Study) -> str:
    """Return the fingerprint of the snapshots, where `problem` is the digest of the composite.

    >>> from rve_contracts.study import parse_study
    >>> studies = (parse_study({"model": {"modes": modes}}) for modes in (50, 100))
    >>> len({snapshot_inputs("digest", study) for study in studies})
    1
    """
    keys = study.loads.model_dump(include={"snapshot_paths", "increments", "beta"})
    held_out = study.loads.test_paths if study.loads.file else 0
    choice = study.adaptive, study.model.tolerance, held_out, *study.solver.choices
    return hdf5.fingerprint(problem, *range_inputs(study.loading), keys, choice)


def model_inputs(basis: str, study: Study) -> str:
    """Return the fingerprint of a model file, from the fingerprint of its basis file.

    >>> from rve_contracts.study import parse_study
    >>> studies = (parse_study({"model": {"degree": degree}}) for degree in (3, 4))
    >>> len({model_inputs("fingerprint", study) for study in studies})
    2
    """
    return training_inputs(basis, study.model, study.loading)
