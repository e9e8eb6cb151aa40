"""Check that curves which are only assumed to be uniaxial tests agree with each other."""

from itertools import combinations

import numpy as np

from equino_fit.measurement import Measurement, Tests
from rve_contracts.errors import InputError
from rve_mechanics.tensors import Floats

_SCATTER = 1.15
"""Specimens of one material differ by less. A planar test is 1.2 to 1.33 times as stiff as a
uniaxial one up to a strain of 0.5, and a biaxial one up to twice."""
_EARLY = 0.5  # strain


def _first_load(test: Measurement, sign: int) -> tuple[Floats, Floats]:
    """Return the strain and the nominal stress at each new extreme of the strain, from zero on."""
    stretch = test.F[:, 0]
    x, y = sign * (stretch - 1), sign * test.stress[:, 0] / (stretch if test.true else 1)
    farther = x > np.maximum.accumulate(np.append(0, x))[:-1]
    return np.append(0, x[farther]), np.append(0, y[farther])


def _scatter(x: Floats, y: Floats) -> float:
    """Return the noise of the stress, from how far each row lies off its neighbours' line."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return float(1.2 * np.median(np.abs(y[:-2] + share * (y[2:] - y[:-2]) - y[1:-1])))


def _ratio(first: Measurement, second: Measurement) -> float:
    """Return the factor, at least 1, by which two curves clearly differ where both have rows."""
    worst = 1.0
    for sign in (1, -1):
        curves = [_first_load(test, sign) for test in (first, second)]
        if min(len(x) for x, _ in curves) < 4:
            continue
        start, reach = max(x[2] for x, _ in curves), min(x[-1] for x, _ in curves)
        for end in (end for end in (reach, min(reach, _EARLY)) if end > start):
            grid = np.linspace(start, end, 100)
            low, high = sorted(np.interp(grid, x, y).mean() for x, y in curves)
            rows = min(np.count_nonzero(x <= end) for x, _ in curves)
            error = 3 * max(_scatter(x, y) for x, y in curves) / np.sqrt(rows)
            worst = max(worst, (high - error) / (abs(low) + error + 1e-300))
    return worst


def _rate(test: Measurement) -> float:
    """Return the strain rate up to the largest strain."""
    assert test.time is not None
    strain = np.abs(test.F[:, 0] - 1)
    row = (strain > 0.9 * strain.max()).argmax()
    return float(strain[row] / max(test.time[row], 1e-300))


def check_agreement(tests: Tests, viscous: bool) -> None:
    """Raise InputError if an `assumed` uniaxial test differs from another in the same direction.

    Curves of a viscous material may differ if their rates do.
    """
    uniaxial = [test for test in tests if test.is_standard and test.test == "uniaxial"]
    for first, second in combinations(uniaxial, 2):
        comparable = (first.assumed or second.assumed) and np.allclose(first.axes, second.axes)
        if not comparable or (viscous and not 0.7 < _rate(first) / _rate(second) < 1.4):
            continue
        if (ratio := _ratio(first, second)) > _SCATTER:
            raise InputError(
                f"{first.title} and {second.title} would both be taken as uniaxial tests, but "
                f"their stresses differ by a factor of {ratio:.3g}. Name the test of each "
                "file with --test, as in --test uniaxial --test biaxial, or give --test uniaxial "
                "if that is what all of them are."
            )
