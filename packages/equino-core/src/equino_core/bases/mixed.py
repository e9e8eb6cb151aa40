"""Bases for a cell with mixed elements, whose modes of ũ carry pressures and stiff strains."""

from dataclasses import replace

import numpy as np

from equino_core.bases.points import CandidatePoints
from equino_core.bases.sampled import SampledSnapshots
from equino_core.bases.snapshots import Patch
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Booleans, Floats, Integers
from rve_reduced import pressures
from rve_reduced.carried import (
    DILATATION,
    carrying_phases,
    mean_strain_rates,
    mean_strains,
)
from rve_reduced.files.basis import Modes

_FEWEST_MODES = 16  # seven are taken up by the pins


class MixedSnapshots(SampledSnapshots):
    """`SampledSnapshots` with their carried strains.

    A change of volume, or a stretch of stiff fibres, causes up to 10⁵ times the stress of a shear,
    and all but three of the six sensitivities have some. So those of each state are first combined
    into six whose stresses are orthonormal.
    """

    def _read(self, patch: Patch) -> None:
        super()._read(patch)
        self._carried = patch.carried()
        loads, about = self.layout.loads, self.layout.about
        directions, states = np.split(loads, [len(about)])
        rates = mean_strain_rates(np.vstack([states, np.eye(3)[None]])[about], directions)
        self._mean_strains = np.vstack([rates, mean_strains(states)]).T
        phases = carrying_phases(self._composite.laws)
        self._moduli = np.array([each.moduli for each in phases])
        if self.layout.values is not None:
            members = map(self._composite.at, self.layout.values)
            ratios = np.transpose([pressures.bulk_ratios(member.laws) for member in members])
            if (varies := np.ptp(np.log(ratios), axis=1) > 1e-6).any():
                self._carry_pressures(patch, ratios, varies)

    def _carry_pressures(self, patch: Patch, ratios: Floats, varies: Booleans) -> None:
        """For the `ratios` κ/μ (phases, k) of a family, if that of some phase `varies`."""
        laws, points = self._composite.laws, np.append(self.points, self._check)
        s = ratios[self._composite.point_phase[points]] * self._carried[:, DILATATION]
        self._carried = np.concatenate([self._carried, s[:, None]], axis=1)
        means = patch.snapshots.volume_changes() * varies[:, None]
        self._mean_strains = np.vstack([self._mean_strains, means, ratios * means])
        self._moduli[:, DILATATION] = pressures.tie_moduli(laws)
        self._moduli = np.column_stack(
            [self._moduli, [law.pointwise.shear_modulus for law in laws]]
        )

    def _whitening(self, stress: Floats) -> Floats:
        """T (k, k), for which the `stress` (points, 9, k) times T has columns of unit norm."""
        volumes, j = self._volumes / self._volumes.sum(), len(self.layout.about)
        T = np.diag((volumes @ np.einsum("mck,mck->mk", stress, stress)) ** -0.5)
        for six in (slice(start, start + 6) for start in range(0, j, 6)):
            X = (np.sqrt(volumes)[:, None, None] * stress[..., six]).reshape(-1, 6)
            squares, axes = np.linalg.eigh(X.T @ X)
            T[six, six] = axes / np.sqrt(np.maximum(squares, 1e-15 * squares[-1]))
        return T

    def modes(
        self, most: int, tolerance: float | None = None, paths: float = np.inf
    ) -> tuple[Modes, Modes]:
        """The modes of ũ and of P, from the first `paths`. All strains count as their stress."""
        count, phases = len(self.points), carrying_phases(self._composite.laws)
        phase, shear = self._composite.point_phase[self.points], phases[0].modulus
        T, weights = self._whitening(self._stress[:count]), self._weights(paths)

        def pod(X: Floats, T: Floats) -> Modes:
            whitened = (X.reshape(-1, len(T)) @ T).reshape(X.shape)
            found = self._pod(whitened, weights, max(most, _FEWEST_MODES), tolerance)
            return Modes(T @ found.modes, found.scales)

        moduli = self._moduli[phase, :, None]
        strains = np.hstack([2 * shear * self._gradient[:count], moduli * self._carried[:count]])
        return pod(strains, self._softness()[:, None] * T), pod(self._stress[:count], T)

    def _softness(self) -> Floats:
        """Each snapshot's least shear modulus over that in the middle of its family, (k,).

        Without it the strains of soft members would count most, for their stress is the least.
        """
        if self.layout.values is None:
            return np.ones(len(self.layout.state))
        members = [self._composite, *map(self._composite.at, self.layout.values)]
        moduli = np.array([min(m.shear_modulus for m in one.materials.values()) for one in members])
        return moduli[1:] / moduli[0]

    def candidates(self, fluctuation: Modes, stress: Modes) -> CandidatePoints:
        found, C = super().candidates(fluctuation, stress), fluctuation.modes

        def carried(places: Integers | slice) -> Floats:
            X = self._carried[places]
            return (X.reshape(-1, len(C)) @ C).reshape(*X.shape[:2], -1)

        beyond = slice(len(self.points), None)
        return replace(
            found,
            check=replace(found.check, carried=carried(beyond)) if found.check else None,
            carried=carried,
            mean_strains=self._mean_strains @ C,
        )


def sampled_snapshots(
    solved: Solved, count: int, seed: int, paths: int | None = None
) -> SampledSnapshots:
    """Those of the kind that the cell's elements call for."""
    kind = MixedSnapshots if any(solved.composite.mixed) else SampledSnapshots
    return kind(solved, count, seed, paths)
