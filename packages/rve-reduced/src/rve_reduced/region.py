"""The trained range: a region of log U around the identity."""

from dataclasses import dataclass, replace

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats, principal, to_mandel
from rve_mechanics.tracing.arrays import Array, maximum, sqrt
from rve_mechanics.tracing.program import Evaluator

_AXIAL = np.array([0.0, 0, 0, 0, 0, 0, 1])  # takes z = (log U, ln λ₃) to ln λ₃
_VOLUME = np.array([1.0, 1, 1, 0, 0, 0, 0])  # takes z to ln J


def with_log_axial(strain: Floats) -> Floats:
    """Append ln λ₃ = ln ‖U e₃‖ to the strains e = log U: (..., 6) -> (..., 7)."""
    values, axes = principal(strain)
    excess = (np.expm1(2 * values) * axes[..., 2, :] ** 2).sum(axis=-1, keepdims=True)
    return np.concatenate([strain, np.log1p(excess) / 2], axis=-1)


def cone_heights(cones: Array, z: Array) -> Array:
    """Return n · z − ‖B z‖ (..., c) for the `cones` (c, 8, 7) of a `Region`, at z (..., 7)."""
    products = np.tensordot(z, cones, (-1, -1))
    return products[..., 0] - sqrt((products[..., 1:] ** 2).sum(axis=-1))


def _bound_by_planes(planes: Array, reach: Array, z: Array) -> Array:
    """Return the larger of the `reach` (n, 1) and the heights of z over the planes."""
    return maximum(reach, (z @ planes.T).max(axis=1, keepdims=True))


def _bound_by_cones(cones: Array, reach: Array, z: Array) -> Array:
    """Return the larger of the `reach` (n, 1) and the heights of z over the cones."""
    return maximum(reach, cone_heights(cones, z).max(axis=1, keepdims=True))


def reach_of(run: Evaluator, logs: Array, strain: Array, log_axial: Array) -> Array:
    """Return the reach (n, 1), from the `Region.tables`. All languages take it from here.

    Args:
        run: evaluates or records the stages.
        logs: the rising eigenvalues of log U, (n, 3).
        strain: log U, (n, 6).
        log_axial: ln λ₃, (n, 1).
    """
    z = np.hstack([strain, log_axial])
    reach = run.over("principal", _bound_by_planes, run.zeros(z, 1), logs)
    reach = run.over("planes", _bound_by_planes, reach, z)
    return run.over("cones", _bound_by_cones, reach, z)


@dataclass(frozen=True, eq=False)
class Region:
    """The strains e = log U with `principal` · (ascending eigenvalues of e) ≤ 1, `planes` · e ≤ 1.

    `principal` (k, 3) bounds the stretches whatever their directions; `planes` (l, 6), on Mandel
    components, cuts off what depends on direction. `axial` (2,), if given, bounds the stretch of X₃
    by `axial` × ln λ₃ ≤ 1. `kinking` (2,) then may bound the compression of fibres along X₃, by
    `kinking` · (ln λ₃, ln J) ≤ 1.

    `cones` (c, 8, 7), if given, cut out the states at which the material buckles. A cone has the
    rows n and B, and keeps the states with n · z − ‖B z‖ ≤ 1, where z = (e, ln λ₃). Unlike a plane
    it can remove a narrow set of directions, so the region need not be convex.
    """

    principal: Floats
    planes: Floats
    axial: Floats | None = None
    kinking: Floats | None = None
    cones: Floats | None = None

    def tables(self) -> dict[str, Floats]:
        """Return the tables of `reach_of`. `axial` and `kinking` become planes on (e, ln λ₃)."""
        planes = [self.planes @ np.eye(6, 7)]
        if self.axial is not None:
            planes.append(np.outer(self.axial, _AXIAL))
        if self.kinking is not None:
            planes.append(self.kinking @ [_AXIAL, _VOLUME])
        cones = np.zeros((0, 8, 7)) if self.cones is None else self.cones
        return {"principal": self.principal, "planes": np.vstack(planes), "cones": cones}

    def reach(self, strain: Floats) -> Floats:
        """Return the factor (...) by which the region must be scaled to hold strains (..., 6)."""
        flat = strain.reshape(-1, 6)
        logs = np.linalg.eigvalsh(np.tensordot(flat, MANDEL, axes=1))
        log_axial = np.zeros((len(flat), 1))
        if any(part is not None for part in (self.axial, self.kinking, self.cones)):
            log_axial = with_log_axial(flat)[:, 6:]
        reach = reach_of(Evaluator(self.tables()), logs, flat, log_axial)
        return reach.reshape(strain.shape[:-1])[()]

    def normals(self, strain: Floats) -> Floats:
        """Return the gradient (n, 6) of the reach by `principal` and `planes`, at the strains."""
        values, axes = principal(strain)
        facets = to_mandel(axes[:, None] * self.principal[:, None] @ axes.mT[:, None])
        every = np.hstack([facets, np.broadcast_to(self.planes, (len(strain), *self.planes.shape))])
        heights = np.hstack([values @ self.principal.T, strain @ self.planes.T])
        return every[np.arange(len(strain)), heights.argmax(axis=1)]

    def within(self, other: "Region") -> "Region":
        """Return the part of the region that lies in another, which must have no `axial` bounds.

        Two bounds on `kinking` are parallel, so the nearer one applies.
        """
        kinking = [bound for bound in (self.kinking, other.kinking) if bound is not None]
        cones = [part for part in (self.cones, other.cones) if part is not None]
        return replace(
            self,
            principal=np.vstack([self.principal, other.principal]),
            planes=np.vstack([self.planes, other.planes]),
            kinking=min(kinking, key=lambda bound: bound[0], default=None),
            cones=np.concatenate(cones) if cones else None,
        )

    def with_wider_cones(self, factor: float) -> "Region":
        """Return the region whose cones begin at 1/`factor` of their strain."""
        return self if self.cones is None else replace(self, cones=factor * self.cones)

    def at_any_volume(self) -> "Region":
        """Return the region without its bounds on J. The cones then treat states as if J = 1."""
        sides = self.principal[np.ptp(self.principal, axis=1) > 0]
        deviator = np.eye(7) - np.pad(np.full((3, 3), 1 / 3), (0, 4))
        cones = None if self.cones is None else self.cones @ deviator
        return replace(self, principal=sides, kinking=None, cones=cones)


UNBOUNDED_REGION = Region(np.zeros((0, 3)), np.zeros((0, 6)))
"""The region that holds every strain."""
