"""Build a reduced cell of a given size from the modes: a Galerkin projection with few points."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from equino_core.recipes.history.bases import sample_of
from equino_core.recipes.history.cubature import Products, product_cubature
from equino_core.recipes.history.keys import pressure_modes, stress_modes
from rve_contracts.composite import Composite
from rve_contracts.errors import ConvergenceError
from rve_contracts.family import Values
from rve_contracts.histories import History
from rve_mechanics.stresses import kirchhoff_deviator
from rve_mechanics.tensors import Floats, Integers, polar
from rve_reduced.cell.assembly import assembled, reweighted, stiffness_ratios, with_materials
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.files.history import HistoryModes, WholeModes

_CHUNK = 2048  # points
_WORTH_MORE = 1.3
"""More modes of the pressure are taken only if they lower the misfit by this factor.

They always suit the solved paths, from which they come, but they lock on other paths.
"""
_OF_VOLUMES = 3.0  # the weight of the phases' volumes in the cubature; the first stress mode has 1


class SolvedPath(NamedTuple):
    """A solved path, its mean `stress` (steps, 3, 3), and in a family its member's constants."""

    history: History
    stress: Floats
    values: tuple[float, ...] = ()


def _of_member(cell: ReducedCell, composite: Composite, values: Values) -> ReducedCell:
    """Return the cell with the laws of a member of the family, or unchanged without `values`."""
    if not len(values):
        return cell
    return with_materials(cell, composite.at(values).materials.values(), composite.pointwise_bulks)


@dataclass(frozen=True, eq=False)
class Reduction:
    """A reduced cell, with all that is needed to rebuild its local fields.

    Attributes:
        cell: the reduced cell.
        fit: the least-squares fit of whole fields to the values at the cell's points.
        modes: the modes on the whole mesh, whose coefficients `cell` and `fit` give.
        pressure: the modes of the pressure at the cell's points, without the mean pressure and
            before they are normalized.
    """

    cell: ReducedCell
    fit: FieldFit
    modes: HistoryModes
    pressure: Floats

    def estimates(
        self, histories: Sequence[History], composite: Composite, values: Values
    ) -> list[Floats]:
        """Return the error estimate along each path, for the member with these `values` if any.

        The estimate is infinite from the first step that fails.
        """
        cell, fit = _of_member(self.cell, composite, values), self.fit
        if len(values):
            fit = reweighted(fit, self.cell, composite.at(values).materials.values())
        lengths = [len(history.F) for history in histories]
        found, stretches = np.full(sum(lengths), np.inf), [polar(h.F)[1] for h in histories]
        for rows, steps in cell.follow(stretches, [h.dt for h in histories], local=True):
            if steps.solved.any():
                found[rows[steps.solved]] = fit.coefficients(cell, steps.of_solved())[1]
        return np.split(found, np.cumsum(lengths)[:-1])


def _importance(modes: WholeModes, power: float) -> Floats:
    """Return the typical size of each mode relative to the first, raised to this `power`."""
    return (modes.scales / modes.scales[:1]) ** power


