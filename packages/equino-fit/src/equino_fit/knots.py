"""The few states at which a test is simulated, and the interpolation of its rows from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.signal import find_peaks

from equino_fit.measurement import Measurement
from equino_fit.smoothing import smoothed
from homogenize.analysis.curves import prescribed
from homogenize.analysis.member_tests import interpolation_nodes
from rve_mechanics.tensors import Floats, Integers

_LEAST_TURN = 0.03  # of the span of the strain: a smaller reversal is noise


@dataclass(frozen=True, eq=False)
class Knots:
    """The states at which a test is simulated.

    Attributes:
        rows: the measurement that is fitted.
        states: the same test with only the states to simulate.
        interpolation: (rows, states), the matrix that gives the stress of each row.
    """

    rows: Measurement
    states: Measurement
    interpolation: sparse.csr_array | Floats

    def at_rows(self, stress: Floats) -> Floats:
        """Interpolate the stresses (states, 9, ...) to the measured entries (measured, ...)."""
        at_rows = self.interpolation @ stress.reshape(len(stress), -1)
        return at_rows.reshape(len(at_rows), *stress.shape[1:])[self.rows.measured]


def every_row(test: Measurement) -> Knots:
    """Return the knots at which each row of a test is simulated."""
    return Knots(test, test, sparse.eye_array(len(test.F), format="csr"))


def elastic_knots(test: Measurement, count: int) -> Knots:
    """Sample a standard test at `count` Chebyshev points, and any other at `count`² of its rows."""
    if not test.is_standard:
        loaded = np.flatnonzero(test.measured.any(axis=1))
        chosen = np.random.default_rng(0).permutation(loaded)[: count**2]
        return every_row(test.rows(np.sort(chosen)))
    nodes, interpolation = interpolation_nodes(test.F[:, test.driven], count, test.test == "shear")
    states = replace(test, F=prescribed(test.test, nodes)[0], time=None)
    return Knots(test, states, interpolation)


def turns(F: Floats) -> Integers:
    """Return the rows at which a component of F (n, k) reverses."""
    least = _LEAST_TURN * np.ptp(F, axis=0).max()
    peaks = [find_peaks(x, prominence=least, plateau_size=1)[1] for x in (*F.T, *-F.T)]
    return np.concatenate([each[edge] for each in peaks for edge in ("left_edges", "right_edges")])


def history_knots(test: Measurement, count: int) -> Knots:
    """Choose the steps of a test with history. Up to `count` rows, every row is a step.

    A longer test gets `count` steps, evenly along its stress-strain curve, and one at each turn.
    """
    if len(test.F) <= count:
        return every_row(test)
    length = np.linspace(0, 0.5, len(test.F))
    for values in (test.F, np.nan_to_num(test.stress)):
        steps = np.linalg.norm(np.diff(smoothed(values, bursts=True), axis=0), axis=1)
        length[1:] += np.cumsum(steps) / max(steps.sum(), 1e-300)
    even = np.searchsorted(length, np.linspace(0, length[-1], count)).clip(max=len(length) - 1)
    rows = np.unique(np.concatenate([even, turns(test.F), [len(length) - 1]]))
    # Between two steps the stress follows the strain, or in a hold the time.
    time = np.arange(len(length), dtype=float) if test.time is None else test.time
    after = np.searchsorted(rows, np.arange(len(length))).clip(1, len(rows) - 1)
    scales = np.ptp(test.F, axis=0).max() + 1e-300, 100 * np.ptp(time) + 1e-300
    places = np.column_stack([test.F / scales[0], time / scales[1]])
    start, chord = places[rows[after - 1]], np.diff(places[rows], axis=0)[after - 1]
    share = (np.vecdot(places - start, chord) / (np.vecdot(chord, chord) + 1e-300)).clip(0, 1)
    entries = np.tile(np.arange(len(length)), 2), np.append(after - 1, after)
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
    every_second = sparse.eye_array(2 * count, format="csr")[1::2]
    return Knots(knots.rows, finer, knots.interpolation @ every_second)
