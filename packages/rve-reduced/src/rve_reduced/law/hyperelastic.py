"""The elastic law that derives from an energy. Solvers use this form of a model."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_contracts.protocols import Outside
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats
from rve_reduced.beyond.continuation import Continuation
from rve_reduced.beyond.far_energy import FarEnergy
from rve_reduced.beyond.gauge import Gauge
from rve_reduced.jets import triangle
from rve_reduced.law.definitions import hyperelastic_law
from rve_reduced.law.evaluation import TabulatedLaw
from rve_reduced.law.response import Response
from rve_reduced.polynomial import Polynomial
from rve_reduced.region import Region
from rve_reduced.stiff_energy import NO_TABLE, UNBOUNDED, StiffEnergy
from rve_reduced.volume_split import linear_in_volume, split_stiff

_WIDTH_OF_REST = 0.15
"""Mixed elements evaluate the polynomial beyond the range's thin sides, where it is inexact."""

_NO_CONTINUATION = Continuation(
    gauge=Gauge(np.zeros((0, 6))),
    width=1.0,
    far=FarEnergy(np.zeros((0, 3)), np.zeros((0, 7))),
    onset=UNBOUNDED,
    stiff_bounds=np.array([[-UNBOUNDED, UNBOUNDED]] * 2),
)
"""Stands in for the continuation that an older file lacks, until a state leaves the range."""


class Hyperelastic(Response):
    """The hyperelastic law: an energy W̄(log U), with P̄ = ∂W̄/∂F.

    Its tangent has major symmetry, and it does no work on a closed path. The law of a rubber has
    a `stiff` part S(J − 1, λ₃ − 1) beside that polynomial. Well beyond the trained range the
    polynomial gives way to a closed form, so that the energy grows at any strain.
    """

    net: Polynomial

    def __init__(
        self,
        net: Polynomial,
        region: Region,
        outside: Outside,
        stiff: StiffEnergy | None = None,
        continuation: Continuation | None = None,
    ) -> None:
        super().__init__(net, region, outside)
        self.stiff = stiff
        self._continuation = continuation

    @property
    def continuation(self) -> Continuation:
        """The extrapolation of the energy. If the file has none, it is fitted on first use."""
        if self._continuation is None:
            from rve_reduced.beyond.fitting import fit_continuation  # SciPy loads slowly

            self._continuation = fit_continuation(self.net, self.region, self.stiff)
        return self._continuation

    def in_range(self, region: Region) -> "Hyperelastic":
        """Return this law with another range, which must lie in the range of its training."""
        return Hyperelastic(self.net, region, self.outside, self.stiff, self.continuation)

    def buckling_cuts(self, states: Floats | None = None) -> Region:
        """Search the range for loss of ellipticity, and return the bounds that leave that out.

        The `states` (n, 3, 3) are tried beside the search's own.
        """
        from rve_reduced.stability.long_waves import cuts_of_law

        quiet = copy(self)
        quiet.outside = "ignore"
        return cuts_of_law(lambda F: quiet.stress_and_tangent(F)[1], self.region, states)

    def split_volume(self, coupled: bool = False) -> tuple["Hyperelastic", float, float]:
        """Return the rest, K and β of W = K/2 (J − 1 + β (λ₃ − 1))² + rest, for mixed elements.

        β is zero unless `coupled`, without which stiff fibres along X₃ lock coarse elements. The
        range of the rest has no bounds on J, which such elements keep only on average. Raises
        InputError for a law that has no such part.

        >>> homogenize.load("model.h5").hyperelastic().split_volume()
        Traceback (most recent call last):
        rve_contracts.errors.InputError: this law has no volumetric part ...
        """
        if not self.stiff or not np.any(np.ptp(self.region.principal, axis=1) == 0):
            raise InputError(
                "this law has no volumetric part of its own, for its cell is compressible or its "
                "range of volumes is wide. Use it whole, on displacement elements."
            )
        shear = CellModuli.of_tangent(self.stress_and_tangent(np.eye(3))[1]).shear
        net = linear_in_volume(self.net, axial=bool(self.stiff.coefficients[0, 2]))
        rest, modulus, beta = split_stiff(self.stiff, shear, coupled)
        bounds = np.array([[-UNBOUNDED, UNBOUNDED], self.continuation.stiff_bounds[1]])
        width = min(self.continuation.width, _WIDTH_OF_REST)
        extrapolation = replace(self.continuation, onset=0.0, width=width, stiff_bounds=bounds)
        law = Hyperelastic(net, self.region.at_any_volume(), self.outside, rest, extrapolation)
        return law, modulus, beta

    def _with_tables(self, extrapolation: Continuation) -> TabulatedLaw:
        """Return the definition of the law with its tables, for this continuation."""
        hessian = self.net.derivative().derivative()
        upper = triangle(hessian.coefficients.reshape(-1, 6, 6))
        tables = self.region.tables() | extrapolation.tables()
        tables["polynomial"] = Polynomial(hessian.degree, upper).table()
        tables["stiff"] = self.stiff.table(extrapolation.stiff_bounds) if self.stiff else NO_TABLE
        return TabulatedLaw(hyperelastic_law, tables)

    @property
    def table(self) -> TabulatedLaw:
        """The definition of the whole law with its tables, which the exports print."""
        return self._with_tables(self.continuation)

    @cached_property
    def _law(self) -> TabulatedLaw:
        return self._with_tables(self._continuation or _NO_CONTINUATION)

    def _evaluate(self, F: Floats, tangent: bool) -> tuple[Floats, ...]:
        # Ask first, because another thread may add the continuation during the evaluation.
        lacks_continuation = self._law.tables["onset"].item() == UNBOUNDED
        W, P, reach, A = super()._evaluate(F, tangent)
        if lacks_continuation and (reach > 1).any():
            self._law = self.table
            return super()._evaluate(F, tangent)
        return W, P, reach, A

    def energy(self, F: ArrayLike) -> Floats:
        """Return the mean strain energy W̄ (...) per undeformed volume, at states F (..., 3, 3).

        >>> law = homogenize.load("model.h5").hyperelastic()
        >>> print(f"{law.energy(np.diag([1.02, 1, 1])):.2e}")
        3.53e-04
        """
        return self._respond(F, False)[0]
