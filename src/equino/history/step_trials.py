"""Steps of all sizes, as a host would ask for them, tried on a model with history."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equino.history.scoring import follow
from homogenize import CellModel, in_parts
from rve_contracts.histories import History
from rve_mechanics.tensors import Floats, log_strain, stretch_of
from rve_reduced.region import Region

_SMALLEST = 1e-12  # the least change of strain that is tried, apart from none
_SMALL = 0.05  # a step up to this fraction of the range must converge without being cut


@dataclass(frozen=True)
class Trials:
    """n steps between logarithmic strains, which are given in Mandel components.

    Attributes:
        state: the model's state at the start of each step, (n, state_size).
        start: the strain of that state, (n, 6).
        end: the strain at the end of the step, (n, 6).
        dt: the time that each step takes, (n,).
    """

    state: Floats
    start: Floats
    end: Floats
    dt: Floats


def _loaded_states(model: CellModel, paths: Sequence[History]) -> Trials:
    """Return the steps of the paths that end inside the range, each with the state at its end."""
    end = log_strain(np.concatenate([np.zeros((0, 3, 3)), *(path.F for path in paths)]))
    dt = np.concatenate([[], *(path.dt for path in paths)])
    start, state = np.roll(end, 1, axis=0), follow(model, paths)[1]
    start[np.cumsum([0, *(len(path.F) for path in paths)])[:-1]] = 0
    kept = np.isfinite(state[:, 0]) & (model.region.reach(end) <= 1)
    return Trials(state[kept], start[kept], end[kept], dt[kept])


def _room(
    region: Region, start: Floats, direction: Floats, outside: Floats | float = 8.0
) -> Floats:
    """Return the distance in each unit direction to an edge of the range, at most `outside`."""
    inside = np.zeros(len(start))
    for _ in range(50):
        middle = (inside + outside) / 2
        fits = region.reach(start + middle[:, None] * direction) < 1 - 1e-9
        inside, outside = np.where(fits, middle, inside), np.where(fits, outside, middle)
    return inside


def draw_steps(model: CellModel, paths: Sequence[History], count: int, seed: int = 0) -> Trials:
    """Draw `count` random steps that end inside the model's range.

    A quarter start from the virgin material, and the others from states of the paths. A step goes
    on as the path did, turns back, unloads, changes one component of strain, or has a random
    direction. Its length is zero, or lies between 1e-12 and the distance to the edge of the range.
    It takes no time, or a time near that of the path's own step.
    """
    rng, known, each = np.random.default_rng(seed), _loaded_states(model, paths), np.arange(count)
    state, start = model.initial_state(count), np.zeros((count, 6))
    last, dt = np.zeros((count, 6)), np.ones(count)
    if len(known.dt):
        rows, loaded = rng.integers(len(known.dt), size=count), rng.random(count) > 0.25
        state[loaded], start[loaded] = known.state[rows[loaded]], known.end[rows[loaded]]
        last, dt = (known.end - known.start)[rows], known.dt[rows]
    random = rng.normal(size=(count, 6))
    component = np.eye(6)[rng.integers(6, size=count)] * np.sign(random)
    direction = np.array([last, -last, -start, component, random])[each % 5, each]
    direction = np.where(direction.any(axis=1, keepdims=True), direction, component)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    region = model.region
    room, share = _room(region, start, direction), rng.random(count)
    any_order = np.minimum(_SMALLEST ** (1 - share) * room**share, room)
    lengths = np.array([0 * room, any_order, room * 1e-3**share, room * share, room])
    length = lengths[rng.choice(5, count, p=[0.1, 0.4, 0.3, 0.1, 0.1]), each]
    crossing = region.reach(start + length[:, None] * direction) > 1  # the range is not convex
    length[crossing] = _room(region, start[crossing], direction[crossing], length[crossing])
    dt = dt * 10 ** rng.uniform(-3, 1, count) * (rng.random(count) > 0.25)
    return Trials(state, start, start + length[:, None] * direction, dt)


def _succeeds_in_parts(model: CellModel, trials: Trials, row: int) -> bool:
    """Whether one of the steps reaches its end if every part of it that fails is halved."""

    def advance(state: Floats, begin: float, end: float) -> Floats:
        U = stretch_of((1 - end) * trials.start[row] + end * trials.end[row])
        state = model.step_or_nan(U[None], state, (end - begin) * trials.dt[[row]])[2]
        if np.isnan(state).any():
            raise ArithmeticError
        return state

    try:
        in_parts(advance, trials.state[[row]])
    except ArithmeticError:
        return False
    return True


def try_steps(model: CellModel, paths: Sequence[History], count: int = 1000) -> dict[str, int]:
    """Try the steps of `draw_steps` on a model, and count those that do not converge.

    Args:
        model: a model with history, or a member of a family of them.
        paths: load paths inside the model's range, which give the loaded states.
        count: the number of steps.

    Returns:
        `tried`, the number of steps. `failed`, the small steps that failed: those of up to 5 % of
        the range. `needed_cutting`, the larger steps that converged only when they were halved, as
        a host would do. `failed_after_cutting`, those that failed even in parts of 1/1024.
    """
    trials = draw_steps(model, paths, count)
    failed = np.isnan(model.step_or_nan(stretch_of(trials.end), trials.state, trials.dt)[2][:, 0])
    small = model.region.reach(trials.end - trials.start) <= _SMALL
    large = np.flatnonzero(failed & ~small).tolist()
    saved = [_succeeds_in_parts(model, trials, row) for row in large]
    return {
        "tried": count,
        "failed": int(np.sum(failed & small)),
        "needed_cutting": saved.count(True),
        "failed_after_cutting": saved.count(False),
    }
