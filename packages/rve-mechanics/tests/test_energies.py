"""Laws from plain energies: their functions, their derivatives, and their data for each point."""

import numpy as np
import pytest
import sympy
from scipy.spatial.transform import Rotation
from sympy.codegen import cfunctions, numpy_nodes

from rve_mechanics.laws.compiled import loaded_kernel
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.laws.volumetric import Volumetric
from tests.comparison import relative_error

STATES = np.eye(3) + np.random.default_rng(0).uniform(-0.25, 0.25, (6, 3, 3))
TURNS = Rotation.random(6, rng=0).as_matrix()
x, k = sympy.Symbol("x", real=True), sympy.Symbol("k", integer=True)
NAMES = {
    (-2.0, 1e-9, 0.4, 30.0): "sin cos tan sec atan sinh cosh tanh sech asinh erf",
    (-0.9, 0.3): "cot csc coth csch acot acsch sinc asin acos atanh erfc",
    (1.2, 40.0): "log acosh acoth asec acsc",
    (0.2, 0.9): "asech",
}
FUNCTIONS = [(getattr(sympy, name)(x), at) for at, names in NAMES.items() for name in names.split()]
FUNCTIONS += [
    (cfunctions.log1p(x), (-0.5, 1e-12, 3.0)),
    (cfunctions.expm1(x), (-800.0, 1e-12, 3.0)),
    (cfunctions.log10(x) + cfunctions.exp2(x) + cfunctions.hypot(x, 2), (0.5,)),
    (numpy_nodes.logaddexp(x, 1), (0.5, 1.0, 900.0)),
    (sympy.tanh(1000 * x) + x**2, (-2.0, 2.0)),
    (sympy.atan2(x, x - 1), (-1.0, 0.5, 2.0)),
    (sympy.Sum(x**k / k, (k, 1, 4)), (0.5,)),
    (sympy.Max(x, 0) ** 2.5 + sympy.Min(x, 1, x**2) ** 3 + abs(x) ** 3, (-1.0, 0.5, 2.0)),
    (sympy.sign(x) * x**2 + sympy.Heaviside(x) * x**3, (-1.0, 0.5)),
    (
        sympy.Piecewise((x**3, (x > 0) & (x < 1)), (x**2, (x < -2) | (x >= 3)), (x**4, True)),
        (-3.0, 0.5, 2.0),
    ),
    (sympy.SingularityFunction(x, 1, 3), (0.5, 2.0)),
    *(
        (sympy.Piecewise((x**3, connective(x > 0, x > 1)), (x**4, True)), (-2.0, 0.5, 2.0))
        for connective in (sympy.Xor, sympy.Implies, sympy.Equivalent)
    ),
]


@pytest.mark.parametrize(("function", "points"), FUNCTIONS, ids=lambda value: str(value)[:12])
def test_an_elementary_function_has_sympys_value_and_derivatives(function, points):
    U, theta = Volumetric(x, function), np.array(points)
    for order, found in enumerate([U.energy(theta), U.pressure(theta), U.stiffness(theta)]):
        exact = function.doit().rewrite(numpy_nodes.logaddexp, sympy.log).diff(x, order)
        expected = [float(exact.subs(x, sympy.Float(point, 40))) for point in points]
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14 if order else 0)


@pytest.mark.parametrize("function", [sympy.LambertW, sympy.erfi])
def test_a_function_that_is_not_elementary_is_named(function):
    with pytest.raises(ValueError, match=f"{function} is not one"):
        ElasticLaw(lambda strain: function(strain.I1)).stress(STATES)


def test_there_is_no_stress_where_no_piece_of_an_energy_applies():
    law = ElasticLaw(lambda strain: sympy.Piecewise((strain.I1, strain.J < 2)))
    inside, outside = law.stress(np.multiply.outer([1, 2], np.eye(3)))
    assert np.array_equal(inside, 2 * np.eye(3))
    assert np.isnan(outside).all()


