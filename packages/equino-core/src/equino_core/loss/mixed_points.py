"""The residual at the points of the loss, for a cell with mixed elements.

A combination of the snapshots' ũ keeps neither the volume nor the shape of a stiff phase, and the
large moduli would magnify that defect. So the same coefficients a also combine the snapshots' own
strains: the dilatation θ̂, the volume ratio Ĵ and, in a stiff phase, Green's strain Ê. As in a
Hu–Washizu formulation, these are *assumed strains*, independent of F. (The basis file stores them
as `carried`.) The large moduli act on them:

    P = ∂Ψ₀/∂F + [U′(θ̂) + κ₀ (Ĵ − J(F))] cof F + F ℂ₀ : (Ê − E(F)).

The residual has two parts. The stress residual is w (P − Φ_P b). The strain residual holds J(F) − Ĵ
and E(F) − Ê, multiplied by moduli. It vanishes for the exact fields.

The assumed strains Y and the strain residual are stacked phase by phase, in the shape (strains ×
points, states).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from equino_core.loss.mixed_kernels import kernel
from equino_core.loss.points import PointLoss
from rve_mechanics.laws.elastic import PhaseLaw
from rve_mechanics.tensors import Floats, Reals
from rve_reduced.assumed_strains import DILATATION, STRAIN, VOLUME, assumed_phases
from rve_reduced.sample import Sample

_PENALIZED = [VOLUME, STRAIN.start, DILATATION]  # the order of the kernels' `penalty`


class MixedPointLoss(PointLoss):
    """The modes and the laws at the points, where the modes of ũ come with assumed strains.

    Args:
        sample: the modes at the points.
        laws: the law of each phase.
        mean_strains: the constraints on a. The first seven rows give J̄ − 1 and Ē. A family may add
            rows, whose products with a must be zero.
        ties: in a family whose κ/μ varies, the matrix (q, r) of a further residual that is linear
            in a. See `rve_reduced.pressures`.

    Attributes:
        assumed: the assumed strains of the modes, (rows, r).
        phases: for each phase that has points, its description, the slice of its points, and the
            slice of its rows among the assumed strains.
        linear: a triangular matrix L such that ‖L a‖ is the norm of the further residual.
    """

    def __init__(
        self,
        sample: Sample,
        laws: Sequence[PhaseLaw],
        mean_strains: Floats,
        ties: Floats | None = None,
    ) -> None:
        super().__init__(sample, [law.pointwise for law in laws])
        assert sample.carried is not None
        self.mean_strains, self.phases = mean_strains, []
        self.linear = np.zeros((0, self.gradient.shape[1]))
        if ties is not None:
            self.linear = np.linalg.qr(self.weights[:, None] * ties, "r")
        limits = np.searchsorted(sample.phase, np.arange(len(laws) + 1)).tolist()
        blocks: list[Floats] = []
        for k, phase in enumerate(assumed_phases(laws)):
            if limits[k] < limits[k + 1]:
                points, start = slice(*limits[k : k + 2]), sum(map(len, blocks))
                blocks.append(np.vstack([sample.carried[points, c] for c in range(phase.count)]))
                self.phases.append((phase, points, slice(start, start + len(blocks[-1]))))
        self.assumed = np.vstack(blocks)
        self.bulk_ratio = max(x.moduli[DILATATION] / x.modulus for x, _, _ in self.phases)

    def _phase_fields(
        self, U: Floats, H: Reals, Y: Reals, weights: Floats
    ) -> Iterator[tuple[Any, slice, dict[str, Any]]]:
        """Yield for each phase its volumetric energy, its rows of Y, and the kernels' inputs."""
        load, H = np.ascontiguousarray(U.reshape(-1, 9).T), H.reshape(9, self.points, len(U))
        for phase, points, rows in self.phases:
            assumed, volumetric = Y[rows].reshape(phase.count, -1, len(U)), phase.law.volumetric
            theta = 1 + assumed[DILATATION].astype(float)
            bulk, stiffness = phase.stiffness
            fields = {"first": points.start, "H": H, "load": load, "assumed": assumed}
            fields |= {"bulk": bulk, "stiffness": stiffness.ravel(), "weights": weights[points]}
            fields["pressure"] = volumetric.pressure(theta) if volumetric else 0 * theta
            fields["penalty"] = weights[points, None] * phase.ties[_PENALIZED]
            yield volumetric, rows, fields

    def residual(self, U: Floats, H: Reals, Y: Reals, weights: Floats) -> tuple[Reals, Reals]:
        """Return w P (9 q, n) and the strain residual, for ∇ũ = H and the assumed strains Y."""
        stress, strain = self.law("stress", U, H, weights), np.empty_like(Y)
        for _, rows, fields in self._phase_fields(U, H, Y, weights):
            own = strain[rows].reshape(fields["assumed"].shape)
            kernel(len(own), False)(**fields, stress=stress.reshape(fields["H"].shape), strain=own)
        return stress, strain

    def law_stress(self, U: Floats, a: Floats, weights: Floats) -> Reals:
        """Return the stress P (9 q, n) times `weights`, for the coefficients a (n, r)."""
        return self.residual(U, self.gradient @ a.T, self.assumed @ a.T, weights)[0]

    def transpose(
        self, U: Floats, H: Reals, Y: Reals, stress: Reals, strain: Reals
    ) -> tuple[Reals, Reals]:
        """Multiply the transposed Jacobian of `residual` by a vector.

        `stress` and `strain` are the two parts of the vector, in the shapes of the residual. The
        two results are the derivatives by H and by Y.
        """
        by_H, by_Y = self.weighted_increment(U, H, stress), np.empty_like(Y)
        for volumetric, rows, fields in self._phase_fields(U, H, Y, self.weights):
            whole, shape = fields["H"].shape, fields["assumed"].shape
            fields |= {"stress": stress.reshape(whole), "strain": strain[rows].reshape(shape)}
            own = by_Y[rows].reshape(shape)
            kernel(len(own), True)(**fields, by_H=by_H.reshape(whole), by_assumed=own)
            theta = 1 + fields["assumed"][DILATATION].astype(float)
            own[DILATATION] *= volumetric.stiffness(theta) if volumetric else 0
        return by_H, by_Y

    def jacobian(self, U: Floats, H: Reals, Y: Reals, dH: Reals, dY: Reals) -> tuple[Reals, Reals]:
        """Differentiate `residual` at one stretch U (3, 3) along the k columns of dH and dY.

        The residual of a point depends only on that point's fields. So `transpose` of a few unit
        vectors gives the small Jacobians of all the points at once.
        """
        count, k = 9 + max(phase.count for phase, _, _ in self.phases), dH.shape[1]
        units = np.eye(count, dtype=H.dtype)
        of_strain = np.vstack(
            [units[9 : 9 + x.count].repeat(p.stop - p.start, axis=0) for x, p, _ in self.phases]
        )
        copies = np.tile(U, (count, 1, 1)), H.repeat(count, axis=1), Y.repeat(count, axis=1)
        by_H, by_Y = self.transpose(*copies, units[:9].repeat(self.points, axis=0), of_strain)
        by_H, dH = by_H.reshape(9, self.points, count), dH.reshape(9, self.points, k)
        stress, strain = np.empty((9, self.points, k), H.dtype), np.empty_like(dY)
        for phase, points, rows in self.phases:
            local = np.vstack([by_H[:, points], by_Y[rows].reshape(phase.count, -1, count)])
            modes = np.vstack([dH[:, points], dY[rows].reshape(phase.count, -1, k)])
            both = (local.transpose(1, 2, 0).copy() @ modes.swapaxes(0, 1)).swapaxes(0, 1)
            stress[:, points], strain[rows] = both[:9], both[9 : 9 + phase.count].reshape(-1, k)
        return stress.reshape(-1, k), strain
