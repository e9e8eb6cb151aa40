"""The elastic modulus and the flow curve that tests show, as a start for the law von-mises.

Each test is turned into the uniaxial curve of the same material, and that into a polygon.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from equino_fit.knots import history_knots, turns
from equino_fit.measurement import Measurement, Tests
from equino_fit.separable import TermFit, TermSum, assumed_noise
from rve_mechanics.tensors import Floats

_ROWS = 200  # of a test, spread along its curve
_MOST_POINTS = 10  # whose plastic strains are optimized
_ELASTIC = 0.003  # of the strain: a corner with less plastic strain lies on the elastic line
_CLOSE = 0.002  # of the peak: a polygon with a smaller misfit needs no further point


@dataclass(frozen=True, eq=False)
class Flow:
    """The elastic modulus and the flow curve of a material.

    Attributes:
        E: Young's modulus.
        strains: the rising plastic strains of the curve's points, from zero on.
        stresses: the flow stress at each of those.
        misfit: the misfit of each row of the tests, as a share of the peak stress.
    """

    E: float
    strains: Floats
    stresses: Floats
    misfit: Floats


def _along_load(test: Measurement, nu: float) -> tuple[Floats, Floats, float]:
    """Return the signed strain e (n,) and von Mises stress s (n,) along the largest stress.

    The third result is the factor c in e = c s/E + plastic strain.
    """
    F, stress = test.F.reshape(-1, 3, 3), np.nan_to_num(test.stress).reshape(-1, 3, 3)
    tau = stress.copy() if test.true else stress @ F.mT
    if test.test == "shear":
        tau = stress + stress.mT
    if test.test in ("biaxial", "planar"):  # the stress across is not measured
        tau[:, 1, 1] = tau[:, 0, 0] / (2 if test.test == "planar" else 1)
    peak = tau[np.linalg.norm(tau, axis=(1, 2)).argmax()]
    n = peak / np.sqrt(1.5 * np.sum(peak**2) - np.trace(peak) ** 2 / 2 + 1e-300)
    before = np.concatenate([np.eye(3)[None], F[:-1]])
    strain = np.cumsum(np.sum((F - before) @ np.linalg.pinv((F + before) / 2) * n, axis=(1, 2)))
    square = np.sum(n**2) + 1e-300
    along, c = np.sum(tau * n, axis=(1, 2)) / square, (1 + nu) * square - nu * np.trace(n) ** 2
    if abs(strain[0]) < 0.1 * abs(strain[:2][-1]):  # the row at rest, which holds only noise
        return strain[1:], along[1:], c
    return strain, along, c


def _legs(strain: Floats) -> list[slice]:
    """Return the rows of each stretch of the curve between two reversals of the strain."""
    ends = np.unique([0, *turns(strain[:, None]) + 1, len(strain)])
    return [slice(start, end) for start, end in pairwise(ends)]


def _as_monotonic(strain: Floats, stress: Floats, c: float, E: float) -> tuple[Floats, Floats]:
    """Return the strain and stress of a monotonic uniaxial test, from rows that load further."""
    plastic, parts = strain - c * stress / E, []
    start = accumulated = reached = highest = 0.0  # at the end of the last leg
    for leg in _legs(strain):
        sign = np.sign(strain[leg][-1] - np.append(0, strain)[leg.start])
        flow = accumulated + sign * (plastic[leg] - start)
        x, y = flow + sign * stress[leg] / E, sign * stress[leg]
        parts.append(np.array([x, y])[:, (x > reached) & (y > 0.95 * highest)])
        start, accumulated = plastic[leg][-1], max(flow[-1], accumulated)
        reached, highest = max(x[-1], reached), max(y[-1], highest)
    x, y = np.hstack(parts)
    return x, y


def _polygons(x: Floats, y: Floats, noise: Floats) -> tuple[TermSum, Floats]:
    """Return the model of rising polygons through the origin, and a grid of places for a corner.

    The nonlinear constants of the model are the logarithms of the corners' strains.
    """

    def columns(corners: Floats) -> Floats:
        ends = np.r_[0, np.exp(np.sort(corners)), np.inf]
        return np.clip(x[:, None] - ends[:-1], 0, np.diff(ends))

    rows = np.log(np.unique(x))  # the best corner mostly lies between two rows
    grid = np.interp(np.linspace(0, len(rows) - 1, 100), np.arange(len(rows)), rows)
    return TermSum(columns, y, noise), grid


def _corners(terms: TermFit, end: float) -> tuple[Floats, Floats]:
    """Return the strains and the stresses of a polygon's corners, and of its `end`."""
    x = np.append(np.exp(np.sort(terms.shapes)), end)
    return x, np.cumsum(terms.factors * np.diff(x, prepend=0))


