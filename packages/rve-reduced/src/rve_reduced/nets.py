"""The functions that training produces."""

from dataclasses import dataclass

from rve_mechanics.tensors import Floats
from rve_reduced.beyond.continuation import Continuation
from rve_reduced.chart import ChartPolynomial
from rve_reduced.perceptron import Perceptron
from rve_reduced.polynomial import Polynomial
from rve_reduced.region import Region
from rve_reduced.stiff_energy import StiffEnergy

Branch = Polynomial | ChartPolynomial | Perceptron
"""A branch net: a map from the six components of a strain to the coefficients of modes."""


@dataclass(frozen=True, eq=False)
class Nets:
    """The trained functions of a model.

    Attributes:
        recipe: the name of the recipe that trained them.
        fluctuation: the coefficients a of the modes of ũ, from `strain(U)`.
        stress: the coefficients b of the modes of P, from `strain(U)`.
        energy: the hyperelastic law, a polynomial of log U whatever the recipe.
        region: the trained range.
        mean_stress: the nine components of P̄, where `stress` has been rounded and would not
            give them exactly.
        stiff_energy: the part that a law with a thin range adds to `energy`.
        continuation: the extrapolation of `energy` beyond the range. Older files have none.
    """

    recipe: str
    fluctuation: Branch
    stress: Branch
    energy: Polynomial
    region: Region
    mean_stress: Branch | None = None
    stiff_energy: StiffEnergy | None = None
    continuation: Continuation | None = None

    def strain(self, F: Floats) -> Floats:
        """Return the input (..., 6) of the branch nets at the states F (..., 3, 3)."""
        return self.stress.strain(F)
