"""Equilibrium at one load, and the linearization about it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from rve_contracts.tensors import MANDEL, Floats, determinant, polar
from rve_fem.linear import Direct, NotConverged, NotPositive
from rve_fem.system import System

TOLERANCE = 1e-10
"""On the energy norm of the Newton correction, relative to the strain."""
_MOST_ITERATIONS = 120
_MOST_TANGENTS = 8
_SPINS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])


class StepFailure(Exception):
    """A load was not reached from this start. The message says why."""

    limit: Floats
    """The farthest stretch that was reached; set when cutting the step does not help."""


INVERTED = "an element inverts"
UNSTABLE = "the cell becomes unstable (its tangent is not positive definite)"
DIVERGED = "Newton's method does not converge"


@contextmanager
def linear_failures() -> Iterator[None]:
    """Turn a failure of the linear solver into that of the step."""
    try:
        yield
    except NotPositive:
        raise StepFailure(UNSTABLE) from None
    except (NotConverged, np.linalg.LinAlgError):
        raise StepFailure("the linear solver does not converge") from None


@dataclass(frozen=True)
class State:
    """An equilibrium: `x` and its `slopes` (9, size), the derivatives by each entry of the load."""

    load: Floats
    x: Floats
    slopes: Floats
    energy: float
    mean_stress: Floats
    mean_tangent: Floats
    iterations: int

    def rate(self, direction: Floats) -> Floats:
        return direction.ravel() @ self.slopes


def _stress(system: System, load: Floats, x: Floats) -> tuple[Floats, Floats]:
    F = system.deformation(load, x)
    if not determinant(F.reshape(-1, 9).T).min() > 0:
        raise StepFailure(INVERTED)
    P = system.composite.evaluate("stress", F)
    if not np.isfinite(P.sum()):
        raise StepFailure("a phase is strained beyond the limit of its law")
    return F, P


def _correction(solver: Direct, r: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """−H r, where H is the inverse with the BFGS updates of the steps since it was made."""
    q, shares = r.copy(), []
    for s, y in reversed(history):
        shares.append(s @ q / (s @ y))
        q -= shares[-1] * y
    z = solver.roughly(q)
    for (s, y), share in zip(history, reversed(shares), strict=True):
        z += (share - y @ z / (s @ y)) * s
    return -z


def _line_search(
    system: System, load: Floats, x: Floats, r: Floats, step: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Shorten the step until it inverts nothing and does not far overshoot the least energy."""
    failure = StepFailure(DIVERGED)
    for _ in range(6):
        try:
            F, P = _stress(system, load, x + step)
        except StepFailure as error:
            failure, step = error, step / 3
            continue
        after = system.residual(P)
        slope, end = float(r @ step), float(after @ step)
        if end <= -0.8 * slope:
            return step, F, P, after
        step = step * max(0.1, slope / (slope - end))
    raise failure


@linear_failures()
def equilibrate(
    system: System, held: Direct, solver: Direct, load: Floats, x: Floats, slope_error: float
) -> State:
    """Newton's method from x, on the tangent of a nearby state, which `held` has.

    An iteration costs a twentieth of a new factorization, so the old one serves, with BFGS
    updates, for as long as it converges well. New ones go into `solver`, which may be `held`, and
    the last is that of the new state. Raises StepFailure.
    """
    F, P = _stress(system, load, x)
    r = system.residual(P)
    strain = np.linalg.norm(polar(load)[1] - np.eye(3))
    goal = TOLERANCE * strain + 20 * np.finfo(float).eps * system.contrast * np.abs(load).max() ** 2
    history: list[tuple[Floats, Floats]] = []
    errors: list[float] = []
    tangents = 0
    for iteration in range(_MOST_ITERATIONS):
        step = _correction(held, r, history)
        errors.append(abs(float(r @ step)) ** 0.5)
        if errors[-1] <= goal:
            return linearize(system, solver, load, x, F, P, iteration, slope_error)
        if len(errors) > 6 and errors[-1] > max(errors[-6] / 20, 30 * goal):
            if (tangents := tangents + 1) > _MOST_TANGENTS:
                break
            solver.update(system, system.composite.evaluate("tangent", F))
            held, history, errors = solver, [], []
            continue
        step, F, P, after = _line_search(system, load, x, r, step)
        if step @ (after - r) > 0:
            history.append((step, after - r))
        x, r = x + step, after
    raise StepFailure(DIVERGED)


@linear_failures()
def linearize(
    system: System,
    solver: Direct,
    load: Floats,
    x: Floats,
    F: Floats,
    P: Floats,
    iterations: int,
    slope_error: float,
) -> State:
    """The exact Ā and ∂x/∂F̄ at an equilibrium, from six solves. Raises StepFailure if unstable.

    For the stretches dF̄ = R·MANDEL, K χ = −b with b the force of A : dF̄, and
    dF̄ₐ : Ā : dF̄ᵦ = dF̄ₐ : ⟨A⟩ : dF̄ᵦ + bₐ·χᵦ + χₐ·(bᵦ + K χᵦ), whose error is that of χ squared.
    For the spins dF̄ = W F̄, objectivity gives dũ = W ũ and dP̄ = W P̄.
    """
    composite = system.composite
    A = composite.evaluate("tangent", F)
    solver.update(system, A)
    stretches = (polar(load)[0] @ MANDEL).reshape(6, 9)
    pulls = stretches @ A.reshape(-1, 9).T
    b = np.array([system.residual(pull.reshape(-1, 3, 3)) for pull in pulls])
    mean_tangent = composite.mean(A).reshape(9, 9)
    del A, pulls
    chi, defect = solver.solve(-b, slope_error)

    mean_stress = composite.mean(P)
    directions = np.vstack([stretches, (_SPINS @ load).reshape(3, 9)])
    form = np.empty((9, 9))
    form[:6, :6] = stretches @ mean_tangent @ stretches.T
    form[:6, :6] += system.modulus * (b @ chi.T - chi @ defect.T)
    form[:, 6:] = directions @ (_SPINS @ mean_stress).reshape(3, 9).T
    form[6:, :6] = form[:6, 6:].T
    dual = np.linalg.inv(directions)
    slopes = dual @ np.vstack([chi, (x.reshape(-1, 3) @ _SPINS.mT).reshape(3, -1)])
    energy = float(composite.mean(composite.evaluate("energy", F)))
    tangent = (dual @ form @ dual.T).reshape(3, 3, 3, 3)
    return State(load, x, slopes, energy, mean_stress, tangent, iterations)
