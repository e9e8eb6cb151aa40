"""The law of an elastic member, and its nets. Both are fitted to minima of its loss."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from homogenize.models.hyperelastic import Hyperelastic
from rve_contracts.errors import ConvergenceError
from rve_contracts.files.family import StoredFamily
from rve_contracts.files.model import TrainingRecord
from rve_contracts.frontend import progress
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.reduced.beyond.fitting import fit_continuation
from rve_mechanics.reduced.estimate import Estimator
from rve_mechanics.reduced.fits.minima import Minima, Trained, estimates, trust
from rve_mechanics.reduced.fits.polynomials import fit_energy
from rve_mechanics.reduced.fits.split_energy import fit_split_energy
from rve_mechanics.reduced.loss.gauss_newton import GaussNewton
from rve_mechanics.reduced.loss.members import SharedModes
from rve_mechanics.reduced.loss.points import PointLoss
from rve_mechanics.reduced.loss.states import StateSolver
from rve_mechanics.reduced.nets import Nets
from rve_mechanics.reduced.polynomial import Polynomial
from rve_mechanics.tensors import MANDEL, Booleans, Floats, log_strain

_SHARE, _FEWEST = 0.5, 200
"""The law takes this share of the training paths: each state gives six equations for it."""
_DECREASE = 0.02  # the mean stress converges long before the field
_LEAST_TRUST = 0.5


def _require_most(reached: Booleans) -> None:
    if reached.mean() < 0.5:
        raise ConvergenceError(
            f"with these constants the model finds no equilibrium at {1 - reached.mean():.0%} of "
            "its training states. Keep them within their ranges, or narrow the loads."
        )


class MemberTraining:
    """Each part is made when it is first asked for. Those that train raise ConvergenceError.

    Attributes:
        doubts: what its user should know of the law, once that is made.
    """

    def __init__(self, stored: StoredFamily, modes: SharedModes, laws: Sequence[PhaseLaw]) -> None:
        self._stored, self._modes, self._laws = stored, modes, laws
        self.doubts: list[str] = []

    @cached_property
    def loss(self) -> PointLoss:
        return self._modes.loss(self._laws)

    @cached_property
    def solver(self) -> StateSolver:
        return StateSolver(self.loss, self._stored.syllabus.chart)

    @cached_property
    def estimator(self) -> Estimator:
        return self._modes.estimator(self._laws)

    @cached_property
    def stiffness(self) -> Floats:
        """That at the identity, (6, 6). It is made symmetric as a compliance: else the bulk modulus
        of a rubber would magnify its error.
        """
        means, rates = self._stored.mean_stress_modes, self.solver.at_rest[1]
        compliance = np.linalg.inv(np.einsum("aij,ijp,bp->ab", MANDEL, means, rates))
        return np.linalg.inv((compliance + compliance.T) / 2)

    def _mean_stresses(self) -> tuple[Floats, Floats]:
        """Training states, and P̄ there."""
        syllabus, means = self._stored.syllabus, self._stored.mean_stress_modes
        paths = syllabus.paths[: max(_FEWEST, round(_SHARE * len(syllabus.paths)))]
        modes = self._modes.for_means
        minimizer = GaussNewton(modes.loss(self._laws), _DECREASE, syllabus.chart)
        with progress.task("Fitting the law", len(paths)) as advance:
            found = minimizer.march(paths, advance)
        _require_most(found.reached)
        U, a, b = (values[found.reached] for values in (paths, found.a, found.b))
        sound = trust(estimates(modes.estimator(self._laws), U, a, b)) >= _LEAST_TRUST
        return U[sound], np.einsum("ijp,np->nij", means[..., : b.shape[1]], b[sound])

    @cached_property
    def law(self) -> Hyperelastic:
        syllabus, region = self._stored.syllabus, self._stored.region
        (U, P), stiffness = self._mean_stresses(), self.stiffness
        degree, stiff = syllabus.energy_degree, None
        if syllabus.chart:
            energy, stiff = fit_split_energy(U, P, stiffness, degree, syllabus.chart.axial)
        else:
            energy = fit_energy(log_strain(U), P, stiffness, degree)
        law = Hyperelastic(energy, region, "ignore", stiff, fit_continuation(energy, region, stiff))
        if lost := np.mean(law.ellipticity(syllabus.survey) <= 0):
            self.doubts.append(
                "With these constants the material buckles inside the trained range, on "
                f"{100 * lost:.2g} % of the paths across it. Past that the law's stress is too "
                "high: keep to where its ellipticity is positive."
            )
        return law

    @cached_property
    def _trained(self) -> Trained:
        syllabus = self._stored.syllabus
        minima = Minima(self.loss, self.estimator, syllabus.chart)
        with progress.task("Training", len(syllabus.paths)) as advance:
            minima.add(syllabus.paths, advance)
        _require_most(minima.reached)
        return minima.fit(syllabus.degree)

    @cached_property
    def nets(self) -> Nets:
        law, trained = self.law, self._trained
        assert isinstance(law.net, Polynomial)
        return Nets(
            self._stored.settings["model"]["recipe"], trained.fluctuation, trained.stress, law.net,
            law.region, stiff_energy=law.stiff, continuation=law.continuation,
        )  # fmt: skip

    @cached_property
    def record(self) -> TrainingRecord:
        trained, survey = self._trained, self._stored.syllabus.survey
        strain = trained.stress.strain(survey)
        found = estimates(
            self.estimator, survey, trained.fluctuation(strain), trained.stress(strain)
        )
        return TrainingRecord(trained.states, np.array(trained.record["history"]), survey, found)
