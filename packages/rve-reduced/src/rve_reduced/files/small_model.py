"""A modal model's file without the mesh and the local fields, which is small enough to send."""

import logging
from dataclasses import replace

import numpy as np

from rve_contracts.model_kinds import MODAL
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.tensors import Floats
from rve_reduced.chart import ChartPolynomial
from rve_reduced.files.model import SUMMARY, StoredModel
from rve_reduced.files.nets import nets_entries
from rve_reduced.nets import Branch, Nets
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.sample import Sample

log = logging.getLogger(__name__)
MOST_BYTES = 20e6
_TOLERANCES = (1e-7, 1e-6, 1e-5)
"""The errors that rounding may add to the error estimate. Each is tried until the file is small."""


def _rms(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    return np.sqrt(np.mean(values**2, axis=axis)) + 1e-100


def _rounded(values: Floats, step: Floats) -> Floats:
    """Round to multiples of a power of two that is at most `step`. The zero bits compress well."""
    unit = 2.0 ** np.floor(np.log2(step))
    return np.rint(values / unit) * unit + 0.0


def _rounded_field(
    net: Branch, modes: Floats, strain: Floats, tolerance: float
) -> tuple[Branch, Floats]:
    """Round a net and its modes (q, 3, 3, r), keeping their field to a relative `tolerance`.

    The field is compared at the given strains. A mode with a small coefficient needs few digits,
    and so does a small term of a polynomial.
    """
    if not modes.size:
        return net, modes
    if isinstance(net, ChartPolynomial):
        coordinates = net.chart.of_green(strain)
        rounded, modes = _rounded_field(net.polynomial, modes, coordinates, tolerance)
        assert isinstance(rounded, Polynomial)
        return replace(net, polynomial=rounded), modes
    coefficients = net(strain)
    allowed = tolerance * _rms(modes.reshape(-1, modes.shape[3]) @ coefficients.T)
    if isinstance(net, Polynomial):
        parts = _rms(monomials(net.degree)(strain), 0)[:, None] * _rms(modes, (0, 1, 2))
        step = allowed / parts / np.sqrt(parts.size / 12)
        net = replace(net, coefficients=_rounded(net.coefficients, step))
    return net, _rounded(modes, allowed / _rms(coefficients, 0) / np.sqrt(modes.shape[3] / 12))


def _rounded_estimate(model: StoredModel, tolerance: float) -> tuple[Nets, Sample]:
    """Round the data that only the error estimate uses. The mean stress gets its own exact net."""
    nets, check = model.nets, model.check
    strain = nets.strain(model.training.survey)
    # A stiff phase magnifies an error of ũ, unless it has assumed strains.
    stiff = 10.0 if any(model.mixed) else contrast(model.materials.values())
    of_u, gradient = _rounded_field(nets.fluctuation, check.gradient, strain, tolerance / stiff)
    of_P, stress = _rounded_field(nets.stress, check.stress, strain, tolerance)
    if (carried := check.carried) is not None:
        carried = _rounded(carried, 10 * tolerance * np.abs(carried) + 1e-100)
    nets = replace(nets, fluctuation=of_u, stress=of_P, mean_stress=model.mean_net)
    return nets, replace(check, gradient=gradient, stress=stress, carried=carried)


def _content(model: StoredModel, nets: Nets, check: Sample) -> bytes:
    entries = {"nets": nets_entries(nets), "check": check, "training": model.training}
    return model.small_copy(SUMMARY, entries | {"kind": MODAL}, compress=True)


def small_model(model: StoredModel) -> bytes:
    """Return the content of a small copy of a model file.

    The copy gives the model's stress, tangent and energy bit for bit. It gives the same error
    estimate too, unless the file would then be larger than `MOST_BYTES`.
    """
    content = _content(model, model.nets, model.check)
    for tolerance in _TOLERANCES:
        if len(content) > MOST_BYTES:
            content = _content(model, *_rounded_estimate(model, tolerance))
    if len(content) > MOST_BYTES:
        log.warning(
            "The small model has %.0f MB. Train with fewer model.modes to stay within %.0f MB.",
            len(content) / 1e6, MOST_BYTES / 1e6,
        )  # fmt: skip
    return content