@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5, 0.1])
def test_an_energy_can_couple_the_stretches(gap):
    def in_stretches(strain):
        a, b, c = strain.stretches
        return (a * b) ** 2 + (b * c) ** 2 + (c * a) ** 2 - 3 - 4 * strain.log(a * b * c)

    in_invariants = ElasticLaw(lambda strain: strain.I2 - 3 - 4 * strain.log(strain.J))
    stretches = [[1, 1 + gap, 1 - gap], [1.3, 1.3 + gap, 0.7], [0.8, 1.5, 0.8 + gap], [1.2] * 3]
    diagonal = np.array([np.diag(row) for row in stretches])
    F = np.concatenate([diagonal, TURNS[0] @ diagonal @ TURNS[1]])
    assert relative_error(ElasticLaw(in_stretches).tangent(F), in_invariants.tangent(F)) < 1e-9


def test_a_law_in_stretches_keeps_its_digits_at_a_tiny_strain():
    hencky = ElasticLaw(lambda strain: sum(strain.log(s) ** 2 for s in strain.stretches))
    H = 1e-13 * np.array([[0, 1, 2], [3, 0, -1], [0.5, 2, 0]])
    assert relative_error(hencky.stress(np.eye(3) + H), H + H.T) < 1e-11
    assert relative_error(hencky.tangent(np.eye(3) + H), hencky.tangent(np.eye(3))) < 1e-11


def fibred(a, b):
    def energy(strain):
        fibres = 2.0 * (strain.along(a) - 1) ** 2 + 0.5 * strain.along(a, b) ** 2
        return 0.7 * strain.I1 + 0.1 * strain.I2 - 1.8 * strain.log(strain.J) + fibres

    return ElasticLaw(energy)


def test_axes_for_each_point_act_like_rotated_directions():
    a, b, dF = np.array([0.6, 0.8, 0]), np.array([0, 0, 1.0]), STATES[::-1]
    law, axes = fibred(a, b), TURNS[:2]
    P, A, _ = law.step(STATES[:2], law.initial_state((2,)), 1.0, axes=axes)
    increments = law.stress_increment(STATES[:2], dF[:2], axes=axes)
    for point, (F, R) in enumerate(zip(STATES, axes, strict=False)):
        rotated = fibred(R @ a, R @ b)
        assert relative_error(P[point], rotated.stress(F)) < 1e-13
        assert relative_error(A[point], rotated.tangent(F)) < 1e-13
        assert relative_error(increments[point], rotated.stress_increment(F, dF[point])) < 1e-13
        assert law.energy(F, axes=R) == pytest.approx(rotated.energy(F), rel=1e-13)
    with pytest.raises(TypeError, match="no input 'axis'"):
        law.stress(STATES, axis=TURNS)


def test_the_compiled_kernels_and_the_formulas_agree_with_the_arrays():
    law = ElasticLaw(lambda strain: 0.5 * strain.I1 - 1.0 * strain.log(strain.J))
    F, dF = np.array([*STATES, -np.eye(3)]), np.array([*TURNS, np.eye(3)])
    fields = [np.ascontiguousarray(X.reshape(-1, 1, 9).T) for X in (F, dF)]
    P, dP = np.empty((2, 9, 1, len(F)))
    arguments = fields[0], np.zeros((9, len(F))), np.ones(1)
    loaded_kernel(law, "stress")(0, 1, P, *arguments)
    loaded_kernel(law, "stress_increment")(0, 1, dP, *arguments, fields[1])
    assert relative_error(P.T.reshape(F.shape)[:-1], law.stress(STATES)) < 1e-13
    assert np.isnan(P[..., -1]).all()  # the inverted point
    assert relative_error(dP.T.reshape(F.shape), law.stress_increment(F, dF)) < 1e-13
    upper = law.tangent(F[0]).reshape(9, 9)[np.triu_indices(9)]
    assert relative_error(law.formula("tangent")(*F[0].flat), upper) < 1e-13
