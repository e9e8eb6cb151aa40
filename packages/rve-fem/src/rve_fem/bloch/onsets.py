"""Describe the onset of buckling at a state that is about to buckle: its mode and its plane.

The plane is tangent to the limit of stability, in the space of the Hencky strain e = log U.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_sylvester

from rve_contracts.cell import long_wave
from rve_contracts.files.onset import Kind, Onset
from rve_fem.assembly.system import System
from rve_fem.linear.protocols import LinearSolver
from rve_fem.problem import State
from rve_mechanics.acoustic import weakest_band
from rve_mechanics.mixed import cofactors
from rve_mechanics.tensors import Floats, log_strain, stretch_of

_STEP = 1e-6  # of the finite differences, in log U
INVERSE_ITERATIONS = 12
_NEAR = 0.1
"""A mode is about to buckle if this share more of the strain would use up its stiffness."""
_USABLE = 0.85
"""Near a snap-through the fields change too quickly to fit, so the plane lies 15 % before it."""
_EXCITED = 0.1
"""At a snap-through, the mode and the cell's response to its load have at least this cosine."""


def _stiffness(system: System, state: State, strain: Floats, H: Any) -> float:
    """Return q = ⟨H* : A : H⟩ for a mode with the gradient H, at a `strain` near the state's."""
    composite, U, flat = system.composite, stretch_of(strain), H.reshape(-1, 9)
    fields = system.fields(replace(state.held, load=U), state.x + state.rate(U - state.load))
    q = composite.mean(np.vecdot(flat, (fields.A.reshape(-1, 9, 9) @ flat[..., None])[..., 0]).real)
    if mixed := composite.mixed_elements:
        rates = mixed.means(np.einsum("miJ,miJ->m", cofactors(fields.F), H))
        volumes = mixed.quadrature.element_volumes[mixed.elements] / composite.cell.volume
        q += volumes * mixed.evaluate("stiffness", fields.dilatation) @ np.abs(rates) ** 2
    return float(q)


def onset_at(system: System, state: State, kind: Kind, wave: Floats, mode: Any, H: Any) -> Onset:
    """Return the onset of a `mode` (n, 3) with the gradient H (m, 3, 3) and the `wave` vector.

    The limit is where the mode's stiffness q is zero. It is normal to g = ∂q/∂e, so the plane
    n · e = 1 has n = −g / |g · e|. The normal is NaN if the mode is not about to buckle.
    """
    strain = log_strain(state.load)
    ahead = [_stiffness(system, state, strain + step, H) for step in _STEP * np.eye(6)]
    behind = [_stiffness(system, state, strain - step, H) for step in _STEP * np.eye(6)]
    gradient = np.subtract(ahead, behind) / (2 * _STEP)
    left = _stiffness(system, state, strain, H) if kind == "cell" else 0.0
    near = left < _NEAR * np.linalg.norm(gradient) * np.linalg.norm(strain)
    normal = -gradient / abs(gradient @ strain) if near else np.full(6, np.nan)
    return Onset(kind, state.load, wave, mode / np.abs(mode).max(), normal)


def long_onset(system: System, state: State) -> Onset:
    """Return the onset of a long wave, at a state whose Ā is about to lose ellipticity.

    The wave is a band with the slip m and the normal N. Its mean gradient m ⊗ N is split into a
    symmetric part and a spin W U. The sensitivities give the cell's response to the first, and the
    response to the second is W ũ.
    """
    m, N = weakest_band(state.mean_tangent)
    band, U = np.outer(m, N), state.load
    W = solve_sylvester(U, U, band - band.T)
    chi = system.fluctuation(state.rate(band - W @ U)) + system.fluctuation(state.x) @ W.T
    H = band + system.composite.quadrature.gradient(chi)
    return onset_at(system, state, "long", *long_wave(system.composite.cell, m, N, chi), H)


def cell_onset(system: System, solver: LinearSolver, state: State) -> Onset | None:
    """Return the onset of the softest periodic mode, or None if it is not about to buckle.

    The `solver` must hold the tangent of the `state`. Inverse iteration finds the mode.
    """
    x = np.random.default_rng(0).normal(size=system.size)
    for _ in range(INVERSE_ITERATIONS):
        force = np.pad(system.residual(system.gradient(x)), (0, system.unknowns - system.size))
        x = solver.approximate(force / np.abs(force).max())
    H = system.gradient(x)
    onset = onset_at(system, state, "cell", np.zeros(3), system.fluctuation(x), H)
    if not np.isfinite(onset.normal).all():
        return None

    def product(a: Floats, b: Floats) -> Floats:
        return system.composite.mean(np.einsum("miJ,miJ->m", a, b))

    # At a bifurcation the load does not excite the mode, and the fields stay smooth.
    response = system.gradient(onset.normal @ state.sensitivity)
    cosine = product(H, response) / np.sqrt(product(H, H) * product(response, response) + 1e-300)
    return replace(onset, normal=onset.normal / _USABLE) if abs(cosine) > _EXCITED else onset
