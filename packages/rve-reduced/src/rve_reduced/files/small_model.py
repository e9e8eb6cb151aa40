"""A model file that one can send: all but the mesh and the local fields."""

import io
import logging
from dataclasses import replace

import h5py
import numpy as np

from rve_contracts.files import hdf5
from rve_mechanics.laws.elastic import contrast
from rve_mechanics.tensors import Floats
from rve_reduced.chart import ChartPolynomial
from rve_reduced.files.model import StoredModel, copy_summary, store_nets
from rve_reduced.nets import Branch, Nets
from rve_reduced.polynomial import Polynomial, monomials
from rve_reduced.sample import Sample

log = logging.getLogger(__name__)
MOST_BYTES = 20e6
_TOLERANCES = (1e-7, 1e-6, 1e-5)
"""What rounding may add to the error estimate, where the file would else be too large."""


def _rms(values: Floats, axis: int | tuple[int, ...] | None = None) -> Floats:
    return np.sqrt(np.mean(values**2, axis=axis)) + 1e-100


def _rounded(values: Floats, step: Floats) -> Floats:
    """To a power of two within `step`. The bits below it are zero, and compress away."""
    unit = 2.0 ** np.floor(np.log2(step))
    return np.rint(values / unit) * unit + 0.0


def _rounded_field(
    net: Branch, modes: Floats, strain: Floats, tolerance: float
) -> tuple[Branch, Floats]:
    """A net and its modes (q, 3, 3, r), with the field at these strains kept to the tolerance.

    A mode with a small coefficient needs few digits, and so does a small term of a polynomial.
    """
    if not modes.size:
        return net, modes
    if isinstance(net, ChartPolynomial):
        rounded, modes = _rounded_field(
            net.polynomial, modes, net.chart.of_green(strain), tolerance
        )
        assert isinstance(rounded, Polynomial)
        return replace(net, polynomial=rounded), modes
    coefficients = net(strain)
    allowed = tolerance * _rms(modes.reshape(-1, modes.shape[3]) @ coefficients.T)
    if isinstance(net, Polynomial):
        parts = _rms(monomials(net.degree)(strain), 0)[:, None] * _rms(modes, (0, 1, 2))
        step = allowed / parts / np.sqrt(parts.size / 12)
        net = replace(net, coefficients=_rounded(net.coefficients, step))
    return net, _rounded(modes, allowed / _rms(coefficients, 0) / np.sqrt(modes.shape[3] / 12))


def _rounded_carried(check: Sample, tolerance: float) -> Floats | None:
    """Each carried strain to this fraction of itself, or a little more."""
    if check.carried is None:
        return None
    return _rounded(check.carried, 10 * tolerance * np.abs(check.carried) + 1e-100)


def _rounded_estimate(model: StoredModel, tolerance: float) -> tuple[Nets, Sample]:
    """Round what only the error estimate uses. The mean stress gets an exact net of its own."""
    nets, check = model.nets, model.check
    strain = nets.strain(model.training.survey)
    # A stiff phase magnifies an error of ũ, unless its strains are carried.
    stiff = 10.0 if any(model.mixed) else contrast(model.materials.values())
    of_u, gradient = _rounded_field(nets.fluctuation, check.gradient, strain, tolerance / stiff)
    of_P, stress = _rounded_field(nets.stress, check.stress, strain, tolerance)
    return (
        replace(nets, fluctuation=of_u, stress=of_P, mean_stress=model.mean_net),
        replace(
            check, gradient=gradient, stress=stress, carried=_rounded_carried(check, tolerance)
        ),
    )


def _content(model: StoredModel, nets: Nets, check: Sample) -> bytes:
    with io.BytesIO() as buffer:
        with model.open() as source, h5py.File(buffer, "w") as file:
            copy_summary(source, file)
            for name, values in vars(model.training).items():
                if values is not None:
                    hdf5.put(file, f"training/{name}", values)
            store_nets(file.create_group("nets"), nets, compress=True)
            for name, values in check.arrays().items():
                hdf5.put(file, f"check/{name}", values, compress=True)
            model.label_small(source, file)
        return buffer.getvalue()


def small_model(model: StoredModel) -> bytes:
    """The content of the file. Stress, tangent and energy are the model's, bit for bit.

    So is the error estimate, unless the file would then exceed MOST_BYTES.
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
