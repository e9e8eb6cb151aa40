"""From the modes to a reduced cell of a given size."""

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
from rve_reduced.cell.assembly import (
    assembled,
    reweighted,
    stiffness_ratios,
    with_materials,
)
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.solver import ReducedCell
from rve_reduced.files.history import HistoryModes, WholeModes

_CHUNK = 2048
_WORTH_MORE = 1.3
"""More modes of the pressure must lower the misfit by this factor. They flatter the solved paths,
from which they come, and lock on others."""
_OF_VOLUMES = 3.0  # the weight of the phases' volumes in the cubature, beside the first stress mode


class Known(NamedTuple):
    """A solved path, its mean stress, and its constants if they are of a family."""

    history: History
    stress: Floats
    values: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Reduction:
    """A reduced cell, the fit of its fields, and the whole modes that both give coefficients of."""

    cell: ReducedCell
    fit: FieldFit
    modes: HistoryModes
    pressure: Floats
    """The modes of the pressure at its points, but for the mean, before they are normalized."""

    def at(self, composite: Composite, values: Values) -> "Reduction":
        """That of a member of the composite's family; without values, itself."""
        if not len(values):
            return self
        fit = reweighted(self.fit, self.cell, composite.at(values).materials.values())
        return replace(self, cell=_of_member(self.cell, composite, values), fit=fit)

    def estimates(self, histories: Sequence[History]) -> list[Floats]:
        """The error estimate along each path; infinite from a step that is not solved on."""
        lengths = [len(history.F) for history in histories]
        found, stretches = np.full(sum(lengths), np.inf), [polar(h.F)[1] for h in histories]
        for rows, steps in self.cell.follow(stretches, [h.dt for h in histories], local=True):
            if steps.solved.any():
                found[rows[steps.solved]] = self.fit.coefficients(self.cell, steps.of_solved())[1]
        return np.split(found, np.cumsum(lengths)[:-1])


def _importance(modes: WholeModes, power: float) -> Floats:
    return (modes.scales / modes.scales[:1]) ** power


