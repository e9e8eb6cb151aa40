"""The few states at which a test is simulated, and how its rows follow from those."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from equino_fit.measurement import Measurement, prescribed
from rve_mechanics.tensors import Floats, Integers

_LEAST_TURN = 0.03  # of the span of the strain: a smaller reversal is noise


@dataclass(frozen=True, eq=False)
class Knots:
    """The `states` to simulate for the `rows` of a test, and the matrix that interpolates them."""

    rows: Measurement
    states: Measurement
    spread: sparse.csr_array | Floats

    def at_rows(self, stress: Floats) -> Floats:
        """Interpolate the stresses (states, 9, ...) to the measured entries (measured, ...)."""
        spread = self.spread @ stress.reshape(len(stress), -1)
        return spread.reshape(len(spread), *stress.shape[1:])[self.rows.measured]


def every_row(test: Measurement) -> Knots:
    return Knots(test, test, sparse.eye_array(len(test.F), format="csr"))


def elastic_knots(test: Measurement, count: int) -> Knots:
    """Sample a standard test at `count` Chebyshev points, and any other at `count`² of its rows."""
    if not test.is_standard:
        loaded = np.flatnonzero(test.measured.any(axis=1))
        chosen = np.random.default_rng(0).permutation(loaded)[: count**2]
        return every_row(test.rows(np.sort(chosen)))
    amounts, rest = test.F[:, test.driven], float(test.test != "shear")
    if len(np.unique(amounts)) <= count:
        nodes, place = np.unique(amounts, return_inverse=True)
        spread = np.eye(len(nodes))[place]
    else:
        x = np.log(np.append(amounts, rest)) if rest else np.append(amounts, rest)
        nodes = x.min() + np.ptp(x) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        spread = BarycentricInterpolator(nodes, np.eye(count), rng=0)(x[:-1])
        nodes = np.exp(nodes) if rest else nodes
    return Knots(test, replace(test, F=prescribed(test.test, nodes)[0]), spread)


def _smoothed(values: Floats) -> Floats:
    """The columns (n, k) without their noise, which would add to the length of the curve."""
    width = 1 + 2 * (len(values) // 200)
    return uniform_filter1d(
        median_filter(values, (width, 1), mode="nearest"), width, 0, mode="nearest"
    )


def turns(F: Floats) -> Integers:
    """The rows at which a component of F reverses."""
    least = _LEAST_TURN * np.ptp(F, axis=0).max()
    peaks = [
        find_peaks(sign * x, prominence=least, plateau_size=1)[1] for x in F.T for sign in (1, -1)
    ]
    return np.concatenate(
        [found[edge] for found in peaks for edge in ("left_edges", "right_edges")]
    )


def history_knots(test: Measurement, count: int) -> Knots:
    """Choose the steps of a test with history. Up to `count` rows, every row is a step.

    A longer test gets `count` steps, evenly along its stress-strain curve, and one at each turn.
    """
    if len(test.F) <= count:
        return every_row(test)
    way = np.linspace(0, 0.5, len(test.F))
    for values in (test.F, np.nan_to_num(test.stress)):
        steps = np.linalg.norm(np.diff(_smoothed(values), axis=0), axis=1)
        way[1:] += np.cumsum(steps) / max(steps.sum(), 1e-300)
    even = np.searchsorted(way, np.linspace(0, way[-1], count)).clip(max=len(way) - 1)
    rows = np.unique(np.concatenate([even, turns(test.F), [len(way) - 1]]))
    # Between two steps the stress follows the strain, or in a hold the time.
    time = np.arange(len(way), dtype=float) if test.time is None else test.time
    after = np.searchsorted(rows, np.arange(len(way))).clip(1, len(rows) - 1)
    scales = np.ptp(test.F, axis=0).max() + 1e-300, 100 * np.ptp(time) + 1e-300
    places = np.column_stack([test.F / scales[0], time / scales[1]])
    start, chord = places[rows[after - 1]], np.diff(places[rows], axis=0)[after - 1]
    share = (np.vecdot(places - start, chord) / (np.vecdot(chord, chord) + 1e-300)).clip(0, 1)
    entries = np.tile(np.arange(len(way)), 2), np.append(after - 1, after)
    return Knots(test, test.rows(rows), sparse.csr_array((np.append(1 - share, share), entries)))


def halved(knots: Knots) -> Knots:
    """Halve the steps of a test curve in time. A load table keeps its steps."""
    states = knots.states
    if not states.test or states.time is None:
        return knots
    count = len(states.F)
    ends = np.column_stack([states.F, states.time])
    starts = np.vstack([[*np.eye(3).ravel(), 0.0], ends[:-1]])
    both = np.stack([(starts + ends) / 2, ends], axis=1).reshape(2 * count, -1)
    finer = replace(states.rows(np.arange(count).repeat(2)), F=both[:, :9], time=both[:, 9])
    return Knots(knots.rows, finer, knots.spread @ sparse.eye_array(2 * count, format="csr")[1::2])
