"""The modes of ũ, of P, of the pressure and of the internal variables, for a cell with history.

A first pass over the snapshots keeps their values at a sample of the points. From those, the POD
finds each mode as a combination of snapshots. A second pass forms the combinations on the whole
mesh.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from equino_core.inputs import basis_inputs, basis_settings
from equino_core.recipes.history.keys import most_modes, pressure_modes, stress_modes
from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.outputs import StrPath
from rve_contracts.frontend import progress
from rve_contracts.solved import Solved
from rve_contracts.study import ModelSettings
from rve_mechanics.tensors import MANDEL, Floats, Integers, Reals, polar
from rve_reduced.cell.assembly import stiffness_ratios
from rve_reduced.files.history import HistoryModes, WholeModes, write_history_basis

Snapshot = dict[str, Reals]
"""The fields of one state at all the points, by name: `stress`, `pressure`, internal variables."""

SAMPLE = 8000
_MOST_STATES = 1500  # that enter the POD; long histories are thinned evenly
_HELD_BYTES = 1e9  # snapshots up to this size stay in memory for the second pass
_SENSITIVITY = 0.2  # the weight of a sensitivity, relative to a state of average size
_NOISE = 1e-6  # the error from single precision and from the solver, relative to the first mode


def sample_of(composite: Composite, seed: int) -> tuple[Integers, Floats]:
    """Return up to about `SAMPLE` random points, and the fraction of the box that each stands for.

    Every phase gets about a hundred points at least, if it has so many.
    """
    volumes, rng = composite.volume_fractions, np.random.default_rng(seed)
    if len(volumes) <= SAMPLE:
        return np.arange(len(volumes)), volumes
    phase = composite.point_phase
    counts = np.bincount(phase)
    chances = np.minimum(np.maximum(SAMPLE / len(volumes), 100 / counts[phase]), 1)
    points = np.flatnonzero(rng.random(len(volumes)) < chances)
    return points, volumes[points] / chances[points]


def _pressure(composite: Composite, F: Floats) -> Floats:
    """Return the pressure of the mixed elements at all the points, less its mean."""
    if not (mixed := composite.mixed_elements):
        return np.zeros(len(F))
    p = mixed.evaluate("pressure", mixed.dilatation(F))
    volumes = composite.quadrature.element_volumes[mixed.elements]
    return mixed.at_points(p - np.average(p, weights=volumes))


def _chosen_rows(solved: Solved) -> Integers:
    """Return the solved states that enter the POD. Raises ConvergenceError if none is strained."""
    rows = np.concatenate([np.zeros(0, np.int64), *solved.reached()])
    strained = np.abs(solved.load[rows] - np.eye(3)).max(axis=(1, 2), initial=0) > 1e-12
    if not strained.any():
        raise ConvergenceError(
            f"{solved.file}: no strained state was reached, so there is nothing to build on. "
            "Narrow the loads."
        )
    return rows[:: -(-len(rows) // _MOST_STATES)]


def _stress_rates(solved: Solved) -> Iterator[Snapshot]:
    """Yield the stress of a sudden small strain, along each eigenvector of the cell's stiffness."""
    composite, step = solved.composite, 1e-7
    rest, rates = composite.initial_state(), solved.sensitivities(None)
    for strain in np.linalg.eigh(solved.cell_moduli().stiffness)[1].T:
        H = composite.deformation(np.tensordot(strain, MANDEL, 1), np.tensordot(strain, rates, 1))
        ahead, behind = (
            composite.step(np.eye(3) + sign * step * H, rest, 0.0, tangent=False)[0]
            for sign in (1, -1)
        )
        yield {"stress": ahead - behind}


def _snapshots(solved: Solved, chosen: Integers) -> Iterator[Snapshot]:
    """Yield the six stress rates, and then the `chosen` states, rotated back to their stretch."""
    wanted = set(chosen.tolist())
    yield from _stress_rates(solved)
    for rows in filter(len, solved.reached()):
        composite = solved.composite_at(rows[0])
        for row, (F, P, internal) in zip(rows.tolist(), solved.replay(rows), strict=True):
            if row in wanted:
                rotated = P.reshape(-1, 9) @ np.kron(polar(solved.load[row])[0], np.eye(3))
                fields = {"stress": rotated.reshape(P.shape), "pressure": _pressure(composite, F)}
                fields |= composite.internal_fields(internal)
                yield {name: field.astype(np.float32) for name, field in fields.items()}


def _fluctuations(solved: Solved, chosen: Integers) -> Iterator[Floats]:
    """Yield ũ of the six sensitivities at rest, the `chosen` states and the other sensitivities."""
    R = polar(solved.load)[0]
    yield from solved.sensitivities(None)
    for row, u in zip(chosen.tolist(), solved.fluctuations(chosen), strict=True):
        yield u @ R[row]
    for row in solved.sensitive.tolist():
        yield from solved.sensitivities(row) @ R[row]


