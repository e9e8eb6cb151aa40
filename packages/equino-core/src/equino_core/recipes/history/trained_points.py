"""Train the modes' gradients at the points, as E3C does (Wulfinghoff, arXiv:2501.13631).

With fewer than three points a mode, no choice of real points integrates well. So a reduced cell
with many points, the teacher, follows unsolved paths. The few points are then moved in strain space
until the teacher's states are in equilibrium on them, and have its mean stress.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from rve_contracts.histories import History
from rve_mechanics.tensors import Floats, polar
from rve_mechanics.tracing.listing import Listing
from rve_reduced.cell.fields import FieldFit
from rve_reduced.cell.listings import point_listing, volume_listing
from rve_reduced.cell.solver import ReducedCell

ITERATIONS = 200
_MOST_STEPS = 24  # of a path
_ON_TENSORS = (
    lambda a, b, c: torch.addcmul(c, a, b), torch.mul, torch.add, torch.sub, torch.div,
    lambda a, b, c: torch.where(a > 0, b, c),
    torch.sqrt, torch.log, torch.exp, torch.erf, torch.sin, torch.cos,
)  # fmt: skip


@dataclass(frozen=True)
class Lessons:
    """The teacher along n paths of t steps: U (t, n, 3, 3), dt (t, n), its `state` and its P̄."""

    U: Floats
    dt: Floats
    state: Floats
    P: Floats


def lessons(teacher: ReducedCell, histories: Sequence[History]) -> Lessons:
    """Each path is taken at equally many of its rows, and left out if the teacher fails on it."""
    steps = min(max(len(history.F) for history in histories), _MOST_STEPS)
    rows = [np.ceil(np.arange(1, steps + 1) * len(h.F) / steps).astype(int) - 1 for h in histories]
    U = np.array([polar(h.F[some])[1] for h, some in zip(histories, rows, strict=True)])
    dt = np.diff([h.time[some] for h, some in zip(histories, rows, strict=True)], prepend=0.0)
    state, P = np.full((dt.size, teacher.layout.size), np.nan), np.full((dt.size, 3, 3), np.nan)
    for places, found in teacher.follow(list(U), list(dt)):
        state[places], P[places] = found.state, found.P
    whole = np.isfinite(P.reshape(len(U), -1)).all(axis=1)
    arrays = U, dt, state.reshape(*dt.shape, -1), P.reshape(U.shape)
    return Lessons(*(array[whole].swapaxes(0, 1) for array in arrays))


def _run(listing: Listing, inputs: Sequence[Tensor]) -> list[Tensor]:
    return listing.run(_ON_TENSORS, [*inputs, *torch.from_numpy(listing.constants)])


def _point_results(cell: ReducedCell, F: Tensor, dt: Tensor, p: Tensor) -> tuple[Tensor, Tensor]:
    """P (t, n, q, 9) and J (t, n, q), with the internal variables carried along each path."""
    parts, layout = [], cell.layout
    for phase, law in enumerate((*cell.laws, None)):
        own, listing = torch.from_numpy(cell.tables.phase == phase), point_listing(law, False)
        if not layout.sizes[phase]:
            found = _run(listing, [*F[:, :, own].unbind(-1), dt[..., None], p[:, :, own]])
            parts.append(torch.stack([*found[:9], found[63]], dim=-1))
            continue
        internal, steps = [torch.zeros_like(p[0][:, own])] * layout.sizes[phase], []
        for load, duration, pressure in zip(F[:, :, own], dt, p[:, :, own], strict=True):
            found = _run(listing, [*load.unbind(-1), duration[:, None], pressure, *internal])
            internal = found[65:]
            steps.append(torch.stack([*found[:9], found[63]], dim=-1))
        parts.append(torch.stack(steps))
    results = torch.cat(parts, dim=2)
    return results[..., :9], results[..., 9]


def _pressures(cell: ReducedCell, z: Floats) -> Floats:
    """Those at the points (t, n, q), of the coefficients z (t, n, ·)."""
    tables = cell.tables
    slopes = 1 + z @ tables.dilatation.T
    for phase, law in enumerate((*cell.laws, None)):
        theta = slopes[..., tables.phase == phase]
        found = volume_listing(law)(theta.reshape(-1, 1))[:, 1]
        slopes[..., tables.phase == phase] = found.reshape(theta.shape)
    return (slopes * tables.weights) @ tables.dilatation @ tables.pressure.T


def train_points(
    cell: ReducedCell, taught: Lessons, z: Floats, mobility: Floats, bulk: float
) -> ReducedCell:
    """The cell with trained gradients. Their sum over each phase stays as it is.

    `z` are the teacher's pressures in this cell's modes, `mobility` (phases,) scales the changes in
    each phase, and `bulk` is the bulk modulus of the whole cell.
    """
    tables, tensor = cell.tables, torch.from_numpy
    (q, _, d, k), w = tables.gradient.shape, tensor(tables.weights)
    members = tensor(np.equal.outer(tables.phase, np.unique(tables.phase)).astype(float))
    scale = tensor(np.append(mobility, 0)[tables.phase, None])
    U, dt, wanted = (tensor(x.copy()) for x in (taught.U, taught.dt, taught.P))
    a, p = tensor(taught.state[..., 6 : 6 + k].copy()), tensor(_pressures(cell, z))
    # An error of a mode's volume costs the stress that a pressure or a shear of that size would.
    stiffness = np.minimum(10 * tables.modulus, bulk) * np.ones(tables.pressures)
    stiffness[:1] = bulk
    costs = tensor(stiffness * np.sqrt(tables.weights @ tables.dilatation**2))
    changes = torch.zeros((q, 3 * d * k), dtype=torch.float64, requires_grad=True)

    def gradient() -> Tensor:
        change = scale * changes
        change = change - members @ (members.T * w @ change / (w @ members)[:, None])
        return tensor(tables.gradient) + change.reshape(q, 3, d, k)

    def misfit() -> Tensor:
        G = torch.nn.functional.pad(gradient(), (0, 0, 0, 3 - d)).reshape(q, 9, k)
        P, J = _point_results(
            cell, U.flatten(2)[:, :, None] + torch.einsum("qck,tnk->tnqc", G, a), dt, p
        )
        forces = torch.einsum("tnqc,qck->tnk", P, G * w[:, None, None])
        gap = torch.einsum("tnqc,q->tnc", P, w).reshape(wanted.shape) - wanted
        excess = ((J - 1) * w @ tensor(tables.pressure) - tensor(z)) * costs
        return (forces**2).sum() + (((gap + gap.mT) / 2) ** 2).sum() + (excess**2).sum()

    with torch.no_grad():
        start = float(misfit())
    optimizer = torch.optim.LBFGS(
        [changes], max_iter=ITERATIONS, history_size=100, line_search_fn="strong_wolfe"
    )

    def closure() -> Tensor:
        optimizer.zero_grad()
        (loss := misfit() / start).backward()
        assert changes.grad is not None
        changes.grad.nan_to_num_(0, 0, 0)  # that of principal axes, where stretches repeat
        return loss.detach().nan_to_num(1e6, 1e6)

    optimizer.step(closure)
    return ReducedCell(replace(tables, gradient=gradient().detach().numpy()), cell.laws)


def refitted(
    cell: ReducedCell, fit: FieldFit, teacher: ReducedCell, teachers: FieldFit, taught: Lessons
) -> FieldFit:
    """The fit for trained points, which are no longer places in the cell.

    The stress modes there are found by regression on the teacher's coefficients, and the weights
    are scaled so that the estimate is typically the teacher's.
    """
    paths, durations = list(taught.U.swapaxes(0, 1)), list(taught.dt.T)
    b, internal, steps, estimates = [], [], [], []
    of_teacher = teacher.follow(paths, durations, local=True)
    for (rows, own), (_, theirs) in zip(
        cell.follow(paths, durations, True), of_teacher, strict=False
    ):
        if len(rows) < len(paths) or not own.solved.all():
            raise np.linalg.LinAlgError("the trained cell fails on its own lessons")
        coefficients, estimate = teachers.coefficients(teacher, theirs)
        b.append(coefficients)
        steps.append(own)
        internal.append((cell.internal_fields(own.state), teacher.internal_fields(theirs.state)))
        estimates.append(estimate)

    def regressed(values: Floats, coefficients: Floats, prior: Floats, scales: Floats) -> Floats:
        """Least squares, drawn to the modes' own values where the lessons say little."""
        normal = coefficients.T @ coefficients + np.diag((0.1 * scales) ** 2)
        residual = values.reshape(len(values), -1) - coefficients @ prior.reshape(-1, len(scales)).T
        return prior + np.linalg.solve(normal, coefficients.T @ residual).T.reshape(prior.shape)

    named = {}
    for name, (modes, scales) in fit.internal.items():
        values, wanted = (np.vstack([pair[k][name] for pair in internal]) for k in (0, 1))
        coefficients = teachers.internal_coefficients(name, wanted)
        named[name] = (
            regressed(values, coefficients, modes, scales) if len(scales) else modes,
            scales,
        )
    stress = regressed(
        np.vstack([one.local for one in steps]), np.vstack(b), fit.stress, fit.scales
    )
    fit = replace(fit, stress=stress, internal=named)
    found = np.concatenate([fit.coefficients(cell, one)[1] for one in steps])
    ratio = np.median(np.concatenate(estimates)[found > 0] / found[found > 0])
    return replace(fit, weights=fit.weights * max(ratio, 1) ** 2)
