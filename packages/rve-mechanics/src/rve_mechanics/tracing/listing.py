"""A traced function as a list of operations on registers, and its back end for NumPy."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
"""All that a back end must provide. `where(a, b, c)` is b if a > 0, and otherwise c."""
_CHUNK = 4000  # states whose registers stay in the cache; a power of two makes transposing slow


def _erf(x: Any) -> Any:
    from scipy.special import erf  # SciPy loads slowly

    return erf(x)


_ON_ARRAYS: tuple[Callable[..., Any], ...] = (
    lambda a, b, c: a * b + c, operator.mul, operator.add, operator.sub, np.divide,
    lambda a, b, c: np.where(a.real > 0, b, c), np.sqrt, np.log, np.exp, _erf, np.sin, np.cos,
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Listing:
    """Straight-line code. The first registers hold the inputs, and the next hold the constants.

    Attributes:
        input_layout: the names and shapes of the inputs.
        output_layout: the names and shapes of the outputs.
        constants: the numbers that the code uses.
        code: (n, 5). Each row has an index into OPERATIONS, the register of the result, and the
            registers of up to three operands, padded with −1. No result overwrites one of its own
            operands, an input or a constant.
        outputs: the registers that hold the results at the end.
        registers: the number of registers.
    """

    input_layout: Layout
    output_layout: Layout
    constants: Floats
    code: Integers
    outputs: Integers
    registers: int

    @property
    def inputs(self) -> int:
        """The number of scalar inputs."""
        return self.input_layout.size

    @cached_property
    def _rows(self) -> list[list[int]]:
        return self.code.tolist()

    def run(self, functions: Sequence[Callable[..., Any]], given: Sequence[Any]) -> list[Any]:
        """Return the outputs, computed with any library of arrays.

        Args:
            functions: one function for each of OPERATIONS.
            given: the inputs, and then the constants.
        """
        held = [*given, *[None] * (self.registers - len(given))]
        for kind, target, a, b, c in self._rows:
            if c >= 0:
                held[target] = functions[kind](held[a], held[b], held[c])
            elif b >= 0:
                held[target] = functions[kind](held[a], held[b])
            else:
                held[target] = functions[kind](held[a])
        return [held[register] for register in self.outputs]

    def on_arrays(self, *inputs: Any) -> list[Any]:
        """Return the outputs, given one number or NumPy array for each scalar input."""
        with np.errstate(all="ignore"):
            return self.run(_ON_ARRAYS, [*inputs, *self.constants])

    def evaluate(self, **inputs: Any) -> dict[str, Any]:
        """Return the outputs `(..., *shape)` by name, given the inputs `(..., *shape)` by name.

        The inputs may be real or complex, and their batch axes are broadcast. What depends only on
        inputs without batch axes is computed on scalars.
        """
        parts = self.input_layout.flattened(inputs)
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        count, dtype = math.prod(batch), np.result_type(*parts, np.float64)
        parts = [_as_rows(part, batch).astype(dtype, copy=False) for part in parts]
        shapes = self.output_layout.shapes
        results = {name: np.empty((count, math.prod(shapes[name])), dtype) for name in shapes}
        for start in range(0, count, _CHUNK):
            rows = slice(start, start + _CHUNK)
            columns = (part[0] if len(part) == 1 else part[rows].T.copy() for part in parts)
            found = self.on_arrays(*(column for part in columns for column in part))
            for name, result in results.items():
                block = np.empty_like(result[rows].T, order="C")
                for row, values in zip(block, found[self.output_layout[name]], strict=True):
                    row[:] = values
                result[rows] = block.T
        return {name: result.reshape(batch + shapes[name]) for name, result in results.items()}

    def __call__(self, rows: Any) -> Any:
        """Return the rows of outputs `(..., outputs)` for rows of inputs `(..., inputs)`."""
        results = self.evaluate(**self.input_layout.split(rows))
        return np.concatenate(self.output_layout.flattened(results), axis=-1)


def _as_rows(part: Any, batch: tuple[int, ...]) -> Any:
    """Return an array `(..., k)` with one row for each state, or just one without batch axes."""
    if part.ndim == 1:
        return part[None]
    return np.broadcast_to(part, batch + part.shape[-1:]).reshape(math.prod(batch), part.shape[-1])


def _computed(results: Sequence[Number]) -> list[Value]:
    """Return the `ancestors` of the results that are not inputs."""
    return [value for value in ancestors(results) if value.operands]


def _distinct(results: Sequence[Number]) -> list[Number]:
    """Return the results with common subexpressions merged, and each operation `simplified`."""
    image: dict[Value, Number] = {}
    seen: dict[Any, Number] = {}
    for value in _computed(results):
        operands = tuple(image.get(operand, operand) for operand in value.operands)
        commutes = value.operation in ("add", "multiply")
        key = value.operation, frozenset(operands) if commutes else operands
        if key not in seen:
            seen[key] = simplified(value.operation, operands)
        image[value] = seen[key]
    return [image.get(result, result) for result in results]


def _fused(results: Sequence[Number]) -> dict[Value, tuple[str, Sequence[Number]]]:
    """Return the operation and the operands of each value that the code computes, in order.

    A product that only one sum uses is merged into that sum.
    """
    values = _computed(results)
    uses = Counter([*results, *(x for value in values for x in value.operands)])
    steps: dict[Value, tuple[str, Sequence[Number]]] = {}
    for value in values:
        steps[value] = value.operation, value.operands
        if value.operation != "add":
            continue
        for term, other in (value.operands, value.operands[::-1]):
            if isinstance(term, Value) and term.operation == "multiply" and uses[term] == 1:
                del steps[term]
                steps[value] = "multiply_add", (*term.operands, other)
                break
    return steps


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
    arguments = np.array([Value("input") for _ in range(inputs.size)])
    outputs = function(**inputs.split(arguments))
    results = [entry for tensor in outputs.values() for entry in np.array(tensor, object).flat]
    # The first pass expands powers into products, and the second merges those.
    results = _distinct(_distinct(results))
    steps = _fused(results)

    read = [*(x for _, operands in steps.values() for x in operands), *results]
    constants = list(dict.fromkeys(float(x) for x in read if not isinstance(x, Value)))
    register = {x: k for k, x in enumerate([*arguments, *constants])}
    fixed = count = len(register)
    reads_left, free, code = Counter(read), list[int](), []
    for value, (operation, operands) in steps.items():
        if not free:
            free, count = [count], count + 1
        register[value] = target = free.pop()
        sources = [register[x] for x in operands]
        code.append([OPERATIONS.index(operation), target, *sources, -1, -1][:5])
        for operand in operands:
            reads_left[operand] -= 1
            if not reads_left[operand] and register[operand] >= fixed:
                free.append(register[operand])
    return Listing(
        inputs,
        Layout(**{name: np.shape(tensor) for name, tensor in outputs.items()}),
        np.array(constants),
        np.array(code, dtype=np.int64).reshape(-1, 5),
        np.array([register[x] for x in results], dtype=np.int64),
        count,
    )


def trace(function: Callable[[list[Value]], Sequence[Number]], inputs: int) -> Listing:
    """Return the listing of a function from a list of `inputs` numbers to a list of numbers.

    The input has the name `x`, and the output has the name `y`.

    >>> listing = trace(lambda x: [x[0] * x[1] + 2], 2)
    >>> len(listing.code), listing.evaluate(x=[3.0, 4.0])
    (1, {'y': array([14.])})
    """
    return trace_named(lambda x: {"y": function(list(x))}, Layout(x=inputs))
