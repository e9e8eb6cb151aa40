"""romkit beside pyMOR and SciPy."""

import numpy as np
import scipy.linalg
from pymor.algorithms.pod import pod
from pymor.core.logger import set_log_levels
from pymor.vectorarrays.numpy import NumpyVectorSpace

import romkit
from benchmarks.timing import show
from rve_contracts.frontend.timing import best_of


def _pod(decades: int) -> None:
    rng = np.random.default_rng(0)
    values = np.logspace(0, -2 * decades, 200)[:, None]
    X = rng.normal(size=(400_000, 200)) @ (values * np.linalg.qr(rng.normal(size=(200, 200)))[0])
    vectors, found = NumpyVectorSpace(len(X)).from_numpy(X), []
    ours = best_of(lambda: found.append(romkit.pod(X, 100).singular_values))
    theirs = best_of(lambda: found.append(pod(vectors, modes=100)[1]), calls=2)
    show(f"100 modes of 400,000 × 200, falling {decades} decades: romkit.pod", ours, "s")
    show("  times faster than pyMOR's pod", theirs / ours, least=1)
    show("  difference of the values", abs(found[0] - found[-1]).max() / found[0][0], most=1e-9)


def decomposition() -> None:
    """pyMOR must orthonormalize again where the values fall steeply, as those of snapshots do."""
    set_log_levels({"pymor": "WARNING"})
    for decades in (0, 2, 5):
        _pod(decades)


def pivots() -> None:
    A = np.random.default_rng(0).normal(size=(342, 100_000))
    found = []
    ours = best_of(lambda: found.append(romkit.pivoted_qr(A, 38).indices))
    theirs = best_of(lambda: found.append(scipy.linalg.qr(A, mode="r", pivoting=True)[1][:38]))
    show("38 pivots of 342 × 100,000: romkit.pivoted_qr", ours, "s")
    show("  times faster than SciPy's pivoted QR", theirs / ours, least=5)
    show("  pivots in common", np.sum(found[0] == found[-1]), least=38)
