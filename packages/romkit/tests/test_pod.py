import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import romkit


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


@given(st.integers(0, 999), st.integers(1, 40), st.sampled_from([0, 1, 3, 6, 9, 12]), st.data())
@pytest.mark.parametrize("kind", ["none", "diagonal", "sparse"])
def test_values_and_modes_are_right_to_round_off(kind, seed, columns, decades, data):
    weights, root = weights_and_root(kind, 300)
    values = np.logspace(0, -decades, columns)
    X = np.linalg.solve(root, with_spectrum(values, 300, seed))
    rank = data.draw(st.none() | st.integers(1, columns))
    basis = romkit.pod(X, rank, weights=weights)
    modes, rank = root @ basis.modes, rank or columns
    assert np.abs(basis.singular_values - values[:rank]).max() < 1e-14
    assert np.abs(modes.T @ modes - np.eye(rank)).max() < 1e-12
    left_over = np.linalg.norm(root @ X - modes @ (modes.T @ root @ X), 2)
    assert left_over <= np.append(values, 0)[rank] + 1e-13
    assert np.allclose(X @ basis.right_vectors, basis.modes * basis.singular_values, atol=1e-13)


@pytest.mark.parametrize(
    ("criterion", "tolerance", "rank"),
    [("sum", 0.21, 2), ("sum", 0.19, 3), ("energy", 0.06, 2), ("energy", 0.058, 3), ("sum", 0, 4)],
)
def test_truncation_rules(criterion, tolerance, rank):
    X = with_spectrum(np.array([8.0, 4, 2, 1]), 50)  # the tails are 3/15 and 5/85 after two modes
    assert romkit.pod(X, tolerance=tolerance, criterion=criterion).rank == rank


def test_more_modes_than_the_rank_gives_the_rank_and_a_warning():
    X = with_spectrum(np.array([1, 1e-6, 1e-12, 0, 0, 0]), 80)
    with pytest.warns(romkit.RankWarning, match="rank 3"):
        assert romkit.pod(X, 5).modes.shape == (80, 3)
    with pytest.warns(romkit.RankWarning):
        assert romkit.pod(0 * X, 2).modes.shape == (80, 0)


@pytest.mark.parametrize("scale", [1e-170, 1e-20, 1e170])
def test_any_scale_and_wide_matrices(scale):
    values = np.logspace(0, -8, 9)
    basis = romkit.pod(with_spectrum(values, 60).T * scale)
    assert np.abs(basis.singular_values / scale - values).max() < 1e-14


def test_a_dataset_gives_what_its_array_gives(tmp_path):
    X = with_spectrum(np.logspace(0, -10, 12), 100_000)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        streamed = romkit.pod(file.create_dataset("X", data=X), 8)
    assert np.allclose(streamed.modes, romkit.pod(X, 8).modes, atol=1e-10)


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (np.full((5, 2), np.nan), {}),
        (np.ones(5), {}),
        (np.ones((5, 2), complex), {}),
        (np.ones((5, 2)), {"rank": -1}),
        (np.ones((5, 2)), {"tolerance": 2}),
        (np.ones((5, 2)), {"weights": -np.ones(5)}),
        (np.ones((5, 2)), {"weights": np.ones(4)}),
        (np.ones((5, 2)), {"weights": np.tril(np.ones((5, 5)))}),
    ],
)
def test_bad_arguments(X, options):
    with pytest.raises(ValueError, match=r"must|NaN|shape"):
        romkit.pod(X, **options)
