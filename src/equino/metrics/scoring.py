"""The errors of an elastic model at solved states: of its fields, its mean stress and its law."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from equino.metrics.law_errors import law_errors
from homogenize import CellModel, Model
from rve_contracts.cell import is_large
from rve_contracts.composite import Composite
from rve_contracts.limits import WINDOW
from rve_contracts.solved import Solved
from rve_mechanics.tensors import Floats, Integers, log_strain
from rve_mechanics.threads import side_by_side
from rve_reduced.files.snapshots import columns_of, snapshot_fields
from rve_reduced.local_modes import blocks

_ROUND_OFF = 1e-7  # an error and its estimate that are both below this agree
_SCORED_VOXELS = 2**15

Field = Callable[[Integers], Floats]
"""A function that gives several tensor fields at some points, as an array (points, 9, fields)."""


def percent(fraction: Any) -> float | None:
    """Return a fraction in percent, or None if it is not finite, which JSON cannot hold."""
    return 100 * float(fraction) if np.isfinite(fraction) else None


def nmae(reference: Floats, predicted: Floats) -> float:
    """Return mean |y − ỹ| / (max y − min y) over all components of all states, in percent."""
    return float(100 * np.abs(reference - predicted).mean() / np.ptp(reference))


def r2(reference: Floats, predicted: Floats) -> float:
    """Return the coefficient of determination R², over all components of all states."""
    return float(1 - np.mean((reference - predicted) ** 2) / np.var(reference))


def scored_states(solved: Solved) -> Integers:
    """Return the rows that were reached and are loaded. Others have no relative error."""
    strain = np.abs(solved.load.mT @ solved.load - np.eye(3)).max(axis=(1, 2))
    return np.flatnonzero(solved.converged & (strain > 1e-12))


@dataclass(frozen=True)
class Projection:
    """The products of n solved fields X with p modes Φ.

    They give ‖X − Φc‖ for any coefficients c, so that one pass over the fields scores every model
    on the same basis. Errors below about 1e-6 are lost in round-off.

    Attributes:
        gram: ΦᵀΦ, (p, p).
        moments: ΦᵀX, (n, p).
        squares: ‖X‖², (n,).
        norms: the sizes (n,) to which the errors are relative.
    """

    gram: Floats
    moments: Floats
    squares: Floats
    norms: Floats

    def errors(self, c: Floats) -> Floats:
        """Return the relative errors (n,) of the coefficients c (n, p)."""
        squares = self.squares + np.einsum("np,np->n", c, c @ self.gram - 2 * self.moments)
        return np.sqrt(np.maximum(squares, 0)) / self.norms

    def of_states(self, rows: Integers) -> "Projection":
        """Return the projection of some of the fields."""
        return Projection(self.gram, self.moments[rows], self.squares[rows], self.norms[rows])

    def least_errors(self) -> Floats:
        """Return the errors (n,) of the best coefficients, which no training can beat."""
        return self.errors(np.linalg.solve(self.gram, self.moments.T).T)


@dataclass(frozen=True)
class Reference:
    """Solved states, projected on the modes of a model.

    Attributes:
        solved: the solved file.
        states: the rows of the states in that file.
        F: the projection of ∇ũ, whose errors are relative to the whole F.
        P: the projection of the stress.
    """

    solved: Solved
    states: Integers
    F: Projection
    P: Projection

    def part(self, rows: Integers, solved: Solved) -> "Reference":
        """Return some `rows` of the states, which belong to the member that `solved` holds."""
        return Reference(solved, self.states[rows], self.F.of_states(rows), self.P.of_states(rows))


def _sums(stored: Field, true: Field, points: Integers, offset: Floats | float = 0.0) -> Projection:
    """Project the `true` fields on the `stored` ones, block by block of the points.

    The errors will be relative to the norm of X + `offset`.
    """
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
    """Return the projection on the modes X C, from batches of projections on the fields X."""
    if not batches:
        return Projection(np.eye(C.shape[1]), np.zeros((0, C.shape[1])), np.zeros(0), np.zeros(0))
    moments, squares, norms = zip(*((b.moments, b.squares, b.norms) for b in batches), strict=True)
    gram = C.T @ batches[0].gram @ C
    return Projection(gram, np.vstack(moments) @ C, np.hstack(squares), np.hstack(norms))


def _scored_points(composite: Composite) -> Integers:
    """Return all the points; in a large image those of random voxels, which fix ε_P to 2 digits."""
    layout, elements = composite.cell.layout, np.arange(composite.cell.layout.element_count)
    if is_large(layout) and len(elements) > _SCORED_VOXELS:
        elements = np.sort(np.random.default_rng(2).choice(elements, _SCORED_VOXELS, replace=False))
    return composite.quadrature.points_in(elements)


def project(model: CellModel, solved: Solved, states: Integers | None = None) -> Reference:
    """Project solved states on a model's modes, in one pass that holds no whole field.

    By default the `states` are the `scored_states`.
    """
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


def joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    """Join the errors of several sets of states, measure by measure."""
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: np.concatenate([part.get(name, []) for part in parts]) for name in names}


def state_counts(solved: Solved) -> dict[str, int]:
    """Return the number of `states` in a solved file, and of those that are `not_converged`."""
    return {"states": len(solved.load), "not_converged": int((~solved.converged).sum())}


def percent_within_3(estimate: Floats, error: Floats, floor: float) -> float | None:
    """Return the percentage of estimates within a factor of 3 of their errors, or None for none.

    Values below the `floor` count as equal to it.
    """
    ratio = estimate.clip(floor) / error.clip(floor)
    return percent(np.mean((ratio > 1 / 3) & (ratio < 3))) if len(ratio) else None


def estimate_metrics(estimate: Floats) -> dict[str, float | None]:
    """Return the mean of the finite error estimates and the largest of all, in percent."""
    known = estimate[np.isfinite(estimate)]
    mean = percent(known.mean()) if len(known) else None
    return {"mean_estimate": mean, "largest_estimate": percent(estimate.max())}


def mean_and_worst(errors: dict[str, Floats]) -> dict[str, float | None]:
    """Return each measure's mean under NAME, and its largest value under NAME_worst, in percent."""
    return {
        name + suffix: percent(measure(values))
        for name, values in errors.items()
        for suffix, measure in (("", np.mean), ("_worst", np.max))
        if len(values)
    }


