"""Simulated tests of a family that the whole pipeline has built."""

from dataclasses import replace

import numpy as np

import homogenize
from equino_fit.measurement import relaxation_moduli, standard_test
from equino_fit.problem import Subject
from rve_contracts.family import Family
from tests.comparison import relative_error

AXES = np.eye(3)


def test_the_relaxation_modulus_of_a_cell_is_the_limit_of_its_steps(runs):
    model = homogenize.load(runs("plastic-family").out / "model.h5")
    law, keys = model.family.phases["matrix"]
    family = Family({**model.family.phases, "matrix": (law, keys | {"maxwell": [[2000, 1.0]]})})

    def stress(test):
        return Subject(family, model).simulation([test], fine=True).stress(np.array([0.5, 0.5]))

    def stepped(steps):
        time = np.linspace(0, 2, steps + 1)
        test = standard_test("", "uniaxial", 1 + 1e-5 + 0 * time, time, AXES)
        return stress(replace(test, time=time))[:: steps // 4] / 1e-5

    time = np.linspace(0, 2, 5)
    exact = stress(relaxation_moduli("", "uniaxial", time, time, AXES))
    assert (
        relative_error(2 * stepped(80) - stepped(40), exact) < 2e-4 and exact[0] > 1.5 * exact[-1]
    )
