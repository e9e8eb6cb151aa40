"""The errors of a model on solved states, by the measures of the paper and of the law."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from equino.metrics.law_errors import law_errors
from homogenize import FamilyModel, Model
from rve_contracts.composite import Composite
from rve_contracts.images import is_large
from rve_contracts.limits import WINDOW
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers, log_strain
from rve_mechanics.threads import side_by_side
from rve_reduced.files.snapshots import columns_of, snapshot_fields
from rve_reduced.local_modes import blocks

_ROUND_OFF = 1e-7
_SCORED_VOXELS = 2**15

Field = Callable[[Integers], Floats]
"""Some fields at the points asked for, (points, 9, fields)."""


def percent(fraction: Any) -> float | None:
    return 100 * float(fraction) if np.isfinite(fraction) else None


def nmae(reference: Floats, predicted: Floats) -> float:
    """mean |y − ỹ| / (max y − min y) over all components of all states, in percent."""
    return float(100 * np.abs(reference - predicted).mean() / np.ptp(reference))


def r2(reference: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((reference - predicted) ** 2) / np.var(reference))


def scored_states(solved: Solved) -> Integers:
    """Those that were reached, but for unloaded ones, which have no relative error."""
    strain = np.abs(solved.load.mT @ solved.load - np.eye(3)).max(axis=(1, 2))
    return np.flatnonzero(solved.converged & (strain > 1e-12))


@dataclass(frozen=True)
class Projection:
    """Fields X against modes Φ: the `gram` ΦᵀΦ, and for each state ΦᵀX, ‖X‖² and a divisor.

    They give ‖X − Φc‖ for any coefficients, so that one pass over the fields scores every model
    on the same basis. Errors below about 1e-6 are lost in round-off.
    """

    gram: Floats
    moments: Floats
    squares: Floats
    norms: Floats

    def errors(self, c: Floats) -> Floats:
        squares = self.squares + np.einsum("np,np->n", c, c @ self.gram - 2 * self.moments)
        return np.sqrt(np.maximum(squares, 0)) / self.norms

    def of_states(self, rows: Integers) -> "Projection":
        return Projection(self.gram, self.moments[rows], self.squares[rows], self.norms[rows])

    def least_errors(self) -> Floats:
        """Those of the best coefficients: what the basis can do, whatever the training."""
        return self.errors(np.linalg.solve(self.gram, self.moments.T).T)


@dataclass(frozen=True)
class Reference:
    """The solved `states`, projected on a model's bases: `F` by way of ∇ũ, and `P`."""

    solved: Solved
    states: Integers
    F: Projection
    P: Projection


def _sums(stored: Field, true: Field, points: Integers, offset: Floats | float = 0.0) -> Projection:
    """A projection, block by block of the points. Its divisor is the norm of X + `offset`."""
    totals: list[Any] = [0.0] * 4
    for block in (points[some] for some in blocks(len(points))):
        X, Phi = true(block), stored(block)
        Phi = Phi.reshape(9 * len(block), Phi.shape[2])
        squares = (np.einsum("mcs,mcs->s", Y, Y) for Y in (X, X + offset))
        parts = Phi.T @ Phi, X.reshape(len(Phi), -1).T @ Phi, *squares
        totals = [total + part for total, part in zip(totals, parts, strict=True)]
    gram, moments, own, whole = totals
    return Projection(gram, moments, own, np.sqrt(whole))


def _on_modes(batches: list[Projection], C: Floats) -> Projection:
    """The projection on the modes X C, from those of batches of states on the fields X."""
    if not batches:
        return Projection(np.eye(C.shape[1]), np.zeros((0, C.shape[1])), np.zeros(0), np.zeros(0))
    moments, squares, norms = zip(*((b.moments, b.squares, b.norms) for b in batches), strict=True)
    gram = C.T @ batches[0].gram @ C
    return Projection(gram, np.vstack(moments) @ C, np.hstack(squares), np.hstack(norms))


def _scored_points(composite: Composite) -> Integers:
    """All of them; in a large image those of random voxels, which fix ε_P to two digits."""
    layout, elements = composite.cell.layout, np.arange(composite.cell.layout.element_count)
    if is_large(layout) and len(elements) > _SCORED_VOXELS:
        elements = np.sort(np.random.default_rng(2).choice(elements, _SCORED_VOXELS, replace=False))
    return composite.quadrature.points_in(elements)