@dataclass(frozen=True)
class Scores:
    """The results of a model at the n states of a `reference`. Errors are fractions.

    Attributes:
        eps_F: the error ‖F − F̃‖ / ‖F‖ of the deformation field, (n,).
        eps_P: the error ‖P − P̃‖ / ‖P‖ of the stress field, (n,).
        estimated: the true error (n,) that the `estimate` stands for, which is the larger of ε_P
            and the error of the law.
        estimate: the model's error estimate, (n,).
        reach: the reach of each state, (n,).
        stress: the modal stress P̄, (n, 3, 3).
        tangent: the derivative of the modal stress, (n, 3, 3, 3, 3).
        law: the `law_errors` of the hyperelastic law.
        law_in_range: the `law_errors` at the states inside the law's range.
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
        """Return `test` of the metrics, in percent. States that were not reached are counted."""
        solved, states = self.reference.solved, self.reference.states
        if not len(states):
            return state_counts(solved)
        inside, best = self.reach <= 1, self.reference.P.least_errors()
        known = np.isfinite(self.estimate)  # far beyond the range there is no estimate
        within_3 = percent_within_3(self.estimate[known], self.estimated[known], _ROUND_OFF)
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
            "estimate_within_3": within_3,
            "outside_range": int((~inside).sum()),
            "eps_P_in_range": 100 * float(self.eps_P[inside].mean()) if inside.any() else None,
            "eps_P_projection_in_range": 100 * float(best[inside].mean()) if inside.any() else None,
            **state_counts(solved),
        }


def score(model: Model, reference: Reference, with_law: bool = True) -> Scores:
    """Compare a model with a reference that was projected on its bases.

    Without its law, a member of a family is scored in the range that all the members share.
    """
    load = reference.solved.load[reference.states]
    true = reference.solved.mean_stress[reference.states]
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
