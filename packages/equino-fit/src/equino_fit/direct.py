"""Measurements that follow from the constants without steps: flow curves, and moduli at rest."""

from collections.abc import Callable, Sequence

import numpy as np

from equino_fit.measurement import Measurement
from homogenize.analysis.member_tests import Solution
from rve_contracts.family import Family, Values
from rve_contracts.material import checked_constants
from rve_mechanics.tensors import Floats

Tangents = Callable[[Values, np.ndarray], np.ndarray]
"""A function of a member and complex time steps (n,) that gives the tangents (n, 9, 9) at rest."""

_ANGLE, _SPACING = 0.75 * np.pi, 0.4
"""The ray in the plane of s, and the step in ln |s|. The error is exp(−π²/(2 × step)) = 4e-6."""
_SLOWEST, _FASTEST = 1e-7, 20.0  # |s| times the longest relaxation time, and the first time


def inverse_carson(
    transform: Callable[[np.ndarray], np.ndarray], time: Floats, longest: float
) -> Floats:
    """Return E(t) at each `time`, from its Carson transform C(s) = s ∫ E(t) exp(−s t) dt.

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


class DirectTest:
    """A flow curve, a relaxation modulus or a DMA sweep, for the members of a `family`.

    A backward-Euler step of linear viscoelasticity is the Carson transform at s = 1/dt. So the
    `tangents` give the complex modulus at s = iω, and the relaxation modulus with no error in time.
    """

    def __init__(self, test: Measurement, family: Family, tangents: Tangents) -> None:
        self._test, self._family, self._tangents = test, family, tangents
        self._controls = test.controls.rows([0])

    def _moduli(self, values: Values, dt: np.ndarray) -> np.ndarray:
        """Return the modulus (n,) that the test measures in a first small step of each `dt`."""
        A = self._controls.tangent_in_test_axes(self._tangents(values, dt))
        loaded = A[:, :, [self._test.driven]]
        return (loaded + A @ self._controls.relaxing(loaded, A))[:, self._test.driven, 0]

    def solve(self, values: Values) -> Solution:
        """Return F, and a member's flow stresses or moduli in the places of the test's stress."""
        test, family, found = self._test, self._family, np.zeros_like(self._test.stress)
        assert test.abscissa is not None
        if test.kind == "flow":
            ((name, constants),) = family.constants(values).items()
            keys, _ = checked_constants("von-mises", constants, f"phases.{name}")
            stresses, strains = np.transpose(keys.flow_curve())
            found[:, 0] = np.interp(test.abscissa, strains, stresses)
            found[:, 0] += (keys.hardening or 0.0) * test.abscissa
        elif test.kind == "dma":
            moduli = self._moduli(values, 1 / (2j * np.pi * np.maximum(test.abscissa, 1e-30)))
            found[:, test.driven], found[:, -1] = moduli.real, moduli.imag
        else:
            longest = max(t for law in family.materials(values).values() for t in law.times)
            moduli = inverse_carson(lambda dt: self._moduli(values, dt), test.abscissa, longest)
            found[:, test.driven] = moduli
        return test.F, found

    def nearby(self, others: Sequence[Values]) -> list[Solution]:
        """Return the results of `solve` for several members."""
        return [self.solve(values) for values in others]
