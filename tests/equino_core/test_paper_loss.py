"""The loss of the recipe `paper` against its definition, and its training at inverted points."""

import numpy as np
import pytest
import torch

from equino_core.recipes.paper import optimizers
from equino_core.recipes.paper.loss import BatchLoss
from rve_mechanics.tensors import stretch_of
from rve_reduced.files.basis import StoredBasis
from tests.comparison import relative_error

STATES = stretch_of(np.random.default_rng(0).uniform(-0.05, 0.05, (7, 6)))


@pytest.fixture(scope="module")
def basis(stored):
    return StoredBasis(stored / "elastic/basis.h5")


def coefficients(modes, size):
    """Return random coefficients at each state, with which each mode reaches about this size."""
    largest = np.abs(modes).max(axis=(0, 1, 2))
    return size / largest * np.random.default_rng(1).normal(size=(len(STATES), len(largest)))


def batch_loss(basis, a, b):
    loss = BatchLoss(basis.sample, list(basis.materials.values()), STATES)
    return loss(torch.tensor(a, dtype=torch.float32), torch.tensor(b, dtype=torch.float32))


def test_the_loss_and_its_gradients_are_those_of_the_published_formula(basis):
    sample, laws = basis.sample, list(basis.materials.values())
    modulus = min(law.shear_modulus for law in laws)
    a, b = coefficients(sample.gradient, 0.02), coefficients(sample.stress, 0.02 * modulus)
    F = STATES[:, None] + np.einsum("qijr,nr->nqij", sample.gradient, a)
    P, A = np.empty(F.shape), np.empty((*F.shape, 3, 3))
    for phase, law in enumerate(laws):
        own = sample.phase == phase
        P[:, own], A[:, own] = law.stress(F[:, own]), law.tangent(F[:, own])
    residual = (P - np.einsum("qijp,np->nqij", sample.stress, b)) / modulus
    by_stress = 2 * residual / residual.size / modulus

    loss, by_a, by_b = batch_loss(basis, a, b)
    assert loss == pytest.approx(np.mean(residual**2), rel=1e-4)
    by_F = np.einsum("nqij,nqijkl->nqkl", by_stress, A)
    assert relative_error(by_a.numpy(), np.einsum("nqij,qijr->nr", by_F, sample.gradient)) < 1e-4
    assert (
        relative_error(by_b.numpy(), -np.einsum("nqij,qijp->np", by_stress, sample.stress)) < 1e-4
    )


def test_one_inverted_state_makes_the_loss_nan(basis):
    a, b = coefficients(basis.sample.gradient, 0.01), coefficients(basis.sample.stress, 0.0)
    assert np.isfinite(batch_loss(basis, a, b)[0])
    a[3] *= 1000
    assert np.linalg.det(STATES[3] + basis.sample.gradient @ a[3]).min() < 0
    assert np.isnan(batch_loss(basis, a, b)[0])


def test_adam_undoes_steps_that_invert_a_point(basis, monkeypatch):
    monkeypatch.setattr(optimizers, "_LEARNING_RATE", 1e6)
    trainer = optimizers.Trainer(basis, STATES, [8], seed=0)
    start = trainer.loss()[0]
    trainer.adam(3, lambda steps: None)
    assert trainer.loss()[0] == start
