"""The fingerprints of the inputs from which each file is made.

A run reuses a file whose fingerprint is unchanged. It imports this module to find that out, so this
module stays light.
"""

from typing import Any

from rve_contracts.files import hdf5
from rve_contracts.study import Loading, ModelSettings
from rve_contracts.study.history_loading import HistoryLoading

_BASIS_KEYS = ("recipe", "modes", "pod_tolerance", "selector", "points", "loss", "seed")


def basis_settings(settings: ModelSettings) -> dict[str, Any]:
    """Return the keys of `[model]` on which a basis file depends."""
    return settings.model_dump(include={*_BASIS_KEYS, *settings.find_recipe().basis_keys})


def range_inputs(loading: Loading) -> tuple[Any, ...]:
    """Return all the settings and states that determine the range of the loads."""
    of_range = {"stretch", "volume", "principal", "axial", "seed"}
    keys = loading.keys.model_dump(include=of_range, exclude_none=True)
    if isinstance(loading, HistoryLoading):
        keys |= {"rates": loading.keys.rates, "steps": loading.steps}
        keys["times"] = [history.time.tolist() for history in loading.own_histories or ()]
        keys["held out"] = loading.keys.test_paths if loading.own_histories else None
    if loading.rubber:  # in rubber, a key that is left out does not mean its usual default
        keys["given"] = sorted(loading.keys.model_fields_set & {"stretch", "volume"})
    if loading.refined:
        keys["refined"] = True
    return keys, loading.own_states


def basis_inputs(snapshots: str, settings: ModelSettings) -> str:
    """Return the fingerprint of a basis file, from the identity of its snapshot file.

    >>> basis_inputs("a", ModelSettings(degree=3)) == basis_inputs("a", ModelSettings())
    True
    """
    return hdf5.fingerprint(snapshots, basis_settings(settings))


def training_inputs(basis: str, settings: ModelSettings, loading: Loading) -> str:
    """Return the fingerprint of a model file, from the fingerprint of its basis file."""
    return hdf5.fingerprint(basis, *range_inputs(loading), settings.model_dump())


def training_settings(settings: ModelSettings, loading: Loading) -> dict[str, Any]:
    """Return the settings that a model file records. A family's file records the whole study."""
    recorded = {"loads": loading.ranges.model_dump(), "model": settings.model_dump()}
    return recorded | ({"study": loading.study} if loading.study else {})
