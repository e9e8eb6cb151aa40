"""Load paths to the states of a user's own table, `loads.file`."""

import numpy as np

from equino_core.loads.sampling import SNAPSHOTS, TESTS, UNSUPERVISED, Margins, Sampler
from rve_contracts.study import Loading, LoadSettings
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, log_strain, stretch_of


class OwnStates(Sampler):
    """A `Sampler` whose paths are straight lines in log U, from the identity to the user's states.

    With `margins` the paths are lines in the `straight_strain` instead, so that J and λ₃ stay near
    the user's values. Up to a third of the states are held out for the test.
    """

    directed = True

    def __init__(self, loads: LoadSettings, states: Floats, margins: Margins) -> None:
        super().__init__(loads, margins)
        strain = straight_strain(states, self.axial) if any(margins) else log_strain(states)
        _, first = np.unique(strain.round(12), axis=0, return_index=True)
        strain = strain[np.sort(first)]
        self._ends = strain[np.abs(strain).max(axis=1) > 1e-9]
        order = np.random.default_rng(loads.seed).permutation(len(self._ends))
        held = min(loads.test_paths, len(order) // 3)
        self._tests, self._others = self._ends[order[:held]], self._ends[order[held:]]

    @property
    def axial(self) -> bool:
        """Whether the cell is so stiff along X₃ that λ₃ needs bounds of its own."""
        return bool(self.margins[1])

    def _lines(self, ends: Floats, increments: int) -> Floats:
        """Return the straight paths (n, increments, 3, 3) to the strains `ends` (n, 6)."""
        strain = ends[:, None] * np.linspace(0, 1, increments + 1)[1:, None]
        return stretch_of_straight(strain, self.axial) if any(self.margins) else stretch_of(strain)

    def _within_margins(self, noise: Floats, rng: np.random.Generator) -> Floats:
        """Return the noise (n, 6), with its changes of J and λ₃ replaced by small ones."""
        of_volume, of_axial = self.margins
        change = noise[:, :3].sum(axis=1)
        if of_volume:
            change = of_volume * rng.uniform(-1, 1, len(noise))
        if of_axial:
            noise[:, 2] = of_axial * rng.uniform(-0.5, 0.5, len(noise))
        free = 2 if of_axial else 3
        noise[:, :free] += (change - noise[:, :3].sum(axis=1))[:, None] / free
        return noise

    @staticmethod
    def _outermost(ends: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Return up to `count` ends: first the extreme ones in random directions, then others."""
        extreme = [np.argmax(ends @ way) for way in rng.normal(size=(min(count // 2, 400), 6))]
        order = np.append(np.array(extreme, dtype=int), rng.permutation(len(ends)))
        return ends[order[np.sort(np.unique(order, return_index=True)[1])][:count]]

    def _draw(self, count: int, stream: int, increments: int) -> Floats:
        if stream == TESTS:
            return self._lines(self._tests, increments)
        rng = np.random.default_rng([self.loads.seed, stream])
        ends = self._outermost(self._others if stream == SNAPSHOTS else self._ends, count, rng)
        if stream == UNSUPERVISED:
            # The tangent needs states on all sides of the user's, which may lie on a few curves.
            ends = np.resize(ends, (count, 6))
            noise = rng.normal(size=ends.shape)
            noise *= rng.random((count, 1)) ** 0.5 / np.linalg.norm(noise, axis=1, keepdims=True)
            noise *= 0.1 * np.linalg.norm(ends, axis=1).max()
            ends = 1.02 * ends + self._within_margins(noise, rng)
        return self._lines(ends, increments)

    def covering_unsupervised(self, count: int) -> Floats:
        """Return paths of five increments that end near the user's states, on all sides of them."""
        return self._draw(count, UNSUPERVISED, 5)


def sampler_for(loading: Loading) -> Sampler:
    """Return the sampler of the user's states if there are any, or else of the box of loads."""
    if loading.own_states is None:
        return Sampler(loading.ranges, loading.margins)
    return OwnStates(loading.keys, loading.own_states, loading.margins)