def _initial_slope(strain: Floats, stress: Floats) -> float:
    """Return the slope of the first loading before its knee, or 0 if it has none."""
    first = _legs(strain)[0]
    x, y = np.sign(strain[first][-1]) * np.array([strain[first], stress[first]])
    if not (loaded := (x > 0) & (y > 0)).any():
        return 0.0
    # Equal weights, so that noise in the first rows does not pass for a knee.
    polygons, grid = _polygons(x[loaded], y[loaded], np.full(loaded.sum(), y.max()))
    line, bent = polygons.at(np.zeros(0)), polygons.fitted([grid])
    x, y = _corners(bent if bent.clearly_beats(line) else line, x.max())
    return float(np.max(y / x))


def _uniaxial_curve(tests: Tests, nu: float, E: float | None) -> tuple[float, Floats, Floats]:
    """Return an estimate of E, and the rows of all tests on one uniaxial curve, if any."""
    tests = [
        history_knots(test.rows(np.flatnonzero(rows)), _ROWS).states
        for test in tests
        if not test.holds_moduli and (rows := test.measured.any(axis=1)).any()
    ]
    curves = [_along_load(test, nu) for test in tests if test.kind == "strain"]
    slopes = [c * slope for e, s, c in curves if (slope := _initial_slope(e, s)) * c > 0]
    if not (E := E or (float(np.median(slopes)) if slopes else 0.0)):
        return 0.0, np.zeros(0), np.zeros(0)
    parts = [np.zeros((2, 0)), *(np.array(_as_monotonic(*curve, E)) for curve in curves)]
    for test in tests:
        if test.abscissa is not None:  # a flow curve
            y = np.append(test.stress[0, 0] / 2, test.stress[:, 0])  # with one elastic row
            parts.append(np.array([np.append(0, test.abscissa) + y / E, y]))
    x, y = np.hstack(parts)
    return E, x, y


def _best_polygon(polygons: TermSum, grid: Floats, knee: float, points: int | None) -> TermFit:
    """Return the polygon for a number of `points` of a flow curve, or for as many as help.

    The first corner lies at the strain `knee`, unless that is 0.
    """
    line, fits = polygons.at(np.zeros(0)), [polygons.fitted([grid])]
    if not knee and not fits[0].clearly_beats(line):
        return line
    first, close = np.log([knee]) if knee else grid, _CLOSE * polygons.measured.max()
    for count in range(2, min(points or _MOST_POINTS, _MOST_POINTS, len(polygons.noise) - 1)):
        if not points and np.std(fits[-1].misfit * polygons.noise) < close:
            break
        known = None if knee and count == 2 else fits[-1]
        fits.append(polygons.fitted([first, *[grid] * (count - 1)], known))
    return next(each for each in fits if not fits[-1].clearly_beats(each, bool(points)))


def flow_of(tests: Tests, nu: float, E: float | None, points: int | None) -> Flow | None:
    """Return the flow curve that follows the tests best, or None if they show none.

    The curve has the given number of `points`, or fewer if too few rows yield. Without that number,
    points are added while they clearly improve the fit. `E` is the initial slope, unless given.
    """
    estimate, x, y = _uniaxial_curve(tests, nu, E)
    if len(x) < 2:
        return None
    polygons, grid = _polygons(x, y, assumed_noise(y))
    # A flow curve with a row at no plastic strain gives the yield stress itself.
    at_yield = [test.stress[test.abscissa == 0, 0] for test in tests if test.kind == "flow"]
    knee = np.nanmax(np.concatenate([[0.0], *at_yield])) / estimate
    best = _best_polygon(polygons, grid, knee, points)
    at, stresses = _corners(best, x.max())
    E = E or float(np.max(stresses / at)) or estimate
    plastic = at - stresses / E
    first = np.flatnonzero(plastic < _ELASTIC * at).max(initial=0)
    rising = np.maximum.accumulate(np.append(0, plastic[first + 1 :]))
    plastic, kept = np.unique(rising, return_index=True)
    strains = _with_count(plastic, (x - y / E)[x > at[first]], points or len(plastic))
    flow = np.interp(strains, plastic, stresses[first:][kept])
    fitted = np.interp(x, np.append(0, strains + flow / E), np.append(0, flow))
    return Flow(E, strains, flow, (fitted - y) / y.max())


def _with_count(strains: Floats, rows: Floats, count: int) -> Floats:
    """Return `count` plastic `strains`. More are put into the pieces that hold the most `rows`."""
    while 1 < len(strains) < count:
        inside = max((rows[(a < rows) & (rows < b)] for a, b in pairwise(strains)), key=len)
        if not len(inside):
            break
        strains = np.sort(np.append(strains, np.sort(inside)[len(inside) // 2]))
    return strains[:count]
