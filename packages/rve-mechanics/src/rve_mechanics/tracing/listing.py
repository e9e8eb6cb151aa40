"""A traced function as a list of operations on registers."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rve_mechanics.tensors import Floats, Integers
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.values import Number, Value, ancestors, simplified

OPERATIONS = (
    "multiply_add", "multiply", "add", "subtract", "divide", "where",
    "sqrt", "log", "exp", "erf", "sin", "cos",
)  # fmt: skip
_CHUNK = 4096  # states whose registers stay in the cache


def _erf(x: Any) -> Any:
    from scipy.special import erf  # SciPy loads slowly

    return erf(x)


_ON_ARRAYS: tuple[Callable[..., Any], ...] = (
    lambda a, b, c: a * b + c, np.multiply, np.add, np.subtract, np.divide,
    lambda a, b, c: np.where(a.real > 0, b, c), np.sqrt, np.log, np.exp, _erf, np.sin, np.cos,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Listing:
    """Straight-line code. The first registers hold the inputs, and the next the `constants`.

    Attributes:
        code: (n, 5), the place in OPERATIONS, the register of the result, and those of up to three
            operands, or −1. No result overwrites its own operand, an input or a constant.
        outputs: the registers that hold the results at the end.
        input_layout, output_layout: the names of the inputs and outputs, from `trace_named`.
    """

    inputs: int
    constants: Floats
    code: Integers
    outputs: Integers
    registers: int
    input_layout: Layout = field(default_factory=Layout)
    output_layout: Layout = field(default_factory=Layout)

    @cached_property
    def _steps(self) -> list[tuple[int, int, list[int]]]:
        rows = self.code.tolist()
        return [(kind, target, [k for k in used if k >= 0]) for kind, target, *used in rows]

    def run(self, functions: Sequence[Callable[..., Any]], given: Sequence[Any]) -> list[Any]:
        """The outputs, from a function for each of OPERATIONS, and the inputs and constants."""
        held = [*given, *[None] * (self.registers - len(given))]
        for kind, target, operands in self._steps:
            held[target] = functions[kind](*[held[k] for k in operands])
        return [held[register] for register in self.outputs]

    def __call__(self, arguments: Any) -> Any:
        """(n, inputs) -> (n, outputs), real or complex."""
        results = np.empty((len(arguments), len(self.outputs)), arguments.dtype)
        for start in range(0, len(arguments), _CHUNK):
            rows = slice(start, start + _CHUNK)
            with np.errstate(all="ignore"):
                found = self.run(_ON_ARRAYS, [*arguments[rows].T.copy(), *self.constants])
            block = np.empty_like(results[rows].T, order="C")
            for row, values in zip(block, found, strict=True):
                row[:] = values
            results[rows] = block.T
        return results

    def evaluate(self, **inputs: Any) -> dict[str, Any]:
        """Return the outputs by name, from the inputs by name. Batch axes are broadcast."""
        rows = self.input_layout.join(**inputs)
        results = self(rows.reshape(-1, self.inputs))
        return self.output_layout.split(results.reshape(*rows.shape[:-1], len(self.outputs)))


def _name(number: Number) -> Any:
    return ("value", number.serial) if isinstance(number, Value) else ("constant", float(number))


def _distinct(results: Sequence[Number]) -> list[Number]:
    """The same results, with nothing computed twice, and nothing that only derivatives need."""
    image: dict[Any, Number] = {}
    seen: dict[Any, Number] = {}
    for value in ancestors(results):
        operands = [image.get(_name(operand), operand) for operand in value.operands]
        names = list(map(_name, operands))
        key = value.operation, *(sorted(names) if value.operation in ("add", "multiply") else names)
        if operands and key not in seen:
            seen[key] = simplified(value.operation, operands)
        image[_name(value)] = seen[key] if operands else value
    return [image.get(_name(result), result) for result in results]


def _fused(results: Sequence[Number]) -> list[tuple[Value, str, Sequence[Number]]]:
    """The steps, with each product that only one sum uses taken into that sum."""
    values = [value for value in ancestors(results) if value.operands]
    uses = Counter(map(_name, [*results, *(x for value in values for x in value.operands)]))
    steps: dict[int, tuple[Value, str, Sequence[Number]]] = {}
    for value in values:
        steps[value.serial] = value, value.operation, value.operands
        if value.operation != "add":
            continue
        for term, other in (value.operands, value.operands[::-1]):
            if isinstance(term, Value) and term.operation == "multiply" and uses[_name(term)] == 1:
                del steps[term.serial]
                steps[value.serial] = value, "multiply_add", (*term.operands, other)
                break
    return list(steps.values())


def _listing(arguments: Sequence[Value], outputs: Sequence[Number]) -> Listing:
    """Return the code that computes the outputs, in as few registers as its order allows."""
    results = _distinct(outputs)
    steps = _fused(results)
    read = [*(x for _, _, operands in steps for x in operands), *results]
    constants = list(dict.fromkeys(float(x) for x in read if not isinstance(x, Value)))
    register = {_name(x): k for k, x in enumerate([*arguments, *constants])}
    fixed = count = len(register)
    left, free, code = Counter(map(_name, read)), list[int](), []
    for value, operation, operands in steps:
        if not free:
            free, count = [count], count + 1
        register[_name(value)] = target = free.pop()
        sources = [register[_name(x)] for x in operands]
        code.append([OPERATIONS.index(operation), target, *sources, -1, -1][:5])
        for name, source in zip(map(_name, operands), sources, strict=True):
            left[name] -= 1
            if not left[name] and source >= fixed:
                free.append(source)
    return Listing(
        len(arguments),
        np.array(constants),
        np.array(code, dtype=np.int64).reshape(-1, 5),
        np.array([register[_name(x)] for x in results], dtype=np.int64),
        count,
    )


def trace(function: Callable[[list[Value]], Sequence[Number]], inputs: int) -> Listing:
    """The listing of a function from so many numbers to a list of numbers.

    >>> listing = trace(lambda x: [x[0] * x[1] + 2], 2)
    >>> len(listing.code), listing(np.array([[3.0, 4.0]]))
    (1, array([[14.]]))
    """
    arguments = [Value("input") for _ in range(inputs)]
    return _listing(arguments, function(arguments))


def trace_named(function: Callable[..., Mapping[str, Any]], inputs: Layout) -> Listing:
    """Return the listing of a function whose inputs and outputs have names.

    Args:
        function: takes each input as a keyword, and returns its outputs by name, in their order.
            A scalar is a `Value`, and a tensor is an array of them.
        inputs: the names and shapes of the inputs.

    >>> listing = trace_named(lambda x, t: {"moved": t * x, "square": x @ x}, Layout(x=2, t=()))
    >>> listing.output_layout.offsets
    {'moved': 0, 'square': 2}
    >>> listing.evaluate(x=[[3.0, 4.0]], t=2.0)
    {'moved': array([[6., 8.]]), 'square': array([25.])}
    """
    arguments = [Value("input") for _ in range(inputs.size)]
    outputs = function(**inputs.split(np.array(arguments, dtype=object)))
    tensors = {name: np.array(tensor, dtype=object) for name, tensor in outputs.items()}
    listing = _listing(arguments, [entry for tensor in tensors.values() for entry in tensor.flat])
    layout = Layout(**{name: tensor.shape for name, tensor in tensors.items()})
    return replace(listing, input_layout=inputs, output_layout=layout)
