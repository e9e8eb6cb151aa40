"""The law with an energy, which solvers use."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from rve_contracts.errors import InputError
from rve_contracts.protocols import Outside
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.beyond.continuation import Continuation
from rve_reduced.law import arrays
from rve_reduced.law.response import Response
from rve_reduced.nets import Branch
from rve_reduced.polynomial import Polynomial
from rve_reduced.region import Region
from rve_reduced.stiff_energy import UNBOUNDED, StiffEnergy
from rve_reduced.volume_split import linear_in_volume, split_stiff

_WIDTH_OF_REST = 0.15
"""Mixed elements ask for the polynomial across the range's thin sides, where it is least sure."""


class Hyperelastic(Response):
    """The hyperelastic law: an energy W̄(log U), with P̄ = ∂W̄/∂F.

    Its tangent has major symmetry, and it does no work on a closed path. The law of a rubber has
    a `stiff` part S(J − 1, λ₃ − 1) beside that polynomial. Well beyond the trained range the
    polynomial gives way to a closed form, so that the energy grows at any strain.
    """

    def __init__(
        self,
        net: Branch,
        region: Region,
        outside: Outside,
        stiff: StiffEnergy | None = None,
        continuation: Continuation | None = None,
    ) -> None:
        super().__init__(net, region, outside)
        self.stiff, self._continuation = stiff, continuation

    @property
    def continuation(self) -> Continuation:
        """How the energy goes on. For a file that has none it is fitted when first needed."""
        if self._continuation is None:
            from rve_reduced.beyond.fitting import fit_continuation  # SciPy loads slowly

            assert isinstance(self.net, Polynomial)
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

        return cuts_of_law(self, states)

    def split_volume(self, coupled: bool = False) -> tuple["Hyperelastic", float, float]:
        """The rest, K and β of W = K/2 (J − 1 + β (λ₃ − 1))² + rest, for a host's mixed elements.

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
        assert isinstance(self.net, Polynomial)
        shear = CellModuli.of_tangent(self.stress_and_tangent(np.eye(3))[1]).shear
        net = linear_in_volume(self.net, axial=bool(self.stiff.coefficients[0, 2]))
        rest, modulus, beta = split_stiff(self.stiff, shear, coupled)
        bounds = np.array([[-UNBOUNDED, UNBOUNDED], self.continuation.stiff_bounds[1]])
        width = min(self.continuation.width, _WIDTH_OF_REST)
        extrapolation = replace(self.continuation, onset=0.0, width=width, stiff_bounds=bounds)
        law = Hyperelastic(net, self.region.at_any_volume(), self.outside, rest, extrapolation)
        return law, modulus, beta

    @cached_property
    def table(self) -> Polynomial:
        """The upper triangle of the Hessian of W, row by row."""
        assert isinstance(self.net, Polynomial)
        hessian = self.net.derivative().derivative()
        rows, columns = np.triu_indices(6)
        return Polynomial(hessian.degree, hessian.coefficients[:, 6 * rows + columns])

    def _fill(self, F: Floats, W: Floats, P: Floats, A: Floats) -> Floats:
        from rve_reduced.law.kernels import respond_hyperelastic  # Numba loads slowly

        tally = respond_hyperelastic(F, self._polynomial, self._bounds, W, P, A)
        if self.stiff:
            from rve_reduced.law.stiff_kernel import add_stiff

            add_stiff(F, self.stiff.coefficients, W, P, A)
        return tally

    def _by_arrays(self, F: Floats, tangent: bool) -> tuple[Floats, Floats, Floats]:
        W, P, A = arrays.hyperelastic(F, partial(arrays.integrated, self.table), tangent)
        if self.stiff:
            self.stiff.add(F, W, P, A)
        return W, P, A

    def _go_on(self, F: Floats, W: Floats, P: Floats, A: Floats, reach: float) -> bool:
        if reach <= (self._continuation.onset if self._continuation else 1):
            return True
        extrapolation = self.continuation
        stiff = self.stiff and replace(self.stiff, bounds=extrapolation.stiff_bounds)
        far = extrapolation.gauge(log_strain(F)) > 1
        rows = np.flatnonzero(far | stiff.is_beyond(F) if stiff else far)
        if not len(rows):
            return True
        energy = partial(extrapolation.derivatives, partial(arrays.integrated, self.table))
        with np.errstate(all="ignore"):
            results = arrays.hyperelastic(F[rows], energy, len(A) > 0)
            if stiff:
                stiff.add(F[rows], *results)
        W[rows], P[rows] = results[:2]
        if len(A):
            A[rows] = results[2]
        return bool(np.isfinite(results[1]).all())

    def energy(self, F: ArrayLike) -> Floats:
        """The mean strain energy W̄ per undeformed volume: (..., 3, 3) -> (...).

        >>> law = homogenize.load("model.h5").hyperelastic()
        >>> print(f"{law.energy(np.diag([1.02, 1, 1])):.2e}")
        3.53e-04
        """
        return self._respond(F, False)[0]
