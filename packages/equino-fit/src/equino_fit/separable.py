"""Fast fits of closed forms that are sums of terms, from which the search of a fit starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, nnls

from equino_fit.weights import FIRST_FLOOR, independent_share
from rve_mechanics.tensors import Floats

CLEAR = 9.0  # variances: three standard deviations
_LEAST_NOISE = 1e-4  # the closed forms are no nearer than this to the laws


@dataclass(frozen=True, eq=False)
class TermFit:
    """A fit of a `TermSum`.

    Attributes:
        shapes: the nonlinear constants, one for each term.
        factors: the linear factors of the columns.
        misfit: (n,), the misfit of each row over its noise.
    """

    shapes: Floats
    factors: Floats
    misfit: Floats

    @property
    def cost(self) -> float:
        """The sum of the squares of the misfit."""
        return float(self.misfit @ self.misfit)

    def clearly_beats(self, other: "TermFit", independent: bool = False) -> bool:
        """Return whether this fit is so much better than the `other` that noise is not the cause.

        Rows with a correlated misfit count as fewer, unless they are taken as `independent`.
        """
        rows = len(self.misfit)
        variance = max(self.cost / max(rows - 2 * len(self.shapes), 1), _LEAST_NOISE**2)
        share = 1.0 if independent else independent_share(self.misfit)
        return other.cost - self.cost > CLEAR * variance / share


def assumed_noise(stress: Floats) -> Floats:
    """Return the assumed size of the noise (n,) in the stresses (n,) of one curve."""
    return np.hypot(stress, FIRST_FLOOR * np.abs(stress).max() + 1e-300)


@dataclass(frozen=True, eq=False)
class TermSum:
    """The model Σ cⱼ fⱼ(x) of the `measured` values (n,), whose factors cⱼ are not negative.

    `columns` gives the fⱼ (n, j) for any number of the nonlinear constants x, one for each term.
    """

    columns: Callable[[Floats], Floats]
    measured: Floats
    noise: Floats

    def at(self, shapes: Floats) -> TermFit:
        """Return the fit with the best factors for these nonlinear constants."""
        A, target = self.columns(shapes) / self.noise[:, None], self.measured / self.noise
        scales = np.abs(A).max(axis=0) + 1e-300
        factors = nnls(A / scales, target, maxiter=1000)[0] / scales
        return TermFit(shapes, factors, A @ factors - target)

    def _placed(self, shapes: Floats, term: int, grids: Sequence[Floats]) -> TermFit:
        """Move one term to the best place of its grid, and then refine all of them."""
        tried = (np.r_[shapes[:term], x, shapes[term + 1 :]] for x in grids[term])
        starts = sorted(map(self.at, tried), key=lambda terms: terms.cost)
        count = len(starts[0].shapes)
        bounds = np.transpose([(grid.min() - 1e-6, grid.max() + 1e-6) for grid in grids[:count]])

        def refined(start: TermFit) -> TermFit:
            found = least_squares(
                lambda x: self.at(x).misfit, start.shapes,
                bounds=bounds, ftol=1e-4, gtol=1e-14, max_nfev=30,
            )  # fmt: skip
            return self.at(found.x)

        return min(map(refined, starts[: 4 if count == 1 else 1]), key=lambda terms: terms.cost)

    def fitted(self, grids: Sequence[Floats], known: TermFit | None = None) -> TermFit:
        """Return the best fit with one term in the span of each grid, by variable projection.

        The terms that are not yet `known` are added one by one. Then each is placed once more.
        """
        best = known or self._placed(np.zeros(0), 0, grids)
        for term in range(len(best.shapes), len(grids)):
            best = self._placed(best.shapes, term, grids)
        for term in range(len(grids) if len(grids) > 1 else 0):
            best = min(best, self._placed(best.shapes, term, grids), key=lambda terms: terms.cost)
        return best
