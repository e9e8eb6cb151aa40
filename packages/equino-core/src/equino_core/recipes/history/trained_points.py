"""Train the modes' gradients at the points, as E3C does (Wulfinghoff, arXiv:2501.13631).

With fewer than three points for each mode, no choice of real points integrates well. So a
*reference cell*, a reduced cell with many points, is run along unsolved paths. The gradients at the
few points are then optimized until the reference states are in equilibrium on those points, and
give the reference mean stress. This module needs PyTorch.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from equino_core.recipes.history.keys import POINTS_A_MODE
from equino_core.recipes.history.reduction import Reducer, Reduction
from rve_contracts.errors import ConvergenceError
from rve_contracts.histories import History
from rve_mechanics.tensors import Floats, polar
from rve_mechanics.tracing.listing import Listing
from rve_reduced.cell.assembly import stiffness_ratios
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.listings import point_listing, volume_listing
from rve_reduced.cell.solver import ReducedCell

_ITERATIONS = 200  # of L-BFGS
_MOST_STEPS = 24  # of a path
_ON_TENSORS = (
    lambda a, b, c: torch.addcmul(c, a, b), torch.mul, torch.add, torch.sub, torch.div,
    lambda a, b, c: torch.where(a > 0, b, c),
    torch.sqrt, torch.log, torch.exp, torch.erf, torch.sin, torch.cos,
)  # fmt: skip


@dataclass(frozen=True)
class _ReferenceStates:
    """The solution of the reference cell along n paths of t steps.

    Attributes:
        U: the stretches, (t, n, 3, 3).
        dt: the time steps, (t, n).
        state: the states of the reference cell, (t, n, size).
        P: the mean stresses, (t, n, 3, 3).
    """

    U: Floats
    dt: Floats
    state: Floats
    P: Floats


def _reference_states(reference: ReducedCell, histories: Sequence[History]) -> _ReferenceStates:
    """Solve each path in the same number of steps. A path on which the cell fails is left out."""
    steps = min(max(len(history.F) for history in histories), _MOST_STEPS)
    rows = [np.ceil(np.arange(1, steps + 1) * len(h.F) / steps).astype(int) - 1 for h in histories]
    U = np.array([polar(h.F[some])[1] for h, some in zip(histories, rows, strict=True)])
    dt = np.diff([h.time[some] for h, some in zip(histories, rows, strict=True)], prepend=0.0)
    state, P = np.full((dt.size, reference.layout.size), np.nan), np.full((dt.size, 3, 3), np.nan)
    for places, found in reference.follow(list(U), list(dt)):
        state[places], P[places] = found.state, found.P
    whole = np.isfinite(P.reshape(len(U), -1)).all(axis=1)
    arrays = U, dt, state.reshape(*dt.shape, -1), P.reshape(U.shape)
    return _ReferenceStates(*(array[whole].swapaxes(0, 1) for array in arrays))


def _step(listing: Listing, *inputs: Tensor) -> tuple[Tensor, list[Tensor]]:
    """Run a law's step. Return P and J stacked along a last axis, and the internal variables."""
    found = listing.run(_ON_TENSORS, [*inputs, *torch.from_numpy(listing.constants)])
    P, J, new = (found[listing.output_layout[name]] for name in ("P", "J", "new_state"))
    return torch.stack([*P, *J], dim=-1), new


