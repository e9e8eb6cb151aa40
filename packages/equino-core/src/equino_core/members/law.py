"""The hyperelastic law of an elastic member: its training paths, its fit, and its check.

The range of a family suits the member in its middle. In a member with much stiffer fibres, nearly
every state of that range has a pressure or a tension of hundreds of times the shear stress. A part
seldom loads it in that way. So the law is also trained on paths that are moved towards small
pressure and tension.
"""

from dataclasses import dataclass, replace

import numpy as np

from equino_core.fits.branches import robust_weights
from equino_core.fits.energy import EnergyFit
from rve_contracts.accuracy import GOOD_WORST_ERROR
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.straight_strain import straight_strain
from rve_mechanics.tensors import Booleans, Floats, log_strain
from rve_reduced import rays
from rve_reduced.files.family import StoredFamily
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.region import UNBOUNDED_REGION, Region
from rve_reduced.stability.cones import LabelledStates, fit_cones

_SHARE, _FEWEST = 0.5, 200
"""The law takes half of the nets' paths, or 200, because each state gives it six equations."""
_UNSEEN = 32  # paths that only check the law
_USUAL_ESTIMATE = 0.1  # a minimum with a smaller estimate always has a usable mean stress
_USUAL_ERROR = 0.02  # a state with a larger error counts less in the second round of the fit
_RIDGE = 1e-7  # ten times that of a single material, because a member's minima are less exact
_OUTER = 0.5  # only an error at a larger reach than this cuts the range
_SHORT_OF_ERROR = 0.85  # the range then ends at this fraction of the way to that state


@dataclass(frozen=True, eq=False)
class MeanStresses:
    """The mean stresses `P` of a member's minima at the stretches `U`, both (n, 3, 3)."""

    U: Floats
    P: Floats

    def errors(self, law: Hyperelastic) -> Floats:
        """Return the relative error of a law's stress at each state, (n,)."""
        differences = np.linalg.norm(law.stress(self.U) - self.P, axis=(1, 2))
        return differences / np.linalg.norm(self.P, axis=(1, 2))


def is_usable(estimate: Floats) -> Booleans:
    """Return which minima the law may be fitted to, from their error estimates."""
    return robust_weights(estimate, _USUAL_ESTIMATE) >= 0.5


def paths_of_law(stored: StoredFamily, stiffness: Floats) -> tuple[Floats, Floats]:
    """Return the paths (n, steps, 3, 3) that the law is fitted on, and others that check it."""
    every, moduli = stored.training_loads.paths, CellModuli(stiffness)
    count, steps = max(_FEWEST, round(_SHARE * len(every))), every.shape[1]
    paths, unseen = every[:count], straight_strain(stored.training_loads.survey[:_UNSEEN], True)
    if moduli.keeps_volume or 2 in moduli.stiff_axes:
        ends = straight_strain(every[-count // 2 :, -1], True)
        ends = rays.with_less_tension(ends, stiffness, np.linspace(0.3, 2, len(ends)).clip(max=1))
        paths = np.concatenate([paths, rays.paths_along(ends, steps)])
        unseen = rays.with_less_tension(unseen, stiffness, np.resize([0.0, 1.0], len(unseen)))
    tests = rays.to_boundary(stored.trained_region, rays.rays_of_tests(stiffness))
    return np.concatenate([paths, rays.paths_along(tests, steps)]), rays.paths_along(unseen, steps)


def fit_law(stored: StoredFamily, stiffness: Floats, known: MeanStresses) -> Hyperelastic:
    """Fit the law of a member with this `stiffness` at rest to the `known` stresses.

    A few states lie where the cell locks or buckles, and no polynomial can follow them. They would
    spoil the fit everywhere, so a second round gives them less weight.
    """
    loads = stored.training_loads
    fit = EnergyFit(stiffness, loads.energy_degree, stored.trained_region, loads.chart, _RIDGE)
    shear = 6 * CellModuli(stiffness).shear * np.linalg.norm(log_strain(known.U), axis=1)
    # The root keeps both the whole stress of a lightly loaded state and the shear of a heavy one.
    factors = np.minimum(shear / np.linalg.norm(known.P, axis=(1, 2)), 1)[:, None] ** 0.5
    law = fit.law(known.U, known.P, factors)
    excess = np.maximum(known.errors(law) / _USUAL_ERROR, 1)
    return fit.law(known.U, known.P, factors / excess[:, None]) if excess.max() > 2 else law


def cuts_at_errors(law: Hyperelastic, known: MeanStresses) -> Region:
    """Return cones that end the law's range before the outer states at which it is not accurate."""
    reach = law.reach(known.U)
    errors = 100 * known.errors(law)
    wrong = (errors > GOOD_WORST_ERROR) & (reach > _OUTER) & (reach <= 1)
    if not wrong.any():
        return UNBOUNDED_REGION
    strain = straight_strain(known.U, True)
    groups = _SHORT_OF_ERROR * strain[wrong], strain[wrong], strain[errors < GOOD_WORST_ERROR / 2]
    return replace(
        UNBOUNDED_REGION, cones=fit_cones(LabelledStates(*map(rays.cone_coordinates, groups)))
    )
