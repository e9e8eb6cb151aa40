"""What the elastic recipes share: reading a basis file, the training paths, and writing a model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from equino_core.fits.branches import TrainedBranches
from equino_core.fits.energy import EnergyFit
from equino_core.inputs import training_inputs, training_settings
from equino_core.loads.own_states import sampler_for
from equino_core.loads.ranges import enclosing, enclosing_thin
from equino_core.loads.sampling import shortened
from equino_core.loads.stable import stable_region
from equino_core.loss.problem import ReducedProblem
from rve_contracts.errors import InputError
from rve_contracts.files.outputs import StrPath
from rve_contracts.study import Loading, ModelSettings
from rve_mechanics.tensors import MANDEL, Floats, log_strain
from rve_reduced.chart import Chart
from rve_reduced.files.basis import StoredBasis
from rve_reduced.files.model import write_model
from rve_reduced.region import Region


class Training:
    """The inputs of training, none of which grows with the mesh. Raises InputError.

    Attributes:
        basis: the basis file.
        settings: the table `[model]`.
        loading: the range of the loads, with the defaults that follow from the cell's moduli.
        problem: the loss and the error estimate.
        sampler: the source of load paths.
        stable: the strains short of those at which snapshot paths failed.
    """

    def __init__(self, basis: StrPath, settings: ModelSettings, loading: Loading) -> None:
        stored = StoredBasis(basis)
        for key, value in stored.settings["model"].items():
            if value != getattr(settings, key, None):
                raise InputError(
                    f"{basis}: was made with another model.{key} than the study's. "
                    "Run `equino-core basis` again."
                )
        if loading.rubber and stored.cell_moduli:
            loading = replace(loading, rubber=stored.cell_moduli)
        self.basis, self.settings, self.loading = stored, settings, loading
        self.problem, self.sampler = ReducedProblem.of_file(stored), sampler_for(loading)
        limits = stored.limits, stored.limit_normals, stored.cell_moduli
        self.stable = stable_region(*limits, self.sampler.axial, stored.local_limits)

    def shortened(self, paths: Floats) -> Floats:
        """Return the paths (n, steps, 3, 3), scaled where necessary to stay in the stable range."""
        return shortened(paths, self.stable, self.sampler.axial)

    def covering(self, count: int) -> Floats:
        """Return so many unsolved paths, which cover the stable range out to its boundary."""
        return self.shortened(self.sampler.covering_unsupervised(count))

    @cached_property
    def survey(self) -> Floats:
        """Paths across the stable range on which the error is estimated. They never train."""
        return self.shortened(self.sampler.survey())

    @cached_property
    def chart(self) -> Chart | None:
        """The strain coordinates of a range that may be thin in J or λ₃. None stands for log U."""
        if not (self.loading.rubber or self.sampler.axial):
            return None
        return Chart.around(self.covering(500)[:, -1], self.sampler.axial)

    def region_of(self, states: Floats) -> Region:
        """Return the trained range of a model that is trained on these states (n, 3, 3)."""
        directed = self.sampler.directed
        if self.chart:
            return enclosing_thin(states, directed, self.chart.axial).within(self.stable)
        return enclosing(log_strain(states), directed).within(self.stable)

    def provenance(self) -> dict[str, Any]:
        """Return what a model file records about its origin, as arguments for its writer."""
        return {
            "settings": training_settings(self.settings, self.loading),
            "inputs": training_inputs(self.basis.fingerprint, self.settings, self.loading),
            "warnings": self.loading.warnings,
        }

    def finish(
        self, trained: TrainedBranches, states: Floats, degree: int, chart: Chart | None
    ) -> Callable[[StrPath], None]:
        """Fit the hyperelastic law, and return the function that writes the model file.

        The law's energy has this `degree`, and a stiff part if there is a `chart`. It is fitted to
        the mean stress of the `trained` nets at the `states` (n, 3, 3).
        """
        net, means = trained.stress, self.basis.mean_stress_modes
        # A perceptron leaves a little stress at the identity, which no energy can have.
        b = net(net.strain(states)) - net(np.zeros((1, 6)))
        stiffness = np.einsum("aij,ijp,bp->ab", MANDEL, means, trained.b_rates)
        fit = EnergyFit(stiffness, degree, self.region_of(trained.states), chart)
        law = fit.law(states, np.einsum("ijp,np->nij", means, b))
        nets, survey = trained.with_law(law, self.settings.recipe), self.survey[:, -1]
        estimate = trained.estimate(self.problem, survey)
        record = trained.record | {"load": trained.states, "survey": survey, "estimate": estimate}
        path = self.basis.path
        return partial(write_model, basis=path, nets=nets, record=record, **self.provenance())