def project(
    model: Model | FamilyModel, solved: Solved, states: Integers | None = None
) -> Reference:
    """Project solved states on the modes, in a pass over the mesh that holds neither whole."""
    states = scored_states(solved) if states is None else states
    points = _scored_points(solved.composite)
    stored, *coefficients = model.stored.local_modes.near(points).factors()
    step = max(1, WINDOW // (24 * min(solved.composite.quadrature.node_count, 4 * len(points))))
    of_F, of_P = [], []
    for start in range(0, len(states), step):
        true = snapshot_fields(solved, columns_of(solved, states[start : start + step]), points)
        loads = true.columns.loads.reshape(-1, 9).T
        with side_by_side() as threads:
            gradient = threads.submit(_sums, stored.gradient, true.gradient, points, loads)
            of_P.append(threads.submit(_sums, stored.stress, true.stress, points).result())
            of_F.append(gradient.result())
    return Reference(solved, states, *map(_on_modes, (of_F, of_P), coefficients))


def mean_and_worst(errors: dict[str, Floats]) -> dict[str, float | None]:
    return {
        name + suffix: percent(measure(values))
        for name, values in errors.items()
        for suffix, measure in (("", np.mean), ("_worst", np.max))
        if len(values)
    }


@dataclass(frozen=True)
class Scores:
    """For each state of the reference: ‖X − X̃‖/‖X‖ of the fields, and the model's P̄ and Ā.

    `estimated` is what the `estimate` stands for: the larger of ε_P and the error of the law.
    `law` has the `law_errors` of the hyperelastic law, and `law_in_range` those inside its range.
    """

    reference: Reference
    eps_F: Floats
    eps_P: Floats
    estimated: Floats
    estimate: Floats
    reach: Floats
    stress: Floats
    tangent: Floats
    law: dict[str, Floats] = field(default_factory=dict)
    law_in_range: dict[str, Floats] = field(default_factory=dict)

    def summary(self) -> dict[str, Any]:
        """Errors in percent. States that were not reached cannot be scored, and are counted."""
        solved, states = self.reference.solved, self.reference.states
        counts = {"states": len(solved.load), "not_converged": int((~solved.converged).sum())}
        if not len(states):
            return counts
        inside, best = self.reach <= 1, self.reference.P.least_errors()
        ratio = np.maximum(self.estimate, _ROUND_OFF) / np.maximum(self.estimated, _ROUND_OFF)
        ratio = ratio[np.isfinite(self.estimate)]  # far beyond the range there is none
        return {
            **mean_and_worst(self.law),
            "in_range": mean_and_worst(self.law_in_range | {"eps_P": self.eps_P[inside]}),
            "eps_F": 100 * float(self.eps_F.mean()),
            "eps_P": 100 * float(self.eps_P.mean()),
            "eps_P_worst": 100 * float(self.eps_P.max()),
            "eps_P_projection": 100 * float(best.mean()),
            "nmae_stress": nmae(solved.mean_stress[states], self.stress),
            "nmae_tangent": nmae(solved.mean_tangent[states], self.tangent),
            "r2_stress": r2(solved.mean_stress[states], self.stress),
            "r2_tangent": r2(solved.mean_tangent[states], self.tangent),
            "estimate_within_3": percent(np.mean((ratio > 1 / 3) & (ratio < 3)))
            if len(ratio)
            else None,
            "outside_range": int((~inside).sum()),
            "eps_P_in_range": 100 * float(self.eps_P[inside].mean()) if inside.any() else None,
            "eps_P_projection_in_range": 100 * float(best[inside].mean()) if inside.any() else None,
            **counts,
        }


def score(model: Model, reference: Reference, with_law: bool = True) -> Scores:
    """Compare a model with a reference that was projected on its bases.

    Without its law, a member of a family is scored in the range that all the members share.
    """
    load, true = (
        x[reference.states] for x in (reference.solved.load, reference.solved.mean_stress)
    )
    (a, b), response = model.coefficients(load), model.stress_and_tangent(load)
    errors = reference.F.errors(a), reference.P.errors(b)
    if not with_law:
        reach = model.stored.region.reach(log_strain(load))
        return Scores(reference, *errors, errors[1], model.field_estimate(load), reach, *response)
    found, reach = model.hyperelastic().stress(load), model.reach(load)
    axes, inside = reference.solved.cell_moduli().stiff_axes, reach <= 1
    of_law = np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    return Scores(
        reference,
        *errors,
        np.maximum(errors[1], of_law),
        model.error_estimate(load),
        reach,
        *response,
        law=law_errors(load, true, found, axes),
        law_in_range=law_errors(load[inside], true[inside], found[inside], axes),
    )
