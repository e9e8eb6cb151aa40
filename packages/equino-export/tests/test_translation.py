"""Python functions, translated and compiled, against the same functions run by Python."""

import math

import numpy as np
import pytest

from rve_mechanics.tracing.languages import FORTRAN, C
from rve_mechanics.tracing.translation import Translation, UntranslatableError, View
from tests.abaqus import pointers
from tests.comparison import relative_error
from tests.compiled import library

TABLE = np.array([[1.5, -2e-30, 3.0], [4.0, 5.0, -6e20]])
LIMIT = 4


def total(x, count):
    result = 0.0
    for k in range(count - 1, -1, -1):
        result = result * 0.5 + x[k]
    return result


def sample(x, y):
    """Has operators of every precedence, and names that differ only in their case."""
    a, A = x[0], x[1]
    y[0] = a - (A - x[2]) / (a * -A) - -a
    y[1] = (a if a > A else A) * ((LIMIT + 3) // 2) + abs(min(a, -A)) + math.sqrt(max(A, 0.25))
    y[2] = total(TABLE[1, 1:], 2) * 1e-20 + total(TABLE[0], TABLE.shape[1]) + total(x[1:], 2)
    grid = np.empty((2, 3))
    grid[:] = a
    grid[1, :] = A
    y[3] = total(grid[0, 1:], 2) + total(grid[1], 3)
    y[4] = 0.0
    for k in range(9):
        if k == LIMIT or (a > 0 and not (k < 2 or A > 0)):
            break
        y[4] -= k - A
    for j in (2, 0):
        y[4] += j * x[j]


HOSTS = {
    "sample.c": "#include <math.h>\n{declarations}\n{functions}\n"
    "void host_(const double *x, double *y) {{ sample(x, y); }}\n",
    "sample.f": "      RECURSIVE SUBROUTINE HOST(U, V)\n      DOUBLE PRECISION U(*), V(*)\n"
    "{declarations}\n      CALL SAMPLE(U, V)\n      CONTAINS\n{functions}\n      END\n",
}


@pytest.mark.parametrize(("file", "language"), [("sample.c", C), ("sample.f", FORTRAN)])
def test_a_translation_computes_what_python_does(file, language, tmp_path):
    translation = Translation(language, {})
    translation.translate("sample", sample, [View("x"), View("y")])
    (tmp_path / "equino.h").write_text("EQUINO_STACK_BYTES 4096")
    (tmp_path / file).write_text(HOSTS[file].format(**translation.parts()))
    host = library(tmp_path / file, "-O1").host_
    for x in np.random.default_rng(0).normal(size=(20, 3)):
        found, expected = np.zeros((2, 5))
        host(*pointers(x, found))
        sample(x, expected)
        assert relative_error(found, expected) < 1e-14


@pytest.mark.parametrize(
    "body",
    [
        "while x[0] > 0: x[0] -= 1",
        "x[0], x[1] = x[1], x[0]",  # statement by statement, this would not swap them
        "x[0] = 1 / 2",  # which is zero in both languages
        "k = 1; k = 0.5",
        "x[:] = 0.0",  # its length is not known
        "x[0] = x[-1]",
        "x[0] = x[1] ** 2",
        "y = x[:2]",
        "x[0] = sum(x)",
    ],
)
def test_what_has_no_faithful_translation_is_refused(body):
    with pytest.raises(UntranslatableError):
        Translation(C, {}).translate("f", f"def f(x):\n    {body}", [View("x")])
