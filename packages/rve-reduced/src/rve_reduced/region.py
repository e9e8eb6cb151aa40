"""The trained range: a region of log U around the identity."""

from dataclasses import dataclass, replace

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats, to_mandel


def with_log_axial(strain: Floats) -> Floats:
    """Append ln λ₃ = ln ‖U e₃‖ to the strains e = log U: (..., 6) -> (..., 7)."""
    values, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
    excess = (np.expm1(2 * values) * axes[..., 2, :] ** 2).sum(axis=-1, keepdims=True)
    return np.concatenate([strain, np.log1p(excess) / 2], axis=-1)


def cone_heights(cones: Floats, z: Floats) -> Floats:
    """Return n · z − ‖B z‖ (..., c) for the `cones` (c, 8, 7) of a `Region`, at z (..., 7)."""
    products = np.tensordot(z, cones, (-1, -1))
    return products[..., 0] - np.linalg.norm(products[..., 1:], axis=-1)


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

    def fibre_reach(self, log_axial: Floats, log_volume: Floats) -> Floats:
        """The reach by `axial` and `kinking` alone, from ln λ₃ and ln J."""
        reach = np.zeros_like(log_axial)
        if self.axial is not None:
            reach = np.maximum(*(bound * log_axial for bound in self.axial))
        if self.kinking is not None:
            reach = np.maximum(reach, self.kinking[0] * log_axial + self.kinking[1] * log_volume)
        return reach

    def reach(self, strain: Floats) -> Floats:
        """The factor by which the region must be scaled to hold each strain: (..., 6) -> (...)."""
        e = np.tensordot(strain, MANDEL, axes=1)
        bounds = [np.linalg.eigvalsh(e) @ self.principal.T, strain @ self.planes.T]
        if any(part is not None for part in (self.axial, self.kinking, self.cones)):
            z = with_log_axial(strain)
            bounds.append(self.fibre_reach(z[..., 6:], z[..., :3].sum(axis=-1, keepdims=True)))
            if self.cones is not None:
                bounds.append(cone_heights(self.cones, z))
        return np.concatenate(bounds, axis=-1).max(axis=-1, initial=0.0)

    def normals(self, strain: Floats) -> Floats:
        """The gradient (n, 6) of the reach by `principal` and `planes`, at strains (n, 6)."""
        values, axes = np.linalg.eigh(np.tensordot(strain, MANDEL, axes=1))
        facets = to_mandel(axes[:, None] * self.principal[:, None] @ axes.mT[:, None])
        every = np.hstack([facets, np.broadcast_to(self.planes, (len(strain), *self.planes.shape))])
        heights = np.hstack([values @ self.principal.T, strain @ self.planes.T])
        return every[np.arange(len(strain)), heights.argmax(axis=1)]

    def within(self, other: "Region") -> "Region":
        """The part that lies in another, which has no `axial` bounds.

        Two bounds on `kinking` are parallel, and the nearer holds.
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
        """The region whose cones begin at 1/`factor` of their strain."""
        return self if self.cones is None else replace(self, cones=factor * self.cones)

    def at_any_volume(self) -> "Region":
        """The region without its bounds on J. The cones then take every state as if J were 1."""
        sides = self.principal[np.ptp(self.principal, axis=1) > 0]
        deviator = np.eye(7) - np.pad(np.full((3, 3), 1 / 3), (0, 4))
        cones = None if self.cones is None else self.cones @ deviator
        return replace(self, principal=sides, kinking=None, cones=cones)


UNBOUNDED_REGION = Region(np.zeros((0, 3)), np.zeros((0, 6)))
"""The region that holds every strain."""
