"""What the result of each stage depends on. Light, so that a finished run loads no torch."""

from typing import Any

from rve_contracts import hdf5
from rve_contracts.study import ModelSettings, Study

_BASIS_KEYS = {"recipe", "modes", "pod_tolerance", "selector", "points", "loss", "seed"}


def basis_settings(settings: ModelSettings) -> dict[str, Any]:
    return settings.model_dump(include=_BASIS_KEYS)


def _range(study: Study) -> tuple[Any, ...]:
    return study.loads.model_dump(include={"stretch", "volume", "seed"}), study.own_states


def snapshot_inputs(problem: str, study: Study) -> str:
    """The fingerprint of the snapshots, from the digest of the composite."""
    keys = study.loads.model_dump(include={"snapshot_paths", "increments", "beta"})
    held_out = study.loads.test_paths if study.loads.file else 0
    solver = study.solver.backend, study.solver.linear
    choice = study.adaptive, study.model.tolerance, held_out, *solver
    return hdf5.fingerprint(problem, *_range(study), keys, choice)


def basis_inputs(snapshots: str, settings: ModelSettings) -> str:
    """The fingerprint of a basis file, from the identity of its snapshots."""
    return hdf5.fingerprint(snapshots, basis_settings(settings))


def model_inputs(basis: str, study: Study) -> str:
    """The fingerprint of a model file, from that of its basis."""
    return hdf5.fingerprint(basis, *_range(study), study.model.model_dump())