def _integrands(
    composite: Composite, modes: HistoryModes, points: Integers
) -> list[tuple[Floats, Floats]]:
    """Return the two factors of each group of integrands of the cubature, at some points.

    The first group is the virtual work of each stress mode on each mode of ũ, and the mean of each
    stress mode. The second is the virtual work of the leading modes of the pressure. The third is
    the volume of each phase. A mode is weighted by a power of its typical size. The powers were
    chosen on validation paths of plastic, viscous and softening cells.
    """
    q, phase = len(points), composite.point_phase[points]
    G = composite.quadrature.gradients_at(points, modes.fluctuation.values)
    G = G.reshape(q, 9, len(modes.fluctuation.scales)) * _importance(modes.fluctuation, 0.25)
    stress = modes.stress.values[points].reshape(q, 9, -1) * _importance(modes.stress, 0.85)
    leading = modes.pressure.first(max(G.shape[2] // 8, 4))
    pressure = leading.values[points] * _importance(leading, 0.5)
    pressure = np.column_stack([np.array(composite.mixed)[phase], pressure])
    return [
        (stress, np.concatenate([G, np.broadcast_to(np.eye(9), (q, 9, 9))], axis=2)),
        (pressure[:, None], G[:, ::4].sum(axis=1, keepdims=True)),
        (_OF_VOLUMES * np.eye(len(composite.materials))[phase, None], np.ones((q, 1, 1))),
    ]


def _cubature_rule(
    composite: Composite, modes: HistoryModes, count: int, candidates: Integers
) -> tuple[Integers, Floats]:
    """Return up to `count` points sorted by phase, and weights that sum to each phase's volume."""
    volumes, phase = composite.volume_fractions, composite.point_phase
    points, weights = np.arange(len(volumes)), volumes
    if count < len(volumes):
        integrals: list[Any] = [0.0, 0.0, 0.0]
        for chunk in np.split(points, range(_CHUNK, len(points), _CHUNK)):
            for k, (left, right) in enumerate(_integrands(composite, modes, chunk)):
                weighted = left * volumes[chunk, None, None]
                integrals[k] += np.tensordot(weighted, right, ([0, 1], [0, 1]))
        groups = [
            Products(left.astype(np.float32), right.astype(np.float32), integrals[k])
            for k, (left, right) in enumerate(_integrands(composite, modes, candidates))
        ]
        chosen, weights = product_cubature(groups, count)
        points = candidates[chosen]
    order = np.argsort(phase[points], kind="stable")
    points, weights = points[order], weights[order]
    sums = np.bincount(phase[points], weights)[phase[points]]
    return points, weights * np.bincount(phase, volumes)[phase[points]] / sums


def _gradients(composite: Composite, nodal: Floats, points: Integers, weights: Floats) -> Floats:
    """Return the gradients (q, 3, d, k) of k modes, shifted to their exact integral in each phase.

    A stress that is uniform in each phase then does its true work, as in a patch test.
    """
    quadrature, phase = composite.quadrature, composite.point_phase
    G = quadrature.gradients_at(points, nodal)
    for k in np.unique(phase[points]):
        own = phase[points] == k
        forces = (composite.volume_fractions * (phase == k))[:, None, None] * np.eye(3)
        exact = np.einsum("nik,nJ->iJk", nodal, quadrature.operator.T @ forces.reshape(-1, 3))
        G[own] += (exact - np.tensordot(weights[own], G[own], 1)) / weights[own].sum()
    return G[:, :, : composite.cell.mesh.dimension]


def _field_fit(
    composite: Composite, modes: HistoryModes, points: Integers, weights: Floats
) -> FieldFit:
    """Return the fit of whole fields to values at the points. Stiff phases count less in it."""
    stress = modes.stress.values.reshape(len(composite.point_phase), 9, -1)
    means = np.einsum("m,mcp->cp", composite.volume_fractions, stress)
    ratios = stiffness_ratios(composite.materials.values())[composite.point_phase[points]]
    weights = weights / np.sqrt(ratios)
    internal = {
        name: (one.values[points].astype(float), one.scales) for name, one in modes.internal.items()
    }
    return FieldFit(weights, stress[points].astype(float), means, modes.stress.scales, internal)


@dataclass(frozen=True, eq=False)
class Reducer:
    """Builds reduced cells of a `composite` from its `modes`, and judges them on `solved` paths."""

    composite: Composite
    modes: HistoryModes
    solved: Sequence[SolvedPath]
    seed: int

    def misfit(self, cell: ReducedCell) -> float:
        """Return the relative error of a cell's mean stress on the solved paths.

        The deviator counts ten times as much as the whole stress. A step that fails counts as a
        zero stress.
        """
        errors, sizes = [], []
        for values, group in groupby(self.solved, key=lambda path: path.values):
            histories, stresses, _ = zip(*group, strict=True)
            F, wanted = np.concatenate([h.F for h in histories]), np.concatenate(stresses)
            error, member = -wanted, _of_member(cell, self.composite, values)
            for rows, steps in member.follow([h.F for h in histories], [h.dt for h in histories]):
                error[rows] += np.nan_to_num(steps.P)
            errors.append(np.linalg.norm([kirchhoff_deviator(F, error), error / 10]))
            sizes.append(np.linalg.norm(wanted))
        return float(np.linalg.norm(errors) / np.linalg.norm(sizes))

    def reduce(self, count: int, most_points: int, pressures: int | None = None) -> Reduction:
        """Return the reduced cell of the first `count` modes of ũ. Raises ConvergenceError.

        `pressures` is the number of modes of the pressure beside its mean. If it is not given,
        several numbers are tried, and the smallest with nearly the least `misfit` is taken.
        """
        composite, laws = self.composite, self.composite.laws
        modes = HistoryModes(
            self.modes.fluctuation.first(count),
            self.modes.stress.first(stress_modes(count)),
            self.modes.pressure.first(pressure_modes(count)[-1]),
            {name: one.first(max(count, 8)) for name, one in self.modes.internal.items()},
        )
        sample, volumes = sample_of(composite, self.seed)
        points, weights = _cubature_rule(composite, modes, most_points, sample)

        # The modes of ũ are made orthonormal in the norm of their gradient.
        G = composite.quadrature.gradients_at(sample, modes.fluctuation.values)
        gram = np.tensordot(G * volumes[:, None, None, None], G, ([0, 1, 2], [0, 1, 2]))
        nodal = modes.fluctuation.values @ np.linalg.inv(np.linalg.cholesky(gram)).T
        gradient = _gradients(composite, nodal, points, weights)

        phase, pressure = composite.point_phase[points], modes.pressure.values[points].astype(float)
        mixed = np.array([law.compliance > 0 for law in laws])[phase]
        modulus = min(law.shear_modulus for law in composite.materials.values())
        solid = bool(composite.volume_fractions.sum() > 1 - 1e-9)
        cells, tried = [], pressure_modes(count) if pressures is None else [pressures]
        for n in sorted({min(n, pressure.shape[1]) for n in tried}):
            columns = np.column_stack([mixed, pressure[:, :n]]) if mixed.any() else pressure[:, :n]
            with suppress(np.linalg.LinAlgError):  # the points cannot tell the modes apart
                cells.append(assembled(laws, modulus, phase, weights, gradient, columns, solid))
        if not cells:
            raise ConvergenceError(
                f"{len(points)} points cannot hold {count} modes. Raise model.points, or lower "
                "model.modes."
            )
        misfits = np.array([self.misfit(cell) for cell in cells] if len(cells) > 1 else [0.0])
        best = cells[np.argmax(misfits <= _WORTH_MORE * misfits.min())]
        fit = _field_fit(composite, modes, points, weights)
        fluctuation = WholeModes(nodal, modes.fluctuation.scales)
        modes = replace(modes, fluctuation=fluctuation, pressure=modes.pressure.first(0))
        return Reduction(best, fit, modes, pressure[:, : max(best.tables.pressures - 1, 0)])
