"""The relative error of the law's mean stress, whole and in the parts that large stresses hide."""

from collections.abc import Sequence

import numpy as np

from rve_mechanics.tensors import Floats

MEASURES = {
    "law_stress": "stress of the law",
    "law_deviatoric": "  its deviator",
    "law_shear": "  less the fibres' tension",
}
"""The measures of the error: their keys in the metrics, and their titles in the summary."""


def _without(stress: Floats, directions: Floats) -> Floats:
    """Return the stresses (n, 9), less their projections on the `directions` (n, 9, k)."""
    span = np.linalg.qr(directions)[0]
    return stress - (stress[:, None] @ span @ span.mT)[:, 0]


def _relative(true: Floats, found: Floats, whole: Floats) -> Floats:
    """Return ‖found − true‖ / ‖true‖, leaving out states where `true` is round-off of `whole`."""
    norms = np.linalg.norm(true, axis=1)
    stressed = norms > 1e-9 * np.linalg.norm(whole, axis=1)
    return np.linalg.norm(found - true, axis=1)[stressed] / norms[stressed]


def law_errors(
    F: Floats, true: Floats, found: Floats, stiff_axes: Sequence[int] = ()
) -> dict[str, Floats]:
    """Return the relative errors of the stresses P that are `found` at F, all (n, 3, 3).

    `law_stress` is the error of P. `law_deviatoric` is the error of the Cauchy stress without its
    pressure. `law_shear`, for a cell with `stiff_axes`, also leaves out the tension along those
    axes.
    """
    errors = {"law_stress": _relative(*(P.reshape(-1, 9) for P in (true, found, true)))}
    both = [(P @ F.mT).reshape(-1, 9) for P in (true, found)]  # J cancels in a relative error
    hidden = {"law_deviatoric": [np.broadcast_to(np.eye(3), F.shape)]}
    if stiff_axes:
        fibres = [F[:, :, None, k] * F[:, None, :, k] for k in stiff_axes]
        hidden["law_shear"] = [*hidden["law_deviatoric"], *fibres]
    for name, tensors in hidden.items():
        directions = np.stack(tensors, axis=-1).reshape(len(F), 9, len(tensors))
        of_true, of_found = (_without(stress, directions) for stress in both)
        errors[name] = _relative(of_true, of_found, whole=both[0])
    return errors
