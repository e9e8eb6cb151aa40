"""A measured test: what was prescribed, and the stresses that were found."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from homogenize.analysis.curves import TESTS, controls, end_state
from rve_mechanics.tensors import Booleans, Floats, Integers

Kind = Literal["strain", "flow", "relaxation", "dma"]
"""What a measurement holds: stresses over the strain or over the plastic strain, or moduli."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """The n rows of one test, from the virgin material on, in the axes of the test.

    Attributes:
        title: its name in plots and messages.
        F: (n, 9). Its `free` (9,) components are not known, and their stress is zero.
        stress: (n, 9), NaN where it was not measured. It is Cauchy's if `true`, and else nominal.
        axes: (3, 3), whose columns are the axes of the test in the cell.
        time: (n,), if it is known.
        test: which of the standard tests it is; nothing for a path of a load table.
        unit: that of the stress, if the file names one.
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
        return self.kind in ("relaxation", "dma")

    @property
    def measured(self) -> Booleans:
        return np.isfinite(self.stress)

    def rows(self, rows: Integers) -> "Measurement":
        time, abscissa = (None if x is None else x[rows] for x in (self.time, self.abscissa))
        return replace(self, F=self.F[rows], stress=self.stress[rows], time=time, abscissa=abscissa)

    def in_cell_axes(self, tensors: Floats) -> Floats:
        """Turn tensors (n, 9) from the axes of the test to those of the cell, as (n, 3, 3)."""
        return self.axes @ tensors.reshape(-1, 3, 3) @ self.axes.T


def prescribed(test: str, amounts: Floats) -> tuple[Floats, Booleans]:
    """F (n, 9) of a standard test at these stretches or shears, and its free components (9,)."""
    rest = float(test != "shear")
    end, free = end_state(controls(test, rest + 1))
    return np.eye(3).ravel() + np.outer(amounts - rest, end - np.eye(3).ravel()), free


def standard_test(
    title: str, test: str, amounts: Floats, stresses: Floats, axes: Floats
) -> Measurement:
    """A standard test with the nominal `stresses` (n,) at these stretches or shears."""
    stress = np.full((len(amounts), 9), np.nan)
    stress[:, int(test == "shear")] = stresses
    return Measurement(title, *prescribed(test, amounts), stress, axes, test=test)


def unequal_biaxial(title: str, stretches: Floats, stresses: Floats, axes: Floats) -> Measurement:
    """A test with two `stretches` (n, 2) and their nominal `stresses` (n, 2), which may be NaN.

    The third direction is free of stress.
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
    """The true uniaxial `stresses` (n,) over the true `plastic_strain` (n,).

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
    """E(t) of a "uniaxial" `test`, or G(t) of one in "shear", at the `time` (n,) in seconds."""
    return _at_rest(title, test, "relaxation", time, moduli, axes)


def dma_sweep(
    title: str, test: str, frequency: Floats, storage: Floats, loss: Floats, axes: Floats
) -> Measurement:
    """The complex modulus of a "uniaxial" or "shear" `test` at the `frequency` (n,) in Hz.

    The `loss` moduli may be NaN. They are kept in the last column of the stress.
    """
    sweep = _at_rest(title, test, "dma", frequency, storage, axes)
    sweep.stress[:, -1] = loss
    return sweep
