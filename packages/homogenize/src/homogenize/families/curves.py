"""Standard tests of a family's members, none of which trains a law for them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from equino_fit.measurement import standard_test
from equino_fit.problem import Subject
from homogenize.analysis.curves import Curve
from homogenize.families.family import FamilyModel
from rve_contracts.errors import InputError, NoEquilibrium
from rve_mechanics.tensors import Floats


def curves_of_members(
    model: FamilyModel, members: Sequence[Mapping[str, float]], like: Curve
) -> Floats:
    """The nominal stress (members, n) in a uniaxial or a shear test, at the n strains of a curve.

    The test has that curve's axes and time, and each member its own lateral strains. One that finds
    no equilibrium gets NaN. Raises InputError.

    >>> model = homogenize.load("model.h5")
    >>> curves_of_members(model, [{"fibre.E": 3}], homogenize.curve(model, {"F11": 1.01}))
    Traceback (most recent call last):
    rve_contracts.errors.InputError: model.h5: is a model of one material...
    """
    if not model.parameters:
        raise InputError(f"{model.path.name}: is a model of one material. Take `curve` for it.")
    amounts, kind = like.F[:, *like.driven], "uniaxial" if like.driven == (0, 0) else "shear"
    test = replace(standard_test("", kind, amounts, 0 * amounts, like.axes), time=like.time)
    subject, found = Subject(model.family, model), np.full((len(members), len(amounts)), np.nan)
    simulation = subject.simulation([test], fine=subject.has_history, points=6)
    for row, member in zip(found, members, strict=True):
        with suppress(NoEquilibrium):
            row[:] = simulation.stress(model.family.positions(model.family.ordered(member)))
    return found
