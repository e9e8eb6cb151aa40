import numpy as np
import pytest
import scipy.linalg
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import romkit
from romkit.cli import commands
from tests.comparison import relative_error


@st.composite
def matrices(draw):
    """Random and so free of ties; some are graded, and some outgrow the short list."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    rows, columns = draw(st.integers(1, 25)), draw(st.sampled_from([25, 300, 4000]))
    grading = np.logspace(0, -draw(st.sampled_from([0, 3, 10])), rows)
    return rng.normal(size=(rows, rows)) * grading @ rng.normal(size=(rows, columns))


@given(matrices())
def test_pivots_are_lapacks(A):
    found = romkit.pivoted_qr(A)
    R, order = scipy.linalg.qr(A, mode="r", pivoting=True)
    clear = np.abs(R.diagonal()) > 1e-9 * abs(R[0, 0])
    assert len(set(found.indices)) == len(A)
    assert (found.indices == order[: len(A)])[clear].all()
    assert relative_error(found.diagonal, np.abs(R.diagonal())) < 1e-11
    assert (np.diff(found.diagonal) <= 1e-13 * found.diagonal[0]).all()


@given(st.integers(0, 9999), st.sampled_from([1, 9]), st.integers(1, 12))
def test_points_do_not_change_when_the_basis_is_rotated(seed, components, rank):
    rng = np.random.default_rng(seed)
    modes = np.linalg.qr(rng.normal(size=(1500 * components, rank)))[0].reshape(1500, -1, rank)
    rotation = np.linalg.qr(rng.normal(size=(rank, rank)))[0]
    assert (romkit.qdeim(modes) == romkit.qdeim(modes @ rotation)).all()


@given(st.integers(0, 9999), st.integers(1, 4))
def test_ties_and_deficient_rank_still_give_distinct_greedy_pivots(seed, kinds):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(6, kinds))[:, rng.integers(kinds, size=3000)]
    found = romkit.pivoted_qr(A, 10)
    R = scipy.linalg.qr(A, mode="r", pivoting=True)[0]
    assert len(set(found.indices)) == 10
    assert relative_error(found.diagonal[:6], np.abs(R.diagonal())) < 1e-11


def test_deim_is_gaussian_elimination_with_partial_pivoting():
    modes = np.linalg.qr(np.random.default_rng(1).normal(size=(200, 12)))[0]
    order = scipy.linalg.lu(modes, p_indices=True)[0].argsort()
    assert (romkit.deim(modes) == order[:12]).all()


@given(st.integers(0, 9999), st.sampled_from([(200,), (70, 3)]), st.booleans())
@pytest.mark.parametrize("select", [romkit.qdeim, romkit.deim, romkit.oversample])
def test_the_error_constant_is_the_norm_of_the_interpolation(select, seed, shape, weighted):
    rng = np.random.default_rng(seed)
    modes, size = rng.normal(size=(*shape, 6)), int(np.prod(shape))
    weights = rng.uniform(0.1, 2, shape[0]) if weighted else None
    interpolant = romkit.Interpolant(modes, select(modes), weights)
    assert relative_error(interpolant(modes[interpolant.points]), modes) < 1e-10
    operator = interpolant(np.eye(size).reshape(*shape, size)[interpolant.points])
    roots = np.sqrt(weights).repeat(size // shape[0]) if weighted else np.ones(size)
    norm = np.linalg.norm(roots[:, None] * operator.reshape(size, size) / roots, 2)
    assert interpolant.error_constant == pytest.approx(norm)


def test_oversampling_lowers_the_error_constant_more_than_chance():
    x, rng = np.linspace(0, 1, 3000)[:, None], np.random.default_rng(0)
    modes = romkit.pod(np.exp(-x * np.linspace(1, 90, 80)) * np.sin(20 * x), 10).modes
    first, more = romkit.qdeim(modes), romkit.oversample(modes, 30)
    by_chance = np.union1d(first, rng.choice(3000, 20))
    plain, lucky, greedy = (
        romkit.Interpolant(modes, rows).error_constant for rows in (first, by_chance, more)
    )
    assert (more[:10] == first).all()
    assert greedy < lucky < plain


@pytest.mark.parametrize("points", [[0, 1], [0, 1, 1], [0, 1, 9], [0.0, 1.0, 2.0], [0, 1, 4]])
def test_points_that_do_not_determine_the_modes_are_refused(points):
    with pytest.raises(ValueError, match="points"):
        romkit.Interpolant(np.eye(5, 3), points)


def test_cubature_integrates_polynomials_with_few_positive_weights():
    x, weights = np.polynomial.legendre.leggauss(300)
    powers = x[:, None] ** np.arange(10)
    exact = (1 + (-1) ** np.arange(10)) / np.arange(1, 11)
    rule, short = (romkit.cubature(powers[:, 1:], weights, count) for count in (None, 5))
    assert len(rule.points) <= 10
    assert (rule.weights > 0).all()
    assert relative_error(rule.weights @ powers[rule.points], exact) < 1e-11
    errors = np.abs(short.weights @ powers[short.points] - exact)
    assert len(short.points) == 5
    assert 0 < (errors / np.sqrt(2 * weights @ powers**2)).max() <= short.error


@pytest.mark.parametrize("method", ["exact", "randomized", "incremental"])
def test_the_command_chains_pod_and_points(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = np.random.default_rng(2).normal(size=(90, 7))
    np.save("x.npy", X)
    run = CliRunner().invoke
    assert run(commands, f"pod x.npy --rank 4 --method {method} -o b.h5").exit_code == 0
    printed = run(commands, "points b.h5 --block 9").stdout.split()
    assert (
        list(map(int, printed)) == romkit.qdeim(romkit.pod(X, 4).modes.reshape(10, 9, 4)).tolist()
    )


@pytest.mark.parametrize("line", ["pod absent.npy -o b.h5", "pod x.npy -o x.npy", "points t.txt"])
def test_the_command_refuses_bad_input(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", np.eye(3))
    (tmp_path / "t.txt").write_text("1 2 3")
    result = CliRunner().invoke(commands, line)
    assert result.exit_code == 2
    assert line.split()[1] in result.stderr
