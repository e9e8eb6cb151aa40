"""The law and the nets of an elastic member, both fitted to minima of its loss.

Opening a family imports this module. The fits need parts of SciPy that load slowly, so they are
imported when a member first trains.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from equino_core.loss.gauss_newton import ROUGH, GaussNewton, Minima
from equino_core.loss.problem import ReducedProblem
from equino_core.loss.states import StateSolver
from equino_core.members.response import ElasticCell, mean_response
from rve_contracts.accuracy import is_accurate
from rve_contracts.errors import ConvergenceError
from rve_contracts.family import Family
from rve_contracts.files.model import TrainingRecord
from rve_contracts.frontend import progress
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import MANDEL, Floats, polar
from rve_reduced.estimate import Estimator
from rve_reduced.files.family import StoredFamily
from rve_reduced.law.hyperelastic import Hyperelastic
from rve_reduced.members import MemberStates
from rve_reduced.nets import Nets
from rve_reduced.region import Region

if TYPE_CHECKING:
    from equino_core.fits.branches import TrainedBranches
    from equino_core.members.law import MeanStresses

log = logging.getLogger(__name__)


def _minimize(minimizer: GaussNewton, paths: Floats, title: str) -> Minima:
    """Return the minima along the paths. Raises ConvergenceError unless half are found."""
    with progress.task(title, len(paths)) as advance:
        minima = minimizer.minimize(paths, advance)
    if (share := minima.reached.mean()) < 0.5:
        raise ConvergenceError(
            f"with these constants the model finds no equilibrium at {1 - share:.0%} of "
            "its training states. Keep them within their ranges, or narrow the loads."
        )
    return minima


class MemberTraining:
    """One member of a family, as `rve_reduced.members.TrainedMember` describes it.

    Each part is computed when it is first asked for. The parts that train raise ConvergenceError.

    Attributes:
        warnings: what the user should know about the law, once the law is fitted.
    """

    def __init__(self, stored: StoredFamily, problem: ReducedProblem) -> None:
        self._stored, self._loads, self._problem = stored, stored.training_loads, problem
        self.warnings: list[str] = []

    @cached_property
    def _solver(self) -> StateSolver:
        return StateSolver(self._problem.loss, self._loads.chart)

    @property
    def estimator(self) -> Estimator:
        """The estimator of the relative error of the stress field."""
        return self._problem.estimator

    @cached_property
    def stiffness(self) -> Floats:
        """The stiffness at the identity in Mandel components, (6, 6).

        The compliance is made symmetric, and not the stiffness. Otherwise the bulk modulus of a
        rubber would magnify the error.
        """
        means, rates = self._stored.mean_stress_modes, self._solver.b_rates
        compliance = np.linalg.inv(np.einsum("aij,ijp,bp->ab", MANDEL, means, rates))
        return np.linalg.inv((compliance + compliance.T) / 2)

    def solve(self, F: Floats, tangent: bool) -> MemberStates:
        """Minimize the loss at the states F (n, 3, 3)."""
        minima, reached = self._solver.solve(polar(F)[1])
        if not reached.all():
            return MemberStates(reached, *np.zeros((4, 0)))
        rates = self._solver.strain_rates(minima)[1] if tangent else None
        P, A = mean_response(F, self._stored.mean_stress_modes, minima.b, rates)
        a = self._solver.exact.coefficients(minima.U, minima.unknowns)
        return MemberStates(reached, a, minima.b, P, A)

    @cached_property
    def _fitted(self) -> tuple[Hyperelastic, "MeanStresses", "MeanStresses"]:
        """The law on the family's trained range, the stresses it was fitted to, and unseen ones."""
        from equino_core.members.law import MeanStresses, fit_law, is_usable, paths_of_law

        fitted, unseen = paths_of_law(self._stored, self.stiffness)
        paths, problem = np.concatenate([fitted, unseen]), self._problem.for_mean_stress()
        minimizer = GaussNewton(problem.loss, self._loads.chart, ROUGH)
        minima = _minimize(minimizer, paths, "Fitting the law")
        usable = minima.reached.copy()
        usable[minima.reached] = is_usable(problem.estimate_at(minima)[minima.reached])
        means = self._stored.mean_stress_modes[..., : minima.b.shape[2]]
        P = np.einsum("ijp,nsp->nsij", means, minima.b)
        in_fit = np.arange(len(paths))[:, None] < len(fitted)
        known, others = (MeanStresses(paths[k], P[k]) for k in (usable & in_fit, usable & ~in_fit))
        return fit_law(self._stored, self.stiffness, known), known, others

    @cached_property
    def cuts(self) -> Region:
        """The bounds at which the law loses ellipticity, or departs from the minima."""
        from equino_core.members.law import MeanStresses, cuts_at_errors

        law, known, unseen = self._fitted
        every = MeanStresses(np.vstack([known.U, unseen.U]), np.vstack([known.P, unseen.P]))
        cuts = law.buckling_cuts(self._loads.survey)
        return cuts.within(cuts_at_errors(law.in_range(law.region.within(cuts)), every))

    @property
    def has_law(self) -> bool:
        """Whether the `law` has been fitted."""
        return "law" in vars(self)

    @cached_property
    def law(self) -> Hyperelastic:
        """The law in this member's own range, checked against the minima there."""
        law, *checks = self._fitted
        cuts = self.cuts.with_wider_cones(self._stored.clearance)
        law = law.in_range(self._stored.region.within(cuts))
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
    def _branches(self) -> "TrainedBranches":
        from equino_core.fits.branches import fit_branches

        minimizer = GaussNewton(self._problem.loss, self._loads.chart)
        minima = _minimize(minimizer, self._loads.paths, "Training")
        return fit_branches(self._problem, minimizer, minima, self._loads.degree)

    @cached_property
    def nets(self) -> Nets:
        """The branch nets and the law."""
        law = self.law  # first, because it is the sooner to fail
        return self._branches.with_law(law, self._stored.settings["model"]["recipe"])

    @cached_property
    def record(self) -> TrainingRecord:
        """The states that the nets were trained on, and their error estimate across the range."""
        trained, survey = self._branches, self._loads.survey
        history = np.array(trained.record["history"])
        estimate = trained.estimate(self._problem, survey)
        return TrainingRecord(trained.states, history, survey, estimate)


class SharedTraining:
    """The `rve_reduced.members.FamilyTraining` of the default recipe: one set of modes for all."""

    def __init__(self, stored: StoredFamily) -> None:
        self._stored, self._problem = stored, ReducedProblem.of_file(stored)

    def member(self, laws: Sequence[PhaseLaw]) -> MemberTraining:
        """Return the member whose phases have these laws."""
        return MemberTraining(self._stored, replace(self._problem, laws=laws))

    def subject(self, family: Family, tangent: bool) -> ElasticCell:
        """Return the cell for simulated tests of a `family` that lies within the stored one."""
        return ElasticCell(self._stored, self._problem, family, tangent)
