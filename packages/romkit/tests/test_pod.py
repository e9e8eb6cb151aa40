import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import romkit
from tests.comparison import relative_error

METHODS = [romkit.pod, romkit.randomized_pod, romkit.incremental_pod]


def with_spectrum(values, rows, seed=0):
    rng = np.random.default_rng(seed)
    left = np.linalg.qr(rng.normal(size=(rows, len(values))))[0]
    return left * values @ np.linalg.qr(rng.normal(size=(len(values),) * 2))[0]


def weights_and_root(kind, rows):
    if kind == "none":
        return None, np.eye(rows)
    diagonal = np.linspace(1, 3, rows)
    if kind == "diagonal":
        return diagonal, np.diag(diagonal**0.5)
    W = sparse.diags_array([-0.3, diagonal, -0.3], offsets=[-1, 0, 1], shape=(rows, rows))
    return W, np.linalg.cholesky(W.toarray()).T


def one_by_one(X, rank, weights):
    return romkit.incremental_pod(iter(X.T), rank, weights=weights)


def in_blocks(X, rank, weights):
    return romkit.incremental_pod(np.array_split(X, 3, axis=1), rank, weights=weights)


def sketched(X, rank, weights):
    return romkit.randomized_pod(X, rank or X.shape[1], weights=weights, oversampling=40)


@given(st.integers(0, 999), st.integers(1, 40), st.sampled_from([0, 1, 3, 6, 9, 12]), st.data())
@pytest.mark.parametrize("kind", ["none", "diagonal", "sparse"])
@pytest.mark.parametrize("method", [romkit.pod, one_by_one, in_blocks, sketched])
def test_values_and_modes_are_right_to_round_off(method, kind, seed, columns, decades, data):
    weights, root = weights_and_root(kind, 300)
    values = np.logspace(0, -decades, columns)
    X = np.linalg.solve(root, with_spectrum(values, 300, seed))
    rank = data.draw(st.none() | st.integers(1, columns))
    basis = method(X, rank, weights=weights)
    modes, rank = root @ basis.modes, rank or columns
    assert np.abs(basis.singular_values - values[:rank]).max() < 1e-14
    assert np.abs(modes.T @ modes - np.eye(rank)).max() < 1e-12
    left_over = np.linalg.norm(root @ X - modes @ (modes.T @ root @ X), 2)
    assert left_over <= np.append(values, 0)[rank] + 1e-13
    assert relative_error(X @ basis.right_vectors, basis.modes * basis.singular_values) < 1e-11


@pytest.mark.parametrize(
    ("criterion", "tolerance", "rank"),
    [("sum", 0.21, 2), ("sum", 0.19, 3), ("energy", 0.06, 2), ("energy", 0.058, 3), ("sum", 0, 4)],
)
def test_truncation_rules(criterion, tolerance, rank):
    X = with_spectrum(np.array([8.0, 4, 2, 1]), 50)  # the tails are 3/15 and 5/85 after two modes
    assert romkit.pod(X, tolerance=tolerance, criterion=criterion).rank == rank


@pytest.mark.parametrize("method", METHODS)
def test_a_tolerance_on_the_energy_gives_the_same_rank_by_each_method(method):
    X = with_spectrum(0.8 ** np.arange(150), 400)  # the tail after r modes is 0.64ʳ
    basis = method(X, tolerance=1.1 * 0.64**41)
    assert basis.rank == 41
    assert relative_error(basis.singular_values, 0.8 ** np.arange(41)) < 1e-3


def test_the_spectrum_gives_the_modes():
    X = with_spectrum(np.logspace(0, -12, 20), 90)
    found, basis = romkit.spectrum(X, 6), romkit.pod(X, 6)
    assert relative_error(found.singular_values, basis.singular_values) < 1e-14
    assert (
        relative_error(abs(X @ found.right_vectors / found.singular_values), abs(basis.modes))
        < 1e-9
    )


def test_a_small_sketch_is_near_the_best_basis():
    values = 1 / np.arange(1, 121) ** 2
    X = with_spectrum(values, 500)
    basis = romkit.randomized_pod(X, 10)
    assert relative_error(basis.singular_values, values[:10]) < 1e-5
    assert np.linalg.norm(X - basis.modes @ (basis.modes.T @ X), 2) < 1.001 * values[10]


def test_a_bounded_memory_costs_no_more_than_was_dropped():
    values = 1 / np.arange(1, 201)
    reduction = romkit.IncrementalPOD(5, keep=12)
    reduction.update(with_spectrum(values, 300))
    loss = values[:5] ** 2 - reduction.basis().singular_values ** 2
    assert 0 < loss.min() <= loss.max() <= reduction.dropped**2 < 2 * np.sum(values[12:] ** 2)


def test_results_agree_with_pymors():
    from_pymor = pytest.importorskip("pymor.algorithms.pod").pod
    from pymor.algorithms.ei import deim
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.vectorarrays.numpy import NumpyVectorSpace

    X, W = with_spectrum(np.logspace(0, -5, 30), 300), weights_and_root("sparse", 300)[0].tocsc()
    space = NumpyVectorSpace(300)
    modes, values = from_pymor(space.from_numpy(X), NumpyMatrixOperator(W), modes=12)
    ours = romkit.pod(X, 12, weights=W)
    assert relative_error(ours.singular_values, values) < 1e-9
    assert relative_error(abs(ours.modes.T @ W @ modes.to_numpy()), np.eye(12)) < 1e-8
    assert (romkit.deim(ours.modes) == deim(modes, pod=False)[0]).all()


@pytest.mark.parametrize("method", METHODS)
def test_more_modes_than_the_rank_gives_the_rank_and_a_warning(method):
    X = with_spectrum(np.array([1, 1e-6, 1e-12, 0, 0, 0]), 80)
    with pytest.warns(romkit.RankWarning, match="rank 3"):
        assert method(X, 5).modes.shape == (80, 3)
    with pytest.warns(romkit.RankWarning):
        assert method(0 * X, 2).modes.shape == (80, 0)


@pytest.mark.parametrize("scale", [1e-170, 1e-20, 1e170])
@pytest.mark.parametrize("method", METHODS)
def test_any_scale_and_wide_matrices(method, scale):
    values = np.logspace(0, -8, 9)
    basis = method(with_spectrum(values, 60).T * scale, 9)
    assert np.abs(basis.singular_values / scale - values).max() < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_a_dataset_gives_what_its_array_gives(method, tmp_path):
    X = with_spectrum(np.logspace(0, -10, 12), 100_000)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        streamed = method(file.create_dataset("X", data=X), 8)
    assert relative_error(abs(streamed.modes), abs(romkit.pod(X, 8).modes)) < 1e-7


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (np.full((5, 2), np.nan), {}),
        (np.ones((5, 2, 2)), {}),
        (np.ones((5, 2), complex), {}),
        (np.ones((5, 2)), {"rank": -1}),
        (np.ones((5, 2)), {"tolerance": 2}),
        (np.ones((5, 2)), {"weights": -np.ones(5)}),
        (np.ones((5, 2)), {"weights": np.ones(4)}),
        (np.ones((5, 2)), {"weights": np.tril(np.ones((5, 5)))}),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_bad_arguments(method, X, options):
    with pytest.raises(ValueError, match=r"must|NaN|shape"):
        method(X, **{"rank": 1} | options)