def _point_results(cell: ReducedCell, F: Tensor, dt: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """Return P (t, n, q, 9) and J (t, n, q), for F (t, n, q, 9) and the pressures p (t, n, q)."""
    parts, sizes = [], cell.layout.sizes
    for phase, law in enumerate((*cell.laws, None)):
        own, listing = torch.from_numpy(cell.tables.phase == phase), point_listing(law, False)
        if not sizes[phase]:  # without internal variables, all steps can be taken at once
            parts.append(_step(listing, *F[:, :, own].unbind(-1), dt[..., None], p[:, :, own])[0])
            continue
        internal, steps = [torch.zeros_like(p[0][:, own])] * sizes[phase], []
        for load, duration, pressure in zip(F[:, :, own], dt[..., None], p[:, :, own], strict=True):
            results, internal = _step(listing, *load.unbind(-1), duration, pressure, *internal)
            steps.append(results)
        parts.append(torch.stack(steps))
    results = torch.cat(parts, dim=2)
    return results[..., :-1], results[..., -1]


def _pressures(cell: ReducedCell, z: Floats) -> Floats:
    """Return the pressures (t, n, q) at the points, from the coefficients z of the dilatation."""
    tables = cell.tables
    slopes = 1 + z @ tables.dilatation.T
    for phase, law in enumerate((*cell.laws, None)):
        theta = slopes[..., tables.phase == phase]
        found = volume_listing(law)(theta.reshape(-1, 1))[:, 1]
        slopes[..., tables.phase == phase] = found.reshape(theta.shape)
    return (slopes * tables.weights) @ tables.dilatation @ tables.pressure.T


def _train_gradients(
    cell: ReducedCell, target: _ReferenceStates, z: Floats, mobility: Floats, bulk: float
) -> ReducedCell:
    """Return the cell with trained gradients, whose integral over each phase is unchanged.

    L-BFGS minimizes the squares of three residuals at the `target` states: the forces on the modes,
    the error of the mean stress, and the error of the volume constraints.

    Args:
        cell: the cell with few points.
        target: the solution of the reference cell.
        z: the reference's dilatations, in the modes of `cell`.
        mobility: the scale of the changes in each phase, (phases,).
        bulk: the bulk modulus of the whole cell.
    """
    tables, tensor = cell.tables, torch.from_numpy
    (q, _, d, k), w = tables.gradient.shape, tensor(tables.weights)
    in_phase = tensor(np.equal.outer(tables.phase, np.unique(tables.phase)).astype(float))
    scale = tensor(np.append(mobility, 0)[tables.phase, None])
    U, dt, wanted = (tensor(x.copy()) for x in (target.U, target.dt, target.P))
    a, p = tensor(target.state[..., cell.layout.coefficients].copy()), tensor(_pressures(cell, z))
    # An error of a mode's volume costs the stress that a pressure or a shear of that size would.
    stiffness = np.minimum(10 * tables.modulus, bulk) * np.ones(tables.pressures)
    stiffness[:1] = bulk
    costs = tensor(stiffness * np.sqrt(tables.weights @ tables.dilatation**2))
    changes = torch.zeros((q, 3 * d * k), dtype=torch.float64, requires_grad=True)

    def gradient() -> Tensor:
        change = scale * changes
        change = change - in_phase @ (in_phase.T * w @ change / (w @ in_phase)[:, None])
        return tensor(tables.gradient) + change.reshape(q, 3, d, k)

    def misfit() -> Tensor:
        G = torch.nn.functional.pad(gradient(), (0, 0, 0, 3 - d)).reshape(q, 9, k)
        F = U.flatten(2)[:, :, None] + torch.einsum("qck,tnk->tnqc", G, a)
        P, J = _point_results(cell, F, dt, p)
        forces = torch.einsum("tnqc,qck->tnk", P, G * w[:, None, None])
        error = torch.einsum("tnqc,q->tnc", P, w).reshape(wanted.shape) - wanted
        excess = ((J - 1) * w @ tensor(tables.pressure) - tensor(z)) * costs
        return (forces**2).sum() + (((error + error.mT) / 2) ** 2).sum() + (excess**2).sum()

    with torch.no_grad():
        start = float(misfit())
    optimizer = torch.optim.LBFGS(
        [changes], max_iter=_ITERATIONS, history_size=100, line_search_fn="strong_wolfe"
    )

    def closure() -> Tensor:
        optimizer.zero_grad()
        (loss := misfit() / start).backward()
        assert changes.grad is not None
        changes.grad.nan_to_num_(0, 0, 0)  # principal axes have no derivative at equal stretches
        return loss.detach().nan_to_num(1e6, 1e6)

    optimizer.step(closure)
    return ReducedCell(replace(tables, gradient=gradient().detach().numpy()), cell.laws)


def _regressed(values: Floats, coefficients: Floats, prior: Floats, scales: Floats) -> Floats:
    """Return modes that give these `values` at the points, by ridge regression to a `prior`."""
    if not len(scales):
        return prior
    normal = coefficients.T @ coefficients + np.diag((0.1 * scales) ** 2)
    residual = values.reshape(len(values), -1) - coefficients @ prior.reshape(-1, len(scales)).T
    return prior + np.linalg.solve(normal, coefficients.T @ residual).T.reshape(prior.shape)


def _refitted(trained: Reduction, reference: Reduction, target: _ReferenceStates) -> FieldFit:
    """Return the fit of the fields for trained points, which are no longer places in the cell.

    The modes at such points are found by regression on the reference's coefficients. The weights
    are scaled so that the error estimate is typically no smaller than the reference's.
    """
    cell, fit = trained.cell, trained.fit
    paths, durations = list(target.U.swapaxes(0, 1)), list(target.dt.T)
    own = [steps for _, steps in cell.follow(paths, durations, local=True)]
    theirs = [steps for _, steps in reference.cell.follow(paths, durations, local=True)]
    if not all(steps.solved.all() for steps in own):
        raise ConvergenceError("the trained cell fails on its own training paths")
    fitted = [reference.fit.coefficients(reference.cell, steps) for steps in theirs]
    b, estimates = zip(*fitted, strict=True)
    values = cell.internal_fields(np.vstack([steps.state for steps in own]))
    wanted = reference.cell.internal_fields(np.vstack([steps.state for steps in theirs]))
    internal = {}
    for name, (modes, scales) in fit.internal.items():
        coefficients = reference.fit.internal_coefficients(name, wanted[name])
        internal[name] = _regressed(values[name], coefficients, modes, scales), scales
    stress = _regressed(np.vstack([x.local for x in own]), np.vstack(b), fit.stress, fit.scales)
    fit = replace(fit, stress=stress, internal=internal)
    found = np.concatenate([fit.coefficients(cell, steps)[1] for steps in own])
    ratio = np.median(np.concatenate(estimates)[found > 0] / found[found > 0])
    return replace(fit, weights=fit.weights * max(ratio, 1) ** 2)


def _to_plain_modes(reduction: Reduction) -> Floats:
    """Return the matrix from z to the coefficients of the mean pressure and of the other modes."""
    cell, tables = reduction.cell, reduction.cell.tables
    compliance = np.array([law.compliance for law in cell.laws])[tables.phase[: cell.points], None]
    plain = compliance * np.column_stack([np.ones(cell.points), reduction.pressure])
    return np.linalg.lstsq(plain[:, : tables.pressures], tables.dilatation[: cell.points])[0]


def with_trained_points(
    reducer: Reducer, untrained: Reduction, paths: Sequence[History], bulk: float
) -> Reduction:
    """Return a cell of the same size whose points are trained on these unsolved `paths`.

    `bulk` is the bulk modulus of the whole cell. If training fails, or does not lower the misfit on
    the solved paths, the `untrained` cell is returned.
    """
    count = untrained.cell.tables.modes
    with suppress(np.linalg.LinAlgError, ConvergenceError):
        reference = reducer.reduce(count, 2 * POINTS_A_MODE * count)
        few = reducer.reduce(count, untrained.cell.points, reference.pressure.shape[1])
        target, layout = _reference_states(reference.cell, paths), reference.cell.layout
        if not target.dt.size or few.cell.tables.pressures != layout.pressures:
            return untrained
        conversion = np.linalg.solve(_to_plain_modes(few), _to_plain_modes(reference))
        z = target.state[..., layout.peak - layout.pressures : layout.peak] @ conversion.T
        ratios = stiffness_ratios(reducer.composite.materials.values())
        mobility = 3 / ratios**0.4  # a stiff phase needs smaller changes
        trained = replace(few, cell=_train_gradients(few.cell, target, z, mobility, bulk))
        if reducer.misfit(trained.cell) < reducer.misfit(untrained.cell):
            return replace(trained, fit=_refitted(trained, reference, target))
    return untrained
