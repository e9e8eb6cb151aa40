"""The speed of evaluation, beside a closed-form law and beside torch; and true FE²."""

import subprocess
import sys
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
from rve_mechanics.reduced.perceptron import Perceptron
from rve_mechanics.tensors import MANDEL, Floats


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
    return best_of(lambda: timeit.timeit(function, number=calls), 0.5) / calls


def speed(default: Path, paper: Path) -> None:
    model, net = homogenize.load(default, "ignore"), homogenize.load(paper).net
    assert isinstance(net, Perceptron)
    for count in (1, 1000, 1_000_000):
        F = np.eye(3) + np.random.default_rng(0).uniform(-0.1, 0.1, (count, 3, 3))
        rivals: dict[str, Callable[[], object]] = {
            "hyperelastic law": partial(model.hyperelastic().stress_and_tangent, F),
            "modal stress": partial(model.stress_and_tangent, F),
            "FElupe's NeoHookeCompressible": partial(
                _closed_form, F.transpose(1, 2, 0)[:, :, None].copy()
            ),
            "torch autograd of the 2×64 net": partial(_autograd, net, F),
        }
        times = [1e6 * _per_call(function, count) / count for function in rivals.values()]
        for k, name in enumerate(rivals):
            show(
                f"{count:,} states, each: {name}", times[k], "µs", most=50 * (count == 1 and k < 2)
            )
        show("  the hyperelastic law over FElupe's", times[0] / times[2], most=4 * (count > 1000))
    show("the local fields of one state", 1e3 * best_of(partial(model.fields, F[0])), "ms")
    start = [sys.executable, "-c", f"import homogenize; model = homogenize.load({str(default)!r})"]
    show(
        "start Python, import homogenize and load",
        best_of(lambda: subprocess.run(start, check=True)),
        "s",
        most=1,
    )
    first = [*start[:2], start[2] + "; model.stress([[1, 0, 0], [0, 1, 0], [0, 0, 1]])"]
    show("  and the first answer", best_of(lambda: subprocess.run(first, check=True)), "s")


def two_scales(model: Path) -> None:
    found = compare(homogenize.load(model), rings=1, sectors=2, to=0.15)
    show("a plate of 16 points against FE²: displacements", 100 * found.displacement, "%", most=0.1)
    show("  reaction", 100 * found.reaction, "%", most=0.1)
    show("  FE²", found.fe2_seconds, "s")
    show("  times faster", found.fe2_seconds / found.model_seconds)
