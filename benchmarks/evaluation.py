"""The speed of evaluation, beside a closed-form law and beside torch; and true FE²."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import felupe
import numpy as np
import torch

import homogenize
from benchmarks.fe2 import compare
from benchmarks.timing import show
from rve_contracts.frontend.timing import best_of
from rve_mechanics.tensors import MANDEL, Floats, log_strain
from rve_reduced.perceptron import Perceptron

_COUNTS = 1, 1000, 1_000_000


def _autograd(net: Perceptron, F: Floats) -> None:
    """The net's stress at Ē and its derivative by nine backward passes, with no rotation."""
    layers = [
        (torch.tensor(W), torch.tensor(b)) for W, b in zip(net.weights, net.biases, strict=True)
    ]
    for chunk in torch.from_numpy(F).split(4096):
        chunk.requires_grad_()
        x = (chunk.mT @ chunk - torch.eye(3)).flatten(1) @ torch.tensor(MANDEL).flatten(1).T / 2
        for k, (W, b) in enumerate(layers):
            x = (torch.nn.functional.silu(x) if k else x) @ W + b
        for column in x.T:
            torch.autograd.grad(column.sum(), chunk, retain_graph=True)


def _closed_form(F: Floats) -> object:
    law = felupe.NeoHookeCompressible(mu=1.0, lmbda=2.0)
    return law.gradient([F, None]), law.hessian([F, None])


def _per_call(function: Callable[[], object], count: int) -> float:
    calls = max(1, 1000 // count)
    return best_of(lambda: timeit.timeit(function, number=calls), 1.0) / calls


def _states(count: int) -> Floats:
    return np.eye(3) + np.random.default_rng(0).uniform(-0.1, 0.1, (count, 3, 3))


def _show_each(name: str, function: Callable[[], object], count: int, most: float = 0) -> float:
    microseconds = 1e6 * _per_call(function, count) / count
    show(f"{count:,} states, each: {name}", microseconds, "µs", most=most)
    return microseconds


def _first_answer(model: Path, call: str) -> tuple[float, str]:
    """The seconds of a new process on a machine that has compiled nothing, and what it says."""
    code = f"import homogenize, numpy; model = homogenize.load({str(model)!r}); F = numpy.eye(3)"
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), empty)
        start, line = time.perf_counter(), [sys.executable, "-c", f"{code}; {call}"]
        said = subprocess.run(line, env=variables, check=True, capture_output=True, text=True)
        return time.perf_counter() - start, said.stderr


def speed(default: Path) -> None:
    model = homogenize.Model(default, "ignore")
    law = model.hyperelastic()
    law.stress(_states(200_000))  # so many that the kernels are loaded
    for count in _COUNTS:
        F, one = _states(count), 50 * (count == 1)
        if count == _COUNTS[-1]:
            share = np.mean(law.continuation.gauge(log_strain(F)) > 1)
            title = f"the law, if {share:.0%} of them need its closed form"
            _show_each(title, partial(law.stress_and_tangent, F), count)
        F = np.resize(F[model.reach(F) <= 1], F.shape)
        ours = _show_each("hyperelastic law", partial(law.stress_and_tangent, F), count, one)
        closed_form = partial(_closed_form, F.transpose(1, 2, 0)[:, :, None].copy())
        theirs = _show_each("FElupe's NeoHookeCompressible", closed_form, count)
        _show_each("modal stress", partial(model.stress_and_tangent, F), count, one)
        show("  the hyperelastic law over FElupe's", ours / theirs, most=2 * (count > 1000))
    for call in ("first", "second"):
        show(
            f"the local fields of one state, {call} call",
            timeit.timeit(partial(model.fields, F[0]), number=1),
            "s",
        )
    show("  later calls", best_of(partial(model.fields, F[0])), "s")
    for name, call, most in (
        ("stress and tangent", "model.hyperelastic().stress_and_tangent(F)", 2),
        ("error estimate", "model.error_estimate(F)", 0),
        ("fields", "model.fields(F)", 0),
        ("a million states", "model.hyperelastic().stress(F + numpy.zeros((10**6, 1, 1)))", 0),
    ):
        seconds, said = _first_answer(default, call)
        announced = ", compiling and saying so" * ("Compiling" in said)
        show(f"after installing: {name}{announced}", seconds, "s", most=most)


def autograd(paper: Path) -> None:
    net = homogenize.Model(paper).net
    assert isinstance(net, Perceptron)
    for count in _COUNTS:
        _show_each("torch autograd of the 2×64 net", partial(_autograd, net, _states(count)), count)


def two_scales(model: Path) -> None:
    found = compare(homogenize.Model(model), rings=1, sectors=2, to=0.15)
    show("a plate of 16 points against FE²: displacements", 100 * found.displacement, "%", most=0.1)
    show("  reaction", 100 * found.reaction, "%", most=0.1)
    show("  FE²", found.fe2_seconds, "s")
    show("  times faster", found.fe2_seconds / found.model_seconds)
