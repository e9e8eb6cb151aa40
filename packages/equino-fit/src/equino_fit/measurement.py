"""A measured test: what was prescribed, and the stresses that were found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from homogenize.analysis.curves import TESTS, prescribed
from homogenize.analysis.mixed_control import Controls
from rve_mechanics.tensors import Booleans, Floats, Integers

Kind = Literal["strain", "flow", "relaxation", "dma"]
"""What a measurement holds: stresses over the strain or over the plastic strain, or moduli."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """The n rows of one test, from the virgin material on, in the axes of the test.

    Attributes:
        title: the name of the test in plots and messages.
        F: (n, 9), the deformation gradient.
        free: (9,), the components of F that are not known, and whose stress is zero.
        stress: (n, 9), NaN where it was not measured.
        true: whether the stress is Cauchy's. Otherwise it is nominal.
        axes: (3, 3), whose columns are the axes of the test in the cell.
        time: (n,), if it is known.
        test: the name of a standard test. It is empty for a path of a load table.
        assumed: whether the test is taken as uniaxial only because nothing names it.
        unit: the unit of the stress, if the file names one.
        left_out: (m, 2), the stretch or shear and the stress of the rows that are not fitted.
        estimated_origin: whether the zero of the strain was extrapolated from the curve.
        kind: unless it is "strain", F is the identity and the rows follow the `abscissa`.
        abscissa: (n,), the plastic strain, the time in seconds, or the frequency in Hz.
    """

    title: str
    F: Floats
    free: Booleans
    stress: Floats
    axes: Floats
    time: Floats | None = None
    true: bool = False
    test: str = ""
    assumed: bool = False
    unit: str = ""
    left_out: Floats | None = None
    estimated_origin: bool = False
    kind: Kind = "strain"
    abscissa: Floats | None = None

    @property
    def driven(self) -> int:
        """The component of F that a standard test drives, and whose stress it measures."""
        return int(self.test == "shear")

    @property
    def is_standard(self) -> bool:
        """Whether this is a curve of stress over the one stretch or shear of a standard test."""
        return self.kind == "strain" and self.test in TESTS

    @property
    def holds_moduli(self) -> bool:
        """Whether the rows hold relaxation moduli or complex moduli, in the place of stresses."""
        return self.kind in ("relaxation", "dma")

    @property
    def measured(self) -> Booleans:
        """Which entries (n, 9) of the stress were measured."""
        return np.isfinite(self.stress)

    def rows(self, rows: Integers) -> "Measurement":
        """Return the measurement with only these rows."""
        time, abscissa = (None if x is None else x[rows] for x in (self.time, self.abscissa))
        return replace(self, F=self.F[rows], stress=self.stress[rows], time=time, abscissa=abscissa)

    @property
    def controls(self) -> Controls:
        """What the test prescribes. Without a `time`, each row takes one unit of time."""
        dt = 1.0 if self.time is None else np.diff(self.time, prepend=0.0)
        return Controls.of(self.F, self.free, self.axes, dt, self.title)


Tests = Sequence[Measurement]


def standard_test(
    title: str, test: str, amounts: Floats, stresses: Floats, axes: Floats
) -> Measurement:
    """Return a standard test with the nominal `stresses` (n,) at n stretches or shears."""
    stress = np.full((len(amounts), 9), np.nan)
    stress[:, int(test == "shear")] = stresses
    return Measurement(title, *prescribed(test, amounts), stress, axes, test=test)


def unequal_biaxial(title: str, stretches: Floats, stresses: Floats, axes: Floats) -> Measurement:
    """Return a test with two `stretches` (n, 2) and their nominal `stresses` (n, 2).

    A stress that was not measured is NaN. The third direction is free of stress.
    """
    F, free = prescribed("biaxial", stretches[:, 0])
    stress = np.full_like(F, np.nan)
    F[:, 4], stress[:, [0, 4]] = stretches[:, 1], stresses
    return Measurement(title, F, free, stress, axes, test="unequal biaxial")


def _at_rest(
    title: str, test: str, kind: Kind, abscissa: Floats, values: Floats, axes: Floats
) -> Measurement:
    rest = np.full(len(values), float(test != "shear"))
    return replace(standard_test(title, test, rest, values, axes), kind=kind, abscissa=abscissa)


def flow_curve(title: str, plastic_strain: Floats, stresses: Floats, axes: Floats) -> Measurement:
    """Return a flow curve: true uniaxial `stresses` (n,) over the true `plastic_strain`.

    Compression counts as tension. The elastic rows, before the last one without plastic strain,
    hold no flow stress, and are not fitted.
    """
    strain = plastic_strain * (np.sign(plastic_strain.sum()) or 1)
    elastic = np.arange(len(strain)) < np.flatnonzero(strain <= 0).max(initial=0)
    stresses = np.where(elastic | (stresses == 0), np.nan, np.abs(stresses))
    curve = _at_rest(title, "uniaxial", "flow", strain.clip(0), stresses, axes)
    return replace(curve, true=True)


def relaxation_moduli(
    title: str, test: str, time: Floats, moduli: Floats, axes: Floats
) -> Measurement:
    """Return E(t) of a "uniaxial" `test`, or G(t) of one in "shear", at times (n,) in seconds."""
    return _at_rest(title, test, "relaxation", time, moduli, axes)


def dma_sweep(
    title: str, test: str, frequency: Floats, storage: Floats, loss: Floats, axes: Floats
) -> Measurement:
    """Return the complex modulus of a "uniaxial" or "shear" `test` at frequencies (n,) in Hz.

    The `loss` moduli may be NaN. They are kept in the last column of the stress.
    """
    sweep = _at_rest(title, test, "dma", frequency, storage, axes)
    sweep.stress[:, -1] = loss
    return sweep
