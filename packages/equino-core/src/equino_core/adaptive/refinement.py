"""The larger sizes that a run tries, one after another, while its law is not accurate enough."""

from equino_core.loads.histories import history_sampler_for
from equino_core.loads.own_states import sampler_for
from equino_core.recipes.history.keys import MODES
from equino_core.recipes.polynomial.keys import MOST_MODES
from rve_contracts.study import Loading, LoadSettings, ModelSettings
from rve_contracts.study.history_loading import HistoryLoading

_GROWTH = (1.5, 2.0)  # factors on the number of paths, and on the modes of a reduced cell


def size_keys(loads: LoadSettings, model: ModelSettings) -> list[str]:
    """Return those keys of a study that fix the number of paths, or the number of modes."""
    keys = ["loads.snapshot_paths"] if "snapshot_paths" in loads.model_fields_set else []
    of_model = "modes", "points", "pod_tolerance", "tolerance"
    return keys + [f"model.{key}" for key in of_model if model.model_dump()[key]]


def _paths_on_offer(loading: Loading, most: int) -> int:
    """Return how many snapshot paths there are to choose from, up to `most`.

    Only a user's own table of loads can have fewer.
    """
    if not loading.keys.file or loading.family:  # a family can reuse a path for another member
        return most
    if isinstance(loading, HistoryLoading):
        return len(history_sampler_for(loading).pool(most))
    return min(most, len(sampler_for(loading).pool))


def larger_sizes(
    loading: Loading, model: ModelSettings
) -> list[tuple[LoadSettings, ModelSettings]]:
    """Return ever larger settings. The keys that the user has given stay as they are."""
    loads, history = loading.keys, isinstance(loading, HistoryLoading)
    if model.tolerance or not model.find_recipe().adaptive:
        return []
    fixed, sizes = size_keys(loads, model), [(loads, model)]
    for factor in _GROWTH:
        more_loads, more_model = sizes[-1]
        paths = _paths_on_offer(loading, round(factor * loads.snapshot_paths))
        if "loads.snapshot_paths" not in fixed and paths > more_loads.snapshot_paths:
            keys = {"snapshot_paths": paths, "choice": loads.choice or "adaptive"}
            more_loads = loads.model_copy(update=keys)
        # The modes of an elastic model grow with its paths by themselves.
        if not any(key.startswith("model.") for key in fixed) and (history or more_loads is loads):
            modes = round(factor * MODES) if history else MOST_MODES
            more_model = model.model_copy(update={"modes": modes})
        if (more_loads, more_model) != sizes[-1]:
            sizes.append((more_loads, more_model))
    return sizes[1:]