def _integrands(composite: Composite, modes: HistoryModes, points: Integers) -> list[Floats]:
    """The left and right factors of three families at some points.

    They are each stress mode's virtual work on each mode of ũ, and its mean; the same work of the
    first modes of the pressure; and the volume of each phase. Modes count by a power of their
    usual size, which was chosen on validation paths of plastic, viscous and softening cells.
    """
    q, phase = len(points), composite.point_phase[points]
    G = composite.quadrature.gradients_at(points, modes.fluctuation.values)
    G = G.reshape(q, 9, len(modes.fluctuation.scales))
    leading = modes.pressure.first(max(G.shape[2] // 8, 4))
    G = G * _importance(modes.fluctuation, 0.25)
    pressure = leading.values[points] * _importance(leading, 0.5)
    return [
        modes.stress.values[points].reshape(q, 9, -1) * _importance(modes.stress, 0.85),
        np.concatenate([G, np.broadcast_to(np.eye(9), (q, 9, 9))], axis=2),
        np.column_stack([np.array(composite.mixed)[phase], pressure])[:, None],
        G[:, ::4].sum(axis=1, keepdims=True),
        _OF_VOLUMES * np.eye(len(composite.materials))[phase, None],
        np.ones((q, 1, 1)),
    ]


def _rule(
    composite: Composite, modes: HistoryModes, count: int, seed: int
) -> tuple[Integers, Floats]:
    """Points, sorted by their phase, and weights that hold each phase's volume exactly."""
    volumes, phase = composite.volume_fractions, composite.point_phase
    points, weights = np.arange(len(volumes)), volumes
    if count < len(volumes):
        integrals: list[Any] = [0.0, 0.0, 0.0]
        for chunk in np.split(points, range(_CHUNK, len(points), _CHUNK)):
            factors = _integrands(composite, modes, chunk)
            for k, (left, right) in enumerate(zip(factors[::2], factors[1::2], strict=True)):
                weighted = left * volumes[chunk, None, None]
                integrals[k] += np.tensordot(weighted, right, ([0, 1], [0, 1]))
        candidates, _ = sample_of(composite, seed)
        factors = [f.astype(np.float32) for f in _integrands(composite, modes, candidates)]
        families = list(map(Products, factors[::2], factors[1::2], integrals))
        chosen, weights = product_cubature(families, count)
        points = candidates[chosen]
    order = np.argsort(phase[points], kind="stable")
    points, weights = points[order], weights[order]
    held = np.bincount(phase[points], weights)[phase[points]]
    return points, weights * np.bincount(phase, volumes)[phase[points]] / held


def _gradients(composite: Composite, nodal: Floats, points: Integers, weights: Floats) -> Floats:
    """G (q, 3, d, k) at the points, shifted so that the rule has its exact integral in each phase.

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


def _reduced_cell(
    composite: Composite, gradient: Floats, pressure: Floats, points: Integers, weights: Floats
) -> ReducedCell:
    """Raises LinAlgError if the points cannot tell the modes apart."""
    laws, phase = composite.laws, composite.point_phase[points]
    if (mixed := np.array([law.compliance > 0 for law in laws])[phase]).any():
        pressure = np.column_stack([mixed, pressure])
    modulus = min(law.shear_modulus for law in composite.materials.values())
    solid = bool(composite.volume_fractions.sum() > 1 - 1e-9)
    return assembled(laws, modulus, phase, weights, gradient, pressure, solid)


def _of_member(cell: ReducedCell, composite: Composite, values: Values) -> ReducedCell:
    if not len(values):
        return cell
    materials = composite.at(values).materials.values()
    return with_materials(cell, materials, composite.pointwise_bulks)


def misfit(cell: ReducedCell, composite: Composite, solved: Sequence[Known]) -> float:
    """How far it is from the mean stresses of solved paths. A step that fails counts as 100 %."""
    gaps, sizes = [], []
    for values, group in groupby(solved, key=lambda known: known.values):
        histories, stresses, _ = zip(*group, strict=True)
        F, wanted = np.concatenate([history.F for history in histories]), np.concatenate(stresses)
        found, member = np.zeros_like(wanted), _of_member(cell, composite, values)
        for rows, steps in member.follow([h.F for h in histories], [h.dt for h in histories]):
            found[rows] = np.nan_to_num(steps.P)
        gaps.append(np.linalg.norm([kirchhoff_deviator(F, found - wanted), (found - wanted) / 10]))
        sizes.append(np.linalg.norm(wanted))
    return float(np.linalg.norm(gaps) / np.linalg.norm(sizes))


def reduce(
    composite: Composite,
    modes: HistoryModes,
    count: int,
    most_points: int,
    solved: Sequence[Known],
    seed: int,
    pressures: int | None = None,
) -> Reduction:
    """The reduced cell of the first `count` modes of ũ. Raises ConvergenceError.

    Unless `pressures` says how many modes of the pressure it has beside the mean, it takes those
    that best give the mean stresses of the `solved` paths.
    """
    modes = HistoryModes(
        modes.fluctuation.first(count),
        modes.stress.first(stress_modes(count)),
        modes.pressure.first(pressure_modes(count)[-1]),
        {name: one.first(max(count, 8)) for name, one in modes.internal.items()},
    )
    points, weights = _rule(composite, modes, most_points, seed)
    sample, volumes = sample_of(composite, seed)
    G = composite.quadrature.gradients_at(sample, modes.fluctuation.values)
    gram = np.tensordot(G * volumes[:, None, None, None], G, ([0, 1, 2], [0, 1, 2]))
    nodal = modes.fluctuation.values @ np.linalg.inv(np.linalg.cholesky(gram)).T
    gradient = _gradients(composite, nodal, points, weights)
    cells, available = [], len(modes.pressure.scales)
    tried = pressure_modes(count) if pressures is None else [pressures]
    for n in sorted({min(n, available) for n in tried}):
        with suppress(np.linalg.LinAlgError):
            pressure = modes.pressure.values[points, :n].astype(float)
            cells.append(_reduced_cell(composite, gradient, pressure, points, weights))
    if not cells:
        raise ConvergenceError(
            f"{len(points)} points cannot hold {count} modes. Raise model.points, or lower "
            "model.modes."
        )
    stress = modes.stress.values.reshape(len(composite.point_phase), 9, -1)
    fit = FieldFit(
        weights
        / np.sqrt(stiffness_ratios(composite.materials.values()))[composite.point_phase[points]],
        stress[points].astype(float),
        np.einsum("m,mcp->cp", composite.volume_fractions, stress),
        modes.stress.scales,
        {
            name: (one.values[points].astype(float), one.scales)
            for name, one in modes.internal.items()
        },
    )
    misfits = np.array([misfit(cell, composite, solved) for cell in cells] if cells[1:] else [0.0])
    best = cells[np.argmax(misfits <= _WORTH_MORE * misfits.min())]
    kept = WholeModes(nodal, modes.fluctuation.scales)
    pressure = modes.pressure.values[points, : max(best.tables.pressures - 1, 0)].astype(float)
    modes = replace(modes, fluctuation=kept, pressure=modes.pressure.first(0))
    return Reduction(best, fit, modes, pressure)
