"""The keys of the default recipe, and the sizes that follow from them."""

import math

from pydantic import Field

from rve_contracts.errors import InputError
from rve_contracts.settings import Settings
from rve_contracts.study import LoadSettings, ModelSettings

DEGREE = 7
FEWEST_MODES, MOST_MODES = 176, 400
_POINTS_A_MODE = 24


class PolynomialKeys(Settings):
    """The keys that the default recipe adds to `[model]`.

    Attributes:
        degree: the degree of the branch nets. If it is left out, a tolerance may raise it.
    """

    degree: int | None = Field(default=None, ge=2, le=8)


def energy_degree(degree: int | None) -> int:
    """Return the degree of the energy polynomial, for the key `model.degree`.

    The stress is the derivative of the energy, so the energy has one degree more than the nets. The
    exception is the default degree of 7, where it also has degree 7. This degree sets the speed of
    the hyperelastic law, so a tolerance never raises it.
    """
    return DEGREE if degree is None or degree == DEGREE else degree + 1


def default_modes(paths: int) -> int:
    """Return the most modes of each basis, for so many paths. Training time grows with its cube."""
    return min(max(FEWEST_MODES, 100 + 8 * paths), MOST_MODES)


def sample_size(settings: ModelSettings, modes: int) -> int:
    """Return the number of points at which the POD and the selector see the snapshots."""
    return _POINTS_A_MODE * max(modes, settings.modes or 0, (settings.points or 0) // 3)


def basis_size(settings: ModelSettings, loads: LoadSettings) -> tuple[int, int]:
    """Return the expected numbers of snapshots and of modes. Each path has twelve sensitivities."""
    snapshots = loads.snapshot_paths * (loads.increments + 12)
    return snapshots, min(settings.modes or default_modes(loads.snapshot_paths), snapshots)


def unsupervised_count(settings: ModelSettings) -> int:
    """Return the number of training paths. Raises InputError if the study asks for too few.

    A path is nearly a ray from the identity, so it determines one term of the polynomial's highest
    degree. From degree 7 on those terms are small, and are left to the ridge of the fit.
    """
    degree = settings.own_keys(PolynomialKeys).degree or DEGREE
    terms = math.comb(degree + 5 if degree < 7 else degree + 4, 5)
    count = settings.unsupervised_paths or max(200, round(3.25 * terms))
    if count < 2 * terms:
        raise InputError(
            f"model.unsupervised_paths is {count}: too few for a polynomial of degree {degree}. "
            f"Take at least {2 * terms}, or lower model.degree."
        )
    return count
