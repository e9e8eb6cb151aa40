"""Standard tests of a family's members, none of which trains a law for them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from homogenize.analysis.curves import Curve, prescribed
from homogenize.analysis.member_tests import interpolation_nodes
from homogenize.analysis.mixed_control import Controls
from homogenize.families.family import FamilyModel
from homogenize.models.cell_model import CellModel
from rve_contracts.errors import InputError, NoEquilibrium
from rve_mechanics.tensors import Floats

_ELASTIC_NODES = 6


def curves_of_members(
    model: CellModel, members: Sequence[Mapping[str, float]], like: Curve
) -> Floats:
    """Return the nominal stress (members, n) of several members of a family in the same test.

    Args:
        model: the model of a family.
        members: for each member, the values of its constants by their names.
        like: a uniaxial or a shear test with n states, whose strains, axes and time are taken.
            Each member has its own lateral strains.

    Returns:
        A row for each member. It holds NaN if that member finds no equilibrium.

    Raises:
        InputError: if the model is not a family, or a member's values are not valid.

    >>> model = homogenize.load("model.h5")
    >>> curves_of_members(model, [{"fibre.E": 3}], homogenize.curve(model, {"F11": 1.01}))
    Traceback (most recent call last):
    rve_contracts.errors.InputError: model.h5: is a model of one material...
    """
    if not isinstance(model, FamilyModel):
        raise InputError(f"{model.path.name}: is a model of one material. Take `curve` for it.")
    amounts, shear = like.F[:, *like.driven], like.driven != (0, 0)
    stresses = np.full((len(members), len(amounts)), np.nan)
    dt, interpolation = 1.0 if like.time is None else np.diff(like.time, prepend=0.0), None
    if not model.family.has_history:
        dt = 0.0
        amounts, interpolation = interpolation_nodes(amounts, _ELASTIC_NODES, shear)
    F, free = prescribed("shear" if shear else "uniaxial", amounts)
    tests = model.member_tests(model.family, [Controls.of(F, free, like.axes, dt)])
    for row, member in zip(stresses, members, strict=True):
        with suppress(NoEquilibrium):
            stress = tests.solve(model.family.ordered(member))[1][:, int(shear)]
            row[:] = stress if interpolation is None else interpolation @ stress
    return stresses
