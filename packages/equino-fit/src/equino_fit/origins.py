"""The zero of the strain as a further unknown, for tests in which it is only an estimate."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from equino_fit.measurement import Measurement, Tests
from equino_fit.problem import Subject
from equino_fit.search import Optimum, Stages, refined
from equino_fit.simulation import Simulation
from homogenize.analysis.curves import prescribed
from homogenize.analysis.mixed_control import logarithmic
from rve_contracts.errors import NoEquilibrium
from rve_mechanics.tensors import Floats

_FARTHEST, _SETTLED = 0.1, 2e-4  # of a test's largest strain
_MOST_ROUNDS = 4


def _shifted(test: Measurement, share: float) -> Measurement:
    """Return the test with this `share` of its largest strain added to all its strains."""
    amounts = test.F[:, test.driven]
    shift = share * np.abs(logarithmic(test.F)[:, test.driven]).max()
    amounts = amounts + shift if test.driven else amounts * np.exp(shift)
    return replace(test, F=prescribed(test.test, amounts)[0])


def with_best_origins(subject: Subject, tests: Tests, optimum: Optimum, stages: Stages) -> Optimum:
    """Return the optimum of the constants together with the origins that are only estimates.

    A shift of the strain changes the stress by the slope of the curve. Each round fits the
    constants to what such a change cannot explain, and then shifts the tests. That change is also
    projected out of the Jacobian, so the intervals allow for the origins. If a large shift would be
    needed, the law does not follow the curve, and the estimated origins are kept.
    """
    estimated = [k for k, test in enumerate(tests) if test.estimated_origin and test.is_standard]
    own, shares = optimum.simulation.test_numbers[:, None] == estimated, np.zeros(len(estimated))

    def simulation(shares: Floats) -> Simulation:
        moved = {k: _shifted(tests[k], share) for k, share in zip(estimated, shares, strict=True)}
        return subject.simulation([moved.get(k, t) for k, t in enumerate(tests)], fine=True)

    last = optimum
    with suppress(NoEquilibrium):
        for _ in range(_MOST_ROUNDS if estimated else 0):
            here, start = simulation(shares), last.best.position
            change = simulation(shares + _SETTLED).stress(start) - here.stress(start)
            slopes = own * change[:, None] / _SETTLED
            best, noise = refined(subject, here, start, stages, slopes)
            stress = here.stress(best.position)
            last = replace(last, best=best, simulation=here, noise=noise, stress=stress)
            step = np.linalg.lstsq(slopes / noise[:, None], (here.measured - stress) / noise)[0]
            if np.abs(shares := shares + step).max() > _FARTHEST:
                return optimum
            if np.abs(step).max() < _SETTLED:
                break
    return last
