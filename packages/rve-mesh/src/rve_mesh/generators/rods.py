"""Pack straight rods at random in the periodic unit cube, with a given orientation tensor A.

The rods move and turn until none overlap, while a penalty keeps A at its target. Throughout, `p`
(n, 3) holds their unit directions.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize
from scipy.spatial import KDTree

from rve_mechanics.tensors import Floats, Integers

_ORIENTATION_TOLERANCE = 2e-3
_MARGIN = 1.02  # a factor on the distance, so that overlaps vanish in a finite number of steps
_ITERATIONS = 100  # of L-BFGS in each round
_MOVED, _PLACES = 0.04, 400  # the share of the rods that a round relocates, and the places tried
_PATIENCE, _GAIN = 20, 0.9  # so many rounds may pass before the misfit has fallen by this factor
_TILT = 0.01  # rods that jam in parallel planes get this entry of A normal to the planes
_DROPPED = 0.04  # the least share of the rods that is removed when they do not fit


def orientation_tensor(directions: Floats) -> Floats:
    """Return the orientation tensor A = ⟨p ⊗ p⟩ of unit vectors p, of shape (n, 3)."""
    return directions.T @ directions / len(directions)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def _directions(count: int, orientation: Floats, rng: Generator) -> Floats:
    """Draw directions from the angular central Gaussian, scaled until A has the given diagonal."""
    p = _unit(rng.normal(size=(count, 3)) * (orientation > 0))
    for _ in range(100):
        p = _unit(p * np.sqrt(orientation / np.maximum(np.mean(p**2, axis=0), 1e-300)))
    return p


@dataclass(frozen=True)
class Rods:
    """Rods of one `length`, whose axes stay a `distance` apart. `orientation` is A's diagonal."""

    length: float
    distance: float
    orientation: Floats

    def _neighbours(self, centres: Floats, p: Floats) -> tuple[Integers, Integers, Floats]:
        """Return the pairs (a, b) that may touch, and the vectors from b's nearest image to a."""
        beads = int(np.ceil(self.length / self.distance / 1.5))
        along = self.length * ((np.arange(beads) + 0.5) / beads - 0.5)
        points = (centres[:, None] + along[:, None] * p[:, None]).reshape(-1, 3)
        reach = _MARGIN * self.distance + self.length / beads
        a, b = KDTree(points % 1 % 1, boxsize=1).query_pairs(reach, output_type="ndarray").T
        shifts, a, b = np.rint(points[a] - points[b]).astype(int), a // beads, b // beads
        if reach > 0.5:  # stubs so thick that several images of one are near another
            steps = np.tile(np.array(list(np.ndindex(3, 3, 3))) - 1, (len(a), 1))
            shifts, a, b = shifts.repeat(27, axis=0) + steps, a.repeat(27), b.repeat(27)
        code = (a * len(p) + b) * 2**24 + (shifts + 128) @ [2**16, 2**8, 1]
        pairs = np.unique(code, return_index=True)[1]
        pairs = pairs[(a[pairs] != b[pairs]) | shifts[pairs].any(axis=1)]
        return a[pairs], b[pairs], centres[a[pairs]] - centres[b[pairs]] - shifts[pairs]

    def _contacts(self, centres: Floats, p: Floats) -> tuple[Integers, Floats, Floats]:
        """Find where the axes of neighbouring rods come closest.

        Returns the pairs (2, k), the distances (2, k) of those points from the rods' centres, and
        the vectors (k, 3) between the points.
        """
        a, b, offset = self._neighbours(centres, p)
        cos, half = np.vecdot(p[a], p[b]), self.length / 2
        of_a, of_b = np.vecdot(offset, p[a]), np.vecdot(offset, p[b])
        s = np.clip((cos * of_b - of_a) / np.maximum(1 - cos**2, 1e-12), -half, half)
        t = np.clip(of_b + cos * s, -half, half)
        s = np.clip(cos * t - of_a, -half, half)
        return np.array([a, b]), np.array([s, t]), offset + s[:, None] * p[a] - t[:, None] * p[b]

    def _misfit(self, flat: Floats) -> tuple[float, Floats]:
        """Return the sum of the squared overlaps and the squared error of A, and its gradient.

        The unknowns are the centres and a vector along each rod, in units of `distance`.
        """
        centres, axes = self.distance * flat.reshape(2, -1, 3)
        p, size = _unit(axes), np.linalg.norm(axes, axis=1, keepdims=True)
        pairs, places, between = self._contacts(centres, p)
        depth = np.maximum(_MARGIN - np.linalg.norm(between, axis=1) / self.distance, 0)
        push, gradient = -2 * depth[:, None] * _unit(between), np.zeros((2, len(p), 3))
        for rods, along, sign in zip(pairs, places, (1, -1), strict=True):
            np.add.at(gradient[0], rods, sign * push)
            np.add.at(gradient[1], rods, sign * along[:, None] * push)
        error, weight = orientation_tensor(p) - np.diag(self.orientation), 10 * len(p)
        gradient[1] += 4 * weight * self.distance / len(p) * p @ error
        turn = gradient[1] - np.vecdot(gradient[1], p)[:, None] * p
        gradient[1] = turn / size * (self.orientation > 0)
        return float(depth @ depth + weight * np.sum(error**2)), gradient.ravel()

    def overlaps(self, centres: Floats, p: Floats) -> Floats:
        """Return for each rod the sum of the depths to which it penetrates others."""
        pairs, _, between = self._contacts(centres, p)
        depth = np.maximum(self.distance - np.linalg.norm(between, axis=1), 0)
        return np.bincount(pairs.ravel(), np.tile(depth, 2), len(p)).astype(float)

    def _relaxed(self, centres: Floats, p: Floats) -> tuple[Floats, Floats, float]:
        """Minimize the misfit for one round. Return the centres, directions and last misfit."""
        arm = max(self.length / 12**0.5, self.distance)  # so that a turn counts as a shift does
        start = np.ravel([centres % 1, arm * p]) / self.distance
        options = {"maxiter": _ITERATIONS, "ftol": 0, "gtol": 1e-9}
        found = minimize(self._misfit, start, jac=True, method="L-BFGS-B", options=options)
        centres, axes = self.distance * found.x.reshape(2, -1, 3)
        return centres % 1, _unit(axes), float(found.fun)

    def _relocate(self, centres: Floats, p: Floats, depths: Floats, rng: Generator) -> None:
        """Move each of the rods that overlap most to the emptiest of some random places.

        Rods that cross cannot slide apart, so minimization alone jams early. `depths` (n,) is the
        result of `overlaps`.
        """
        worst = np.argsort(-depths * rng.uniform(0.5, 1, len(p)))[: 1 + int(_MOVED * len(p))]
        along = self.length * np.linspace(-0.5, 0.5, 2 + int(1.5 * self.length / self.distance))
        others = np.delete(centres[:, None] + along[:, None] * p[:, None], worst, axis=0)
        if not len(others):
            return
        tree = KDTree(others.reshape(-1, 3) % 1 % 1, boxsize=1)
        for rod in worst[depths[worst] > 0]:
            places = rng.random((_PLACES, 3))
            beads = (places[:, None] + along[:, None] * p[rod]) % 1 % 1
            apart = tree.query(beads, distance_upper_bound=self.distance)[0]
            overlaps = np.sum(np.maximum(self.distance - apart, 0) ** 2, axis=1)
            centres[rod] = places[overlaps.argmin()]

    def pack(self, count: int, rng: Generator) -> tuple[Floats, Floats] | None:
        """Return the centres and directions (n, 3) of `count` rods, or of as many as fit.

        The result is None if too few fit to have the orientation tensor.
        """
        centres, p = rng.random((count, 3)), _directions(count, self.orientation, rng)
        best, stalled = np.inf, 0
        while len(p) >= np.count_nonzero(self.orientation):
            centres, p, misfit = self._relaxed(centres, p)
            depths = self.overlaps(centres, p)
            error = np.abs(orientation_tensor(p) - np.diag(self.orientation)).max()
            if error < _ORIENTATION_TOLERANCE and not depths.any():
                return centres, p
            best, stalled = (misfit, 0) if misfit < _GAIN * best else (best, stalled + 1)
            # Rods that lie deep in one another are far from fitting: more of them go, and sooner.
            crowding = depths.mean() / self.distance
            if stalled > (1 if crowding > 1 else _PATIENCE):
                if np.count_nonzero(self.orientation < _TILT / 2) == 1:
                    tilted = np.maximum(self.orientation, _TILT)
                    return replace(self, orientation=tilted / tilted.sum()).pack(count, rng)
                dropped = np.clip(crowding / 4, _DROPPED, 0.3)
                kept = np.argsort(depths)[: int(len(p) * (1 - dropped))]
                centres, p, best = centres[kept], p[kept], np.inf
            elif depths.max() > (_MARGIN - 1) * self.distance:
                self._relocate(centres, p, depths, rng)
        return None