def _sizes(sampled: Reals, weights: Floats) -> Floats:
    """Return the weighted norm of each snapshot, (s, points, ...) -> (s,)."""
    squares = sampled.reshape(*sampled.shape[:2], -1) ** 2
    return np.sqrt(squares.sum(axis=2) @ weights) + 1e-30


def _pod(
    sampled: Reals, weights: Floats, factors: Floats, count: int, floor: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the coefficients (s, modes) of up to `count` modes, and their singular values.

    This is the method of snapshots. The s snapshots in `sampled` (s, points, ...) are multiplied by
    their `factors`, and the modes are orthonormal in the points' `weights`. Singular values below
    `floor` are dropped as noise.
    """
    gram = np.zeros((len(sampled), len(sampled)))
    for start in range(0, len(weights), 500):
        part = sampled[:, start : start + 500]
        part = part.reshape(*part.shape[:2], -1) * np.sqrt(weights[start : start + 500, None])
        gram += (flat := part.reshape(len(part), -1)) @ flat.T
    squares, vectors = np.linalg.eigh(factors[:, None] * gram * factors)
    values = np.sqrt(squares[::-1][:count].clip(0))
    values = values[values > max(_NOISE * values[0], floor)]
    return factors[:, None] * vectors[:, ::-1][:, : len(values)] / values, values


def _combined(fields: Iterable[Reals], coefficients: Floats, dtype: type) -> Reals:
    """Return Σ field ⊗ coefficients over the snapshots, holding only 64 fields at a time."""
    fields = iter(fields)
    total: Any = 0
    for start in range(0, len(coefficients), 64):
        part: Reals = np.array(list(islice(fields, 64)), dtype)
        total += np.tensordot(part, coefficients[start : start + 64].astype(dtype), (0, 0))
    return total


def _fluctuation_modes(solved: Solved, chosen: Integers, count: int, seed: int) -> WholeModes:
    """Return the modes of ũ. Stiff phases count more, because a wrong strain costs more there."""
    composite, states = solved.composite, slice(6, 6 + len(chosen))
    points, weights = sample_of(composite, seed)
    fields = _fluctuations(solved, chosen)
    at_points = (composite.quadrature.gradients_at(points, u[..., None])[..., 0] for u in fields)
    gradients = np.array([gradient.astype(np.float32) for gradient in at_points])
    sizes = _sizes(gradients, weights)
    strain = np.linalg.norm(polar(solved.load[chosen])[1] - np.eye(3), axis=(1, 2)).mean()
    # In a uniform cell the sensitivities are round-off, and must not be scaled up.
    factors = _SENSITIVITY * sizes[states].mean() / np.maximum(sizes, 1e-4)
    factors[:6], factors[states] = sizes[states].mean() / max(sizes[:6].mean(), 1e-4), 1
    ratios = stiffness_ratios(composite.materials.values())[composite.point_phase[points]]
    coefficients, scales = _pod(gradients, weights * np.sqrt(ratios), factors, count, 1e-7 * strain)
    return WholeModes(_combined(_fluctuations(solved, chosen), coefficients, np.float64), scales)


def find_modes(solved: Solved, count: int, seed: int) -> HistoryModes:
    """Return up to `count` modes of ũ, and a matching number of modes of each other field."""
    composite, chosen = solved.composite, _chosen_rows(solved)
    points, weights = sample_of(composite, seed)
    small = 48 * len(composite.point_phase) * len(chosen) < _HELD_BYTES
    held, sampled = list[Snapshot](), dict[str, list[Reals]]()
    with progress.task("Replaying the snapshots", 6 + len(chosen)) as advance:
        for snapshot in _snapshots(solved, chosen):
            held += [snapshot] if small else []
            for name, field in snapshot.items():
                sampled.setdefault(name, []).append(field[points])
            advance(1)
    modes = dict[str, WholeModes]()
    for name in list(sampled):
        values = np.array(sampled.pop(name), np.float32)
        factors, most, floor = np.ones(len(values)), count, 0.0
        if name == "stress":
            sizes, most = _sizes(values, weights), stress_modes(count)
            factors[:6] = sizes[6:].mean() / sizes[:6]
        elif name == "pressure":
            most, floor = pressure_modes(count)[-1], _NOISE * modes["stress"].scales[0]
        coefficients, scales = _pod(values, weights, factors, most, floor)
        again = (one[name] for one in held or _snapshots(solved, chosen) if name in one)
        modes[name] = WholeModes(_combined(again, coefficients, np.float32), scales)
    fluctuation = _fluctuation_modes(solved, chosen, count, seed)
    return HistoryModes(fluctuation, modes.pop("stress"), modes.pop("pressure"), modes)


def write_history_modes(solved: Solved, settings: ModelSettings, output: StrPath) -> None:
    """Extract the modes of a cell with history, and write the basis file."""
    modes = find_modes(solved, most_modes(settings), settings.seed)
    inputs = basis_inputs(solved.identity, settings)
    write_history_basis(output, solved, modes, basis_settings(settings), inputs)
