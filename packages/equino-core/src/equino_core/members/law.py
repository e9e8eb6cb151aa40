"""The hyperelastic law of an elastic member: its training states, its fit, and its check.

The family's range suits its middle. In a member with much stiffer fibres, nearly every state of
that range has a pressure or a tension of hundreds of shear stresses. Yet a part seldom loads it so.
So the law also trains on paths that are moved towards the member's own small stresses.
"""

from dataclasses import dataclass, replace

import numpy as np

from equino_core.fits.polynomials import fit_energy
from equino_core.fits.split_energy import fit_split_energy
from rve_contracts.accuracy import GOOD_WORST_ERROR
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.straight_strain import straight_strain
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.beyond.fitting import fit_continuation
from rve_reduced.files.family import TrainingLoads
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.rays import (
    cone_coordinates,
    paths_along,
    rays_of_tests,
    to_the_rim,
    with_less_tension,
)
from rve_reduced.region import UNBOUNDED_REGION, Region
from rve_reduced.stability.cones import Labelled, fit_cones

_SHARE, _FEWEST = 0.5, 200
"""The law takes this share of the training paths: each state gives six equations for it."""
_UNSEEN = 32  # paths that only check the law
_USUAL_ERROR = 0.02  # a state with a larger one counts less in the second round of the fit
_RIDGE = 1e-7  # ten times that of a single material, because a member's minima are less exact
_OUTER, _SHORT_OF_ERROR = 0.5, 0.85
"""Beyond the first reach, an error ends the range at the second share of the way to its state."""


@dataclass(frozen=True, eq=False)
class MeanStresses:
    """The mean stresses `P` of a member's minima at the stretches `U`, both (n, 3, 3)."""

    U: Floats
    P: Floats

    def errors(self, law: Hyperelastic) -> Floats:
        """The relative error (n,) of a law's stress."""
        gaps, sizes = (
            np.linalg.norm(x, axis=(1, 2)) for x in (law.stress(self.U) - self.P, self.P)
        )
        return gaps / sizes


def paths_of_law(
    training_loads: TrainingLoads, region: Region, stiffness: Floats
) -> tuple[Floats, Floats]:
    """Return the paths (n, steps, 3, 3) that the law is fitted on, and others that check it."""
    moduli, steps = CellModuli(stiffness), training_loads.paths.shape[1]
    count = max(_FEWEST, round(_SHARE * len(training_loads.paths)))
    paths, unseen = (
        training_loads.paths[:count],
        straight_strain(training_loads.survey[:_UNSEEN], True),
    )
    if moduli.keeps_volume or 2 in moduli.stiff_axes:
        rays = straight_strain(training_loads.paths[-count // 2 :, -1], True)
        lighter = with_less_tension(rays, stiffness, np.linspace(0.3, 2, len(rays)).clip(max=1))
        paths = np.concatenate([paths, paths_along(lighter, steps)])
        unseen = with_less_tension(unseen, stiffness, np.resize([0.0, 1.0], len(unseen)))
    tests = paths_along(to_the_rim(region, rays_of_tests(stiffness)), steps)
    return np.concatenate([paths, tests]), paths_along(unseen, steps)


def fit_law(
    known: MeanStresses, training_loads: TrainingLoads, region: Region, stiffness: Floats
) -> Hyperelastic:
    """Fit the law to the `known` stresses.

    A few states lie where the cell locks or buckles, which no polynomial follows. They would spoil
    the fit everywhere, so a second round gives them less weight.
    """
    strain, degree = log_strain(known.U), training_loads.energy_degree
    shear = 6 * CellModuli(stiffness).shear * np.linalg.norm(strain, axis=1)
    # The root keeps both the whole stress of a lightly loaded state and the shear of a heavy one.
    factors = np.minimum(shear / np.linalg.norm(known.P, axis=(1, 2)), 1)[:, None] ** 0.5

    def fitted(factors: Floats) -> Hyperelastic:
        if training_loads.chart:
            axial = training_loads.chart.axial
            energy, stiff = fit_split_energy(
                known.U, known.P, stiffness, degree, axial, factors, _RIDGE
            )
        else:
            energy, stiff = fit_energy(strain, known.P, stiffness, degree, factors), None
        return Hyperelastic(
            energy, region, "ignore", stiff, fit_continuation(energy, region, stiff)
        )

    excess = np.maximum(known.errors(law := fitted(factors)) / _USUAL_ERROR, 1)
    return fitted(factors / excess[:, None]) if excess.max() > 2 else law


def cuts_at_errors(law: Hyperelastic, known: MeanStresses) -> Region:
    """Return cones that end the law's range before the outer states at which it is not accurate."""
    reach = law.reach(known.U)
    errors = 100 * known.errors(law)
    if not (off := (errors > GOOD_WORST_ERROR) & (reach > _OUTER) & (reach <= 1)).any():
        return UNBOUNDED_REGION
    rays = straight_strain(known.U, True)
    labelled = _SHORT_OF_ERROR * rays[off], rays[off], rays[errors < GOOD_WORST_ERROR / 2]
    return replace(UNBOUNDED_REGION, cones=fit_cones(Labelled(*map(cone_coordinates, labelled))))
