"""The error estimate: the residual of the material law at points that are not in the loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rve_mechanics.laws.elastic import ElasticLaw, PhaseLaw
from rve_mechanics.tensors import Floats, thin_svd
from rve_reduced.assumed_strains import COUNT, assumed_phases
from rve_reduced.sample import Sample

_STIFF = 6.0
"""A field of ũ is stiff if it causes this many times the stress of shear in the softest phase."""
_CHUNK = 40_000  # points times states


def _with_rows(phases: Sequence[Any], sample: Sample) -> list[tuple[Any, slice]]:
    """Pair each phase with the slice of its points in the sample."""
    limits = np.searchsorted(sample.phase, np.arange(len(phases) + 1))
    return [(phase, slice(*limits[k : k + 2])) for k, phase in enumerate(phases)]


class Estimator:
    """The estimate of the relative error of the modal stress field Φ_P b, at the `check` points.

    With the residual r = w (∂Ψ/∂F(U + ∇Φᵤ a) − Φ_P b), the estimate is

        √(‖r‖² − ‖Sᵀr‖²) / ‖w Φ_P b‖.

    The residual also holds the error of a. A stiff or nearly incompressible phase magnifies that
    error, although it does not affect Φ_P b. So the stresses that such stiff fields of ũ cause at
    the identity, which S spans, are left out. In soft fields, the errors of a and b are alike.
    """

    def __init__(self, check: Sample, materials: Sequence[ElasticLaw]) -> None:
        self._points, self._weights = len(check.points), check.weights[:, None, None]
        self._phases = _with_rows(materials, check)
        rows, r = 9 * self._points, check.gradient.shape[-1]
        self._gradient = check.gradient.reshape(rows, r)
        self._stress = (self._weights[..., None] * check.stress).reshape(rows, -1)
        at_rest = np.array([m.tangent(np.eye(3)).reshape(9, 9) for m in materials])[check.phase]
        softest = min(m.shear_modulus for m in materials)
        strains = (self._weights[..., None] * check.gradient).reshape(rows, r)
        strains = thin_svd(strains, 1e-8)[0]
        stresses = at_rest @ strains.reshape(self._points, 9, strains.shape[1])
        span, stiffness, _ = thin_svd(stresses.reshape(strains.shape) / (2 * softest), 0.0)
        stiff = stiffness > _STIFF
        self._span = span[:, stiff] * np.sqrt(1 - (_STIFF / stiffness[stiff]) ** 4)
        # At the identity both stresses are round-off.
        self._floor = 1e-7 * softest * np.linalg.norm(check.weights)

    def _estimate(self, U: Floats, a: Floats, b: Floats) -> Floats:
        F = (a @ self._gradient.T).reshape(len(U), self._points, 3, 3) + U[:, None]
        direct = np.concatenate([m.stress(F[:, rows]) for m, rows in self._phases], axis=1)
        modal = b @ self._stress.T
        residual = (self._weights * direct).reshape(modal.shape) - modal
        whole, explained, size = (
            np.einsum("ni,ni->n", X, X) for X in (residual, residual @ self._span, modal)
        )
        return np.sqrt(np.maximum(whole - explained, 0)) / np.maximum(np.sqrt(size), self._floor)

    def __call__(self, U: Floats, a: Floats, b: Floats) -> Floats:
        """Return the estimates (n,), for U (n, 3, 3), a (n, r) and b (n, p).

        An estimate is infinite where a law cannot be evaluated.
        """
        estimate, step = np.empty(len(U)), max(1, _CHUNK // self._points)
        with np.errstate(all="ignore"):
            for rows in (slice(k, k + step) for k in range(0, len(U), step)):
                estimate[rows] = self._estimate(U[rows], a[rows], b[rows])
        return np.where(np.isnan(estimate), np.inf, estimate)


class MixedEstimator(Estimator):
    """The error estimate for modes with assumed strains: ‖r‖ / ‖w Φ_P b‖.

    Here r also holds the residuals of the assumed strains. In a thin gap, F may invert although
    the modal stress is accurate. So the residual of a point is capped at that point's stress, or at
    the root mean square stress if that is larger.
    """

    def __init__(self, check: Sample, laws: Sequence[PhaseLaw], ties: Floats | None = None) -> None:
        assert check.carried is not None
        self._ties = ties
        self._points, self._weights = len(check.points), check.weights
        phases = assumed_phases(laws)
        self._phases = _with_rows(phases, check)
        self._gradient, self._stress, self._assumed = (
            modes.reshape(-1, modes.shape[-1])
            for modes in (check.gradient, check.stress, check.carried)
        )
        self._floor = 1e-7 * phases[0].modulus * np.linalg.norm(check.weights)

    def _estimate(self, U: Floats, a: Floats, b: Floats) -> Floats:
        shape = len(U), self._points
        F = (a @ self._gradient.T).reshape(*shape, 3, 3) + U[:, None]
        assumed = (a @ self._assumed.T).reshape(*shape, COUNT)
        modal, squares = (b @ self._stress.T).reshape(*shape, 9), np.empty(shape)
        for phase, rows in self._phases:
            P, of_strains = phase.stress_and_residuals(
                F[:, rows].reshape(-1, 3, 3), assumed[:, rows].reshape(-1, COUNT)
            )
            residual = np.hstack([P.reshape(-1, 9) - modal[:, rows].reshape(-1, 9), of_strains])
            squares[:, rows] = np.vecdot(residual, residual).reshape(len(U), -1)
        if self._ties is not None:
            squares += (a @ self._ties.T) ** 2
        stresses, volumes = np.vecdot(modal, modal), self._weights**2
        most = np.maximum(stresses, stresses @ volumes[:, None] / volumes.sum())
        error, size = (np.sqrt(x @ volumes) for x in (np.fmin(squares, most), stresses))
        return error / np.maximum(size, self._floor)


def estimator_for(check: Sample, laws: Sequence[PhaseLaw], ties: Floats | None = None) -> Estimator:
    """Return the estimator that suits the `check` sample.

    `ties` (q, r) are the residuals of the assumed pressures, from `rve_reduced.pressures.for_laws`.
    """
    if check.carried is not None:
        return MixedEstimator(check, laws, ties)
    return Estimator(check, [law.pointwise for law in laws])
