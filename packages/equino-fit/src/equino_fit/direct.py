"""Measurements that follow from the constants without steps: flow curves, and moduli at rest."""

from collections.abc import Callable, Sequence

import numpy as np

from equino_fit.control import Controls
from equino_fit.knots import Knots
from equino_fit.measurement import Measurement
from equino_fit.simulation import HistorySimulation, Simulation
from rve_contracts.family import Family, Values
from rve_contracts.material import checked_constants
from rve_mechanics.tensors import Floats

Tangents = Callable[[Values, np.ndarray], np.ndarray]
"""From a member and complex time steps (n,), to the tangents (n, 9, 9) of a first small step."""

_ANGLE, _SPACING = 0.75 * np.pi, 0.4
"""The ray in the plane of s, and the step in ln |s|. The error is exp(−π²/(2 × step)) = 4e-6."""
_SLOWEST, _FASTEST = 1e-7, 20.0  # |s| times the longest relaxation time, and the first time


def inverse_carson(
    transform: Callable[[np.ndarray], np.ndarray], time: Floats, longest: float
) -> Floats:
    """E(t) at each `time`, from its Carson transform C(s) = s ∫ E(t) exp(−s t) dt.

    All poles of C lie on the negative real axis. So Bromwich's integral can follow a ray into the
    left half-plane, where the trapezoidal rule in ln |s| converges exponentially:

        E(t) = C(0) + (1/π) Im ∫ (C(s) − C(0)) exp(s t) d ln |s|

    Args:
        transform: gives C (n,) from the time steps 1/s (n,).
        time: (m,), none of them negative.
        longest: the longest relaxation time.

    >>> inverse_carson(lambda dt: 1 + 2 / (2 + dt), np.array([0.0, 2.0]), 2.0).round(4)
    array([2.    , 1.3679])
    """
    ends = np.log([_SLOWEST / longest, _FASTEST / time[time > 0].min(initial=longest)])
    s = np.exp(_SPACING * np.arange(*np.round(ends / _SPACING + [0, 2])) + 1j * _ANGLE)
    sudden, relaxed, *on_ray = transform(np.append([0, 1e6 * longest / _SLOWEST], 1 / s))
    integral = np.exp(np.outer(time, s)) @ (on_ray - relaxed) * _SPACING / np.pi
    return np.where(time > 0, relaxed.real + integral.imag, sudden.real)


def _moduli(test: Measurement, A: np.ndarray) -> np.ndarray:
    """The modulus (n,) that the test measures, for the tangents A (n, 9, 9) in the cell's axes."""
    controls = Controls.of([test.rows(np.zeros(len(A), int))])
    A = controls.turn.mT @ A @ controls.turn
    loaded = A[:, :, [test.driven]]
    return (loaded + A @ controls.relaxing(loaded, A))[:, test.driven, 0]


class DirectSimulation(Simulation):
    """Flow curves, relaxation moduli and DMA sweeps. Derivatives are differences.

    A backward-Euler step of linear viscoelasticity is the Carson transform at s = 1/dt. So the
    `tangents` give the complex modulus at s = iω, and the relaxation modulus with no error in time.
    """

    nudge = HistorySimulation.nudge  # so that both use the same neighbours

    def __init__(self, family: Family, knots: Sequence[Knots], tangents: Tangents) -> None:
        super().__init__(family, knots)
        self._tangents = tangents

    def _of_test(self, test: Measurement, values: Values) -> Floats:
        """The member's values (n, 9) in the places of the test's stress."""
        assert test.abscissa is not None
        found = np.zeros_like(test.stress)

        def transform(dt: np.ndarray) -> np.ndarray:
            return _moduli(test, self._tangents(values, dt))

        if test.kind == "flow":
            ((name, constants),) = self.family.constants(values).items()
            keys, _ = checked_constants("von-mises", constants, f"phases.{name}")
            stresses, strains = np.transpose(keys.flow_curve())
            found[:, 0] = np.interp(test.abscissa, strains, stresses)
            found[:, 0] += (keys.hardening or 0.0) * test.abscissa
        elif test.kind == "dma":
            moduli = transform(1 / (2j * np.pi * np.maximum(test.abscissa, 1e-30)))
            found[:, test.driven], found[:, -1] = moduli.real, moduli.imag
        else:
            longest = max(t for law in self.family.materials(values).values() for t in law.times)
            found[:, test.driven] = inverse_carson(transform, test.abscissa, longest)
        return found

    def _of_member(self, values: Values) -> Floats:
        return self._at_rows(np.concatenate([self._of_test(k.rows, values) for k in self.knots]))

    def stress(self, position: Floats) -> Floats:
        self._position, self._stress = position, self._of_member(self.family.values(position))
        return self._stress

    def jacobian(self) -> Floats:
        others, steps = self._neighbours(self._position)
        return np.transpose([self._of_member(values) - self._stress for values in others]) / steps
