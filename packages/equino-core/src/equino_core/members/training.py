"""The law of an elastic member, and its nets. Both are fitted to minima of its loss."""

import logging
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from equino_core.fits.minima import Minima, Trained, estimates, trust
from equino_core.loss.gauss_newton import GaussNewton
from equino_core.loss.members import SharedModes
from equino_core.loss.points import PointLoss
from equino_core.loss.states import StateSolver
from equino_core.members.law import MeanStresses, cuts_at_errors, fit_law, paths_of_law
from equino_core.members.response import ElasticCell, mean_response
from rve_contracts.accuracy import is_accurate
from rve_contracts.errors import ConvergenceError
from rve_contracts.family import Family
from rve_contracts.files.model import TrainingRecord
from rve_contracts.frontend import progress
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import MANDEL, Booleans, Floats, polar
from rve_reduced.estimate import Estimator
from rve_reduced.files.family import StoredFamily
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.members import MemberStates
from rve_reduced.nets import Nets
from rve_reduced.polynomial import Polynomial
from rve_reduced.region import Region

log = logging.getLogger(__name__)
_DECREASE = 0.02  # the mean stress converges long before the field
_LEAST_TRUST = 0.5
_USUAL = 0.1
"""A minimum with a smaller estimate is always used: its mean stress is better than its field."""


def _require_most(reached: Booleans) -> None:
    if reached.mean() < 0.5:
        raise ConvergenceError(
            f"with these constants the model finds no equilibrium at {1 - reached.mean():.0%} of "
            "its training states. Keep them within their ranges, or narrow the loads."
        )


class MemberTraining:
    """Each part is made when it is first asked for. Those that train raise ConvergenceError.

    Attributes:
        warnings: what its user should know of the law, once that is made.
    """

    def __init__(self, stored: StoredFamily, modes: SharedModes, laws: Sequence[PhaseLaw]) -> None:
        self._stored, self._modes, self._laws = stored, modes, laws
        self.warnings: list[str] = []

    @cached_property
    def loss(self) -> PointLoss:
        return self._modes.loss(self._laws)

    @cached_property
    def solver(self) -> StateSolver:
        return StateSolver(self.loss, self._stored.training_loads.chart)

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

    def solve(self, F: Floats, tangent: bool) -> MemberStates:
        """Minimize the loss at the states F (n, 3, 3)."""
        found = self.solver.solve(polar(F)[1])
        if not found.reached.all():
            return MemberStates(found.reached, *np.zeros((4, 0)))
        rates = self.solver.by_strain(found)[1] if tangent else None
        P, A = mean_response(F, self._stored.mean_stress_modes, found.b, rates)
        return MemberStates(found.reached, self.solver.coefficients(found), found.b, P, A)

    def _mean_stresses(self, *groups: Floats) -> list[MeanStresses]:
        """P̄ along each group of paths, at the states whose minima can be trusted."""
        paths, modes = np.concatenate(groups), self._modes.for_means
        minimizer = GaussNewton(
            modes.loss(self._laws), _DECREASE, self._stored.training_loads.chart
        )
        with progress.task("Fitting the law", len(paths)) as advance:
            found = minimizer.march(paths, advance)
        _require_most(sound := found.reached.copy())
        U, a, b = (values[sound] for values in (paths, found.a, found.b))
        sound[found.reached] = (
            trust(estimates(modes.estimator(self._laws), U, a, b), _USUAL) >= _LEAST_TRUST
        )
        P = np.einsum("ijp,nsp->nsij", self._stored.mean_stress_modes[..., : b.shape[1]], found.b)
        group = np.repeat(np.arange(len(groups)), list(map(len, groups)))[:, None]
        return [
            MeanStresses(paths[own], P[own])
            for own in (sound & (group == k) for k in range(len(groups)))
        ]

    @cached_property
    def _fitted(self) -> tuple[Hyperelastic, MeanStresses, MeanStresses]:
        """The law in the family's trained range, the stresses of its fit, and unseen ones."""
        given = self._stored.training_loads, self._stored.trained_region, self.stiffness
        known, unseen = self._mean_stresses(*paths_of_law(*given))
        return fit_law(known, *given), known, unseen

    @cached_property
    def cuts(self) -> Region:
        """The bounds at which the law loses ellipticity, or misses the minima."""
        law, known, unseen = self._fitted
        every = MeanStresses(np.vstack([known.U, unseen.U]), np.vstack([known.P, unseen.P]))
        cuts = law.buckling_cuts(self._stored.training_loads.survey)
        return cuts.within(cuts_at_errors(law.in_range(law.region.within(cuts)), every))

    @property
    def has_law(self) -> bool:
        """Whether the `law` has been made."""
        return "law" in vars(self)

    @cached_property
    def law(self) -> Hyperelastic:
        """The law in this member's own range, checked against the minima there."""
        (law, *checks), stored = self._fitted, self._stored
        law = law.in_range(stored.region.within(self.cuts.with_wider_cones(stored.clearance)))
        errors = [100 * each.errors(law)[law.reach(each.U) <= 1] for each in checks]
        mean, worst = max(e.mean() for e in errors if len(e)), np.concatenate(errors).max()
        if not is_accurate(mean, worst):
            self.warnings.append(
                f"With these constants the law differs from the modal stress by {mean:.2g} % on "
                f"average and {worst:.2g} % at worst. Check error_estimate at your loads, or run a "
                "study with narrower loads."
            )
            log.warning("%s", self.warnings[-1])
        return law

    @cached_property
    def _trained(self) -> Trained:
        training_loads = self._stored.training_loads
        minima = Minima(self.loss, self.estimator, training_loads.chart)
        with progress.task("Training", len(training_loads.paths)) as advance:
            minima.add(training_loads.paths, advance)
        _require_most(minima.reached)
        return minima.fit(training_loads.degree)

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
        trained, survey = self._trained, self._stored.training_loads.survey
        strain = trained.stress.strain(survey)
        found = estimates(
            self.estimator, survey, trained.fluctuation(strain), trained.stress(strain)
        )
        return TrainingRecord(trained.states, np.array(trained.record["history"]), survey, found)


class SharedTraining:
    """The `FamilyTraining` of the default recipe. All members share its modes."""

    def __init__(self, stored: StoredFamily) -> None:
        self._stored = stored
        self._modes = SharedModes(stored.sample, stored.check, stored.laws, stored.mean_strains)

    def member(self, laws: Sequence[PhaseLaw]) -> MemberTraining:
        """Return the member whose phases have these laws."""
        return MemberTraining(self._stored, self._modes, laws)

    def subject(self, family: Family, tangent: bool) -> ElasticCell:
        """Return the cell for simulated tests of a `family` that lies within the stored one."""
        return ElasticCell(self._stored, self._modes, family, tangent)
