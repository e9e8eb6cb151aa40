"""What training knows, and what it gives back, whatever the recipe."""

from dataclasses import replace
from functools import cached_property

from equino_core.fits.minima import Trained, estimates
from equino_core.loads import sampling
from equino_core.loads.axes import paths_along_axes
from equino_core.loads.own_states import sampler_for
from equino_core.loads.ranges import enclosing, enclosing_thin
from equino_core.loads.stable import stable_region
from equino_core.loss.members import SharedModes
from rve_contracts.errors import InputError
from rve_contracts.files.outputs import StrPath
from rve_contracts.study import Loading, ModelSettings
from rve_mechanics.tensors import Floats, log_strain
from rve_reduced.chart import Chart
from rve_reduced.files.basis import StoredBasis
from rve_reduced.region import Region


class Problem:
    """The inputs to training, read from a basis file. Raises InputError.

    They are the modes at the loss and check points, the phases' laws, and the stretches at which
    snapshot paths failed. None of them grows with the mesh.
    """

    def __init__(self, basis: StrPath, settings: ModelSettings, loading: Loading) -> None:
        self.basis, self.settings = StoredBasis(basis), settings
        if loading.rubber and self.basis.cell_moduli:
            loading = replace(loading, rubber=self.basis.cell_moduli)
        self.loading = loading
        for key, value in self.basis.settings["model"].items():
            if value != getattr(settings, key, None):
                raise InputError(
                    f"{basis}: was made with another model.{key} than the study's. "
                    "Run `equino-core basis` again."
                )
        laws, mixed = self.basis.laws, any(self.basis.mixed)
        mean_strains = self.basis.read("modes/mean_strains") if mixed else None
        self.modes = SharedModes(self.basis.sample, self.basis.check, laws, mean_strains)
        self.loss, self.estimator = self.modes.loss(laws), self.modes.estimator(laws)
        self.sampler, stored = sampler_for(loading), self.basis
        self.stable = stable_region(
            stored.limits,
            stored.limit_normals,
            stored.cell_moduli,
            self.sampler.axial,
            stored.local_limits,
        )

    @cached_property
    def chart(self) -> Chart | None:
        """The coordinates of a range that may be thin; None where log U serves."""
        if not (self.loading.rubber or self.sampler.axial):
            return None
        return Chart.around(self.covering(500)[:, -1], self.sampler.axial)

    def _stable(self, paths: Floats) -> Floats:
        return sampling.shortened(paths, self.stable, self.sampler.axial)

    def covering(self, count: int) -> Floats:
        """Unsolved paths out to the rim of the stable range."""
        return self._stable(self.sampler.covering_unsupervised(count))

    def along_axes(self, steps: int) -> Floats:
        """The paths of the usual tests along the axes, out to the rim of the stable range."""
        assert self.basis.cell_moduli
        return self._stable(paths_along_axes(self.loading, self.basis.cell_moduli, steps))

    def region_of(self, states: Floats) -> Region:
        """The trained range of the states (n, 3, 3) that are trained on."""
        directed = self.loading.own_states is not None
        if self.chart:
            return enclosing_thin(states, directed, self.chart.axial).within(self.stable)
        return enclosing(log_strain(states), directed).within(self.stable)

    @cached_property
    def survey(self) -> Floats:
        """Paths over the stable range that do not train."""
        return self._stable(self.sampler.survey())

    def estimate(self, trained: Trained, paths: Floats) -> Floats:
        """The error estimate at the end of each path."""
        x = trained.stress.strain(paths[:, -1])
        return self.estimates(paths[:, -1], trained.fluctuation(x), trained.stress(x))

    def estimates(self, U: Floats, a: Floats, b: Floats) -> Floats:
        """The error estimate of many states (n, 3, 3) with their coefficients, on all cores."""
        return estimates(self.estimator, U, a, b)
