"""Load paths from Latin hypercubes of (λ₁, λ₂, J, θ₁, θ₂, θ₃).

A path starts at the identity. Its stretch is F̄ = Qᵀ diag(λ₁, λ₂, J/(λ₁λ₂)) Q, with the rotation Q
= Rz(θ₁) Ry(θ₂) Rx(θ₃). Along the path the angles are fixed, and λ₁, λ₂ and J change linearly. With
`loads.principal` or `loads.axial`, a path is instead a straight line in the `straight_strain`,
along which J and λ₃ change linearly.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.transform import Rotation

from equino_core.loads.bounded import clip_axial, principal_stretches, with_axial_stretch
from equino_core.loads.ranges import enclosing_thin
from rve_contracts.study import LoadSettings
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.straight_strain import straight_strain, stretch_of_straight
from rve_mechanics.tensors import Floats, Integers, green_strain, log_strain, stretch_of
from rve_reduced.chart import Chart
from rve_reduced.polynomial import monomials
from rve_reduced.rays import paths_along, rays_of_tests, to_boundary
from rve_reduced.region import Region

POOL = 5000
_FILTER_DISTANCE = 0.15
SNAPSHOTS, TESTS, UNSUPERVISED, SURVEY = range(4)  # independent streams of one seed
Margins = tuple[float | None, float | None]


def hypercube(count: int, seed: int, stream: int, axes: int = 6) -> Floats:
    """Return a Latin hypercube (count, axes) in the unit cube.

    Along each axis, exactly one point lies in each of `count` equal intervals. The points equal
    those of SciPy's `qmc.LatinHypercube`, which takes most of a second to import.
    """
    (rng,) = np.random.default_rng([seed, stream]).spawn(1)
    within = rng.uniform(size=(count, axes))
    strata = np.transpose([1 + rng.permutation(count) for _ in range(axes)])
    return (strata - within) / count


def paths_from(unit: Floats, loads: LoadSettings, increments: int) -> Floats:
    """Return the paths (n, increments, 3, 3) of the points `unit` (n, 6) in the unit cube."""
    angles = ((0, np.pi), (-np.pi / 2, np.pi / 2), (-np.pi, np.pi))
    lower, upper = np.array([loads.stretch, loads.stretch, loads.volume, *angles]).T
    ends = lower + unit * (upper - lower)
    t = np.arange(1, increments + 1) / increments
    stretches = 1 + t[:, None] * (ends[:, None, :3] - 1)
    stretches[..., 2] /= stretches[..., 0] * stretches[..., 1]
    if loads.principal:
        stretches[:, -1] = principal_stretches(unit[:, :3], loads.principal, loads.volume)
    if loads.axial:
        axial = loads.axial[0] + unit[:, 5] * (loads.axial[1] - loads.axial[0])
        strain = straight_strain(with_axial_stretch(stretches[:, -1], axial, unit[:, 3:5]), True)
        clip_axial(strain, loads.axial)  # in case no orientation gives a λ₃ within its bounds
        return stretch_of_straight(strain[:, None] * t[:, None], True)
    Q = Rotation.from_euler("ZYX", ends[:, 3:]).as_matrix().reshape(-1, 1, 3, 3)
    F = Q.mT * stretches[..., None, :] @ Q
    if loads.principal:
        return stretch_of_straight(straight_strain(F[:, -1:], False) * t[:, None], False)
    return (F + F.mT) / 2


def filtered(paths: Floats, most: int | None = None) -> Integers:
    """Return the indices of up to `most` paths that pass the paper's filter against duplicates.

    The distance of a state a from a kept state b is ‖Ēa − Ēb‖² / max(‖Ēb‖², max ‖Ē‖² / 3). The
    paths are taken in order. A path is kept if one of its states is farther than 0.15 from all the
    kept states.
    """
    strains = green_strain(paths)
    sizes = (strains**2).sum(axis=-1)
    radii = _FILTER_DISTANCE * np.maximum(sizes, sizes.max() / 3)
    kept, known, margins = [0], strains[0], (radii - sizes)[0]
    for k in range(1, len(paths)):
        if len(kept) == most:
            break
        if (sizes[k] > (2 * strains[k] @ known.T + margins).max(axis=1)).any():
            kept.append(k)
            known, margins = np.vstack([known, strains[k]]), np.append(margins, radii[k] - sizes[k])
    return np.array(kept)


def _first_filtered(paths: Floats, count: int) -> Floats:
    """Return `count` paths: those that pass the filter, followed by others if they are too few."""
    kept = filtered(paths, count)
    return paths[np.append(kept, np.setdiff1d(np.arange(len(paths)), kept))[:count]]


def _padded(bounds: tuple[float, float], half_width: float) -> tuple[float, float]:
    """Return the bounds, widened if necessary to this relative half-width."""
    middle = sum(bounds) / 2
    return min(bounds[0], middle / (1 + half_width)), max(bounds[1], middle * (1 + half_width))


def scaled(paths: Floats, factors: Floats | float, axial: bool = False) -> Floats:
    """Return the paths with their log U multiplied by the `factors`.

    If `axial` is set, the `straight_strain` is multiplied instead, which scales λ₃ − 1 and J − 1.

    >>> scaled(np.diag([4.0, 1, 1]), 0.5).diagonal().round(6)
    array([2., 1., 1.])
    """
    if axial:
        return stretch_of_straight(straight_strain(paths, True) * factors, True)
    return stretch_of(log_strain(paths) * factors)


def shortened(paths: Floats, region: Region, axial: bool = False) -> Floats:
    """Return the paths, with any that leave the `region` `scaled` to end just inside it.

    >>> region = Region(np.zeros((0, 3)), np.eye(6)[:1] / np.log(2))
    >>> shortened(np.diag([4.0, 1, 1])[None, None], region)[0, 0, 0, 0].round(2).item()
    2.0
    """
    if not len(region.principal) and not len(region.planes) and region.kinking is None:
        return paths
    paths = paths.copy()
    for _ in range(4 if axial else 1):  # the reach is then not quite proportional to the factor
        reach = region.reach(log_strain(paths)).max(axis=1)
        outside = reach > 1
        paths[outside] = scaled(paths[outside], 1 / (1.001 * reach[outside, None, None]), axial)
    return paths


def influential(
    paths: Floats, count: int, degree: int, seed: int, chart: Chart | None = None
) -> Integers:
    """Return the indices of `count` paths, drawn by the leverage of their ends on a polynomial fit.

    Uniformly drawn paths leave the far corners of the range nearly empty, and there a polynomial
    has the most freedom. It then fits every training state, and is far off between them. The
    leverage is the diagonal of the hat matrix of the monomials up to `degree`.
    """
    strain = (chart or log_strain)(paths[:, -1])
    features = monomials(degree)(strain / np.abs(strain).max())
    features /= np.linalg.norm(features, axis=0) + 1e-300
    factor = np.linalg.cholesky(features.T @ features + 1e-10 * np.eye(features.shape[1]))
    leverage = (solve_triangular(factor, features.T, lower=True) ** 2).sum(axis=0)
    uniform = np.random.default_rng(seed).uniform(size=len(paths))
    return np.sort(np.argsort(uniform / leverage)[:count])


class Sampler:
    """The source of load paths in the box of `[loads]`. Each set is an array (paths, steps, 3, 3).

    Attributes:
        loads: the table `[loads]`.
        margins: the changes of J and of λ₃ that count as small, if the cell is stiff in those.
        directed: whether the paths cover only some orientations of the stretch.

    >>> Sampler(LoadSettings(test_paths=3, increments=4)).tests().shape
    (3, 4, 3, 3)
    """

    directed = False

    def __init__(self, loads: LoadSettings, margins: Margins = (None, None)) -> None:
        self.loads, self.margins = loads, margins

    @property
    def axial(self) -> bool:
        """Whether the stretch λ₃ along X₃ has bounds of its own."""
        return bool(self.loads.axial)

    def _draw(self, count: int, stream: int, increments: int) -> Floats:
        """Return `count` paths from one of the independent random streams of the seed."""
        return paths_from(hypercube(count, self.loads.seed, stream), self.loads, increments)

    def covering_unsupervised(self, count: int) -> Floats:
        """Return training paths of five increments that cover the range out to its boundary.

        Their ends crowd towards the faces of the box, and some lie on its corners. All orientations
        are equally likely. A range without width is widened a little, because the tangent needs
        states on both sides of it.
        """
        loads, unit = self.loads, hypercube(count, self.loads.seed, UNSUPERVISED)
        unit[:, :3] = (unit[:, :3] + np.sin(np.pi / 2 * unit[:, :3]) ** 2) / 2
        corners = min(count, max(8, count // 16))
        unit[:corners, :3] = np.resize(list(product((0.0, 1.0), repeat=3)), (corners, 3))
        least = 0.05 * np.abs(np.log([*(loads.principal or loads.stretch), *loads.volume])).max()
        of_volume, of_axial = (min(margin or least, least) for margin in self.margins)
        box = {"stretch": _padded(loads.stretch, least), "volume": _padded(loads.volume, of_volume)}
        if loads.axial:
            box["axial"] = _padded(loads.axial, of_axial / 4)
            unit[:, 5] = (unit[:, 5] + np.sin(np.pi / 2 * unit[:, 5]) ** 2) / 2
            unit[:corners, 5] = np.arange(corners) // 8 % 2
        else:
            unit[:, 4] = 0.5 + np.arcsin(2 * unit[:, 4] - 1) / np.pi
        return paths_from(unit, loads.model_copy(update=box), 5)

    @cached_property
    def pool(self) -> Floats:
        """The paths that snapshots are chosen from. They lie wholly within ‖Ē‖ ≤ β max ‖Ē‖.

        If β is so small that few paths fit, all the paths are shortened until enough do.
        """
        paths = self._draw(POOL, SNAPSHOTS, self.loads.increments)
        limit = self.loads.beta * np.linalg.norm(green_strain(paths), axis=-1).max()
        while True:
            inside = np.linalg.norm(green_strain(paths), axis=-1).max(axis=1) <= limit
            if inside.sum() >= min(len(paths), max(self.loads.snapshot_paths, POOL // 20)):
                return paths[inside]
            paths = scaled(paths, 0.8, self.axial)

    def snapshots(self) -> Floats:
        """Return the first `loads.snapshot_paths` paths of the pool that pass the filter."""
        return _first_filtered(self.pool, self.loads.snapshot_paths)

    def tests(self) -> Floats:
        """Return the paths that score the model, from a Latin hypercube of their own."""
        if not self.loads.test_paths:
            return np.empty((0, self.loads.increments, 3, 3))
        return self._draw(self.loads.test_paths, TESTS, self.loads.increments)

    def filtered_unsupervised(self, count: int | None = None) -> Floats:
        """Return the paper's training paths of ten steps: `count`, or all that pass the filter."""
        paths = self._draw(max(POOL, count or 0), UNSUPERVISED, 10)
        return paths[filtered(paths)] if count is None else _first_filtered(paths, count)

    def along_axes(self, moduli: CellModuli, steps: int) -> Floats:
        """Return the 30 paths of tension, compression and shear along the axes of the cell.

        They end on the boundary of the range, and the cell's `moduli` give their lateral strains.
        In a regular packing these are often the hardest loads, and random paths hardly come near
        them.
        """
        region = enclosing_thin(self.covering_unsupervised(500)[:, -1], self.directed, self.axial)
        return paths_along(to_boundary(region, rays_of_tests(moduli.stiffness)), steps)

    def survey(self) -> Floats:
        """Return paths for seeking the largest error estimate. They neither train nor test."""
        return self._draw(2000, SURVEY, 5)
