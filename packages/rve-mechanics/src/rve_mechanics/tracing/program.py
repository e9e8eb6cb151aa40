"""Programs: traced arithmetic with loops over tables and with branches.

A *definition* is a generator function `definition(run, *inputs)` that yields its results. It does
all arithmetic in *stages*, which are plain NumPy functions that it hands to `run`. Between the
stages it may only index arrays. The first axis of every array runs over the states.

If `run` is an `Evaluator`, the stages are simply called, so the answer needs no compiler. If it is
a `Recorder`, each stage is traced for one state, and the listings are linked into a `Program`.
`vectorized` compiles a program for many states, and `python_source` prints it for the exports.

>>> def add_squares(rows, total, x):
...     return total + ((x @ rows.T) ** 2).sum(axis=1, keepdims=True)
>>> def definition(run, x):
...     yield run.over("normals", add_squares, run.zeros(x, 1), x)
>>> tables = {"normals": np.array([[1.0, 0], [1, 1]])}
>>> next(definition(Evaluator(tables), np.array([[3.0, 1]])))
array([[25.]])
>>> record(definition, tables, 2).sizes
[1]
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rve_mechanics.tensors import Floats
from rve_mechanics.tracing import monomial_table
from rve_mechanics.tracing.arrays import Array, where
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import OPERATIONS, Listing, trace_named

StageFunction = Callable[..., Any]
"""A function from arrays to an array, or to a tuple of arrays."""

Definition = Callable[..., Iterator[Array]]

_MOST_SUMS = 27  # in one loop over a polynomial; more would not stay in 32 vector registers


class Evaluator:
    """Runs a definition on arrays of floats, with the `tables` (rows, ...) that it names."""

    def __init__(self, tables: Mapping[str, Floats]) -> None:
        self.tables = tables

    def zeros(self, like: Array, size: int) -> Array:
        """Return `size` zeros for each state of the array `like`."""
        return np.zeros((len(like), size))

    def apply(self, stage: StageFunction, *arrays: Array) -> Any:
        """Return `stage(*arrays)`."""
        return stage(*arrays)

    def over(self, table: str, stage: StageFunction, start: Array, *arrays: Array) -> Array:
        """Return `stage(rows, start, *arrays)` for the rows of a table, or `start` if it has none.

        A program passes one row at a time, with the last result as the next `start`. The stage must
        give the same answer either way, as a sum or a maximum over the rows does.
        """
        rows = self.tables[table]
        return stage(rows, start, *arrays) if len(rows) else start

    def when(self, sign: Array, block: Callable[[], Array], otherwise: Array) -> Array:
        """Return `block()` for the states whose `sign` (n, 1) is positive, and else `otherwise`."""
        return where(sign, block(), otherwise) if (sign > 0).any() else otherwise

    def polynomial(self, x: Array) -> Array:
        """Return the three sums (n, 3, outputs) of the `monomial_table` named "polynomial" at x."""
        return monomial_table.three_sums(self.tables["polynomial"], x)


class Instruction(NamedTuple):
    """One step of a program, which computes the register `target` from the registers `operands`.

    An instruction without a result has the target −1.
    Besides the OPERATIONS of a listing, `name` may be:

    - "constant", "load" or "entry": take `detail` itself, that input, or that entry of the row;
    - "copy": take the operand;
    - "store": write the operand to the output `detail`;
    - "remember": write the second operand to the place in the memory that the first one gives;
    - "recall": take the number at the place in the memory that the operand gives;
    - "loop": repeat all up to the matching "end" for each row of the table `detail`;
    - "if": skip all up to the matching "end", unless the operand is positive;
    - "if_complete": do the same, unless the caller wants the program's last result;
    - "comment": do nothing. `detail` names the stage that follows.
    """

    name: str
    target: int = -1
    operands: Sequence[int] = ()
    detail: Any = 0


@dataclass(frozen=True, eq=False)
class Program:
    """The instructions that take one state from its inputs to its results.

    Attributes:
        instructions: they do not depend on the numbers in the tables, nor on their lengths.
        tables: the names of the tables.
        sizes: the number of outputs in each result. Outputs are numbered through all the results.
    """

    instructions: list[Instruction]
    tables: list[str]
    sizes: list[int]

    @property
    def registers(self) -> int:
        """The number of registers that the instructions use."""
        return 1 + max(step.target for step in self.instructions)


class Recorder(Evaluator):
    """Records a definition. Its arrays hold the numbers of registers, for a single state."""

    def __init__(self, tables: Mapping[str, Floats]) -> None:
        super().__init__(tables)
        self._instructions: list[Instruction] = []
        self._constants: dict[float, int] = {}
        self._scratch: list[int] = []
        self._unused = itertools.count()

    def _emit(self, name: str, target: int = -1, operands: Any = (), detail: Any = 0) -> None:
        self._instructions.append(Instruction(name, target, operands, detail))

    def _new(self, *shape: int) -> Array:
        return np.fromiter(self._unused, int, np.prod(shape)).reshape(1, *shape)

    def _constant(self, number: float) -> int:
        if number not in self._constants:
            self._constants[number] = next(self._unused)
        return self._constants[number]

    def read(self, name: str, *shape: int) -> Array:
        """Return new registers that hold the inputs ("load"), or the row of a loop ("entry")."""
        registers = self._new(*shape)
        for k, register in enumerate(registers.ravel().tolist()):
            self._emit(name, register, detail=k)
        return registers

    def link(self, listing: Listing, inputs: Array, outputs: Array = None) -> Array:
        """Append a listing, and return the registers (1, k) of its outputs, by default new ones.

        The outputs may be among the inputs, because they are written last.
        """
        outputs = self._new(len(listing.outputs)) if outputs is None else outputs
        while len(self._scratch) < listing.registers:
            self._scratch.append(next(self._unused))
        constants = map(self._constant, listing.constants.tolist())
        held = dict(enumerate([*inputs.ravel().tolist(), *constants]))
        for kind, target, *operands in listing.code.tolist():
            held[target] = self._scratch[target]
            self._emit(OPERATIONS[kind], held[target], [held[k] for k in operands if k >= 0])
        for result, output in zip(listing.outputs.tolist(), outputs.ravel().tolist(), strict=True):
            if held[result] != output:
                self._emit("copy", output, [held[result]])  # which compilers remove
        return outputs

    def zeros(self, like: Array, size: int) -> Array:
        """Return `size` times the register of the constant zero."""
        return np.full((1, size), self._constant(0.0))

    def apply(self, stage: StageFunction, *arrays: Array, into: Array = None) -> Any:
        """Trace and append a stage, and return the registers of its results, which may be given."""

        def named(**inputs: Array) -> dict[str, Array]:
            results = stage(*inputs.values())
            results = results if isinstance(results, tuple) else (results,)
            return {str(k): result for k, result in enumerate(results)}

        listing = trace_named(named, Layout(**{str(k): a.shape for k, a in enumerate(arrays)}))
        if stage.__module__ not in ("numpy", where.__module__) and stage.__doc__:
            self._emit("comment", detail=stage.__name__.strip("_").replace("_", " "))
        outputs = self.link(listing, np.concatenate(arrays, axis=None), into)
        first, *others = listing.output_layout.split(outputs.ravel()).values()
        return (first, *others) if others else first

    def over(self, table: str, stage: StageFunction, start: Array, *arrays: Array) -> Array:
        """Append a loop over the rows of a table, and return the registers of its result."""
        total = self.apply(np.copy, start)
        self._emit("loop", detail=table)
        row = self.read("entry", *self.tables[table].shape[1:])
        self.apply(stage, row, total, *arrays, into=total)
        self._emit("end")
        return total

    def when(self, sign: Array, block: Callable[[], Array], otherwise: Array) -> Array:
        """Append a branch, and return the registers of its result."""
        chosen = self.apply(np.copy, otherwise)
        self._emit("if", operands=[sign.item()])
        self.apply(where, sign, block(), chosen, into=chosen)  # states run side by side
        self._emit("end")
        return chosen

    def polynomial(self, x: Array) -> Array:
        """Append loops over the table "polynomial", and return the registers of its sums."""
        for place, register in enumerate([self._constant(1.0), *x.ravel().tolist()]):
            self._emit("remember", operands=[self._constant(float(place)), register])
        outputs = self.tables["polynomial"].shape[2] - monomial_table.COEFFICIENTS
        sums = self.apply(np.copy, self.zeros(x, 3 * outputs).reshape(1, 3, -1))
        for first in range(0, outputs, _MOST_SUMS):
            self._sum_polynomial(sums[..., first : first + _MOST_SUMS], first)
        return sums

    def _sum_polynomial(self, sums: Array, first: int) -> None:
        """Append a loop that adds to the `sums` (1, 3, k) of the outputs from the `first` on."""
        self._emit("loop", detail="polynomial")
        rows, monomials = self.read("entry", *self.tables["polynomial"].shape[1:]), []
        for place, *factors in rows[0, :, : monomial_table.ONCE].tolist():
            recalled = self._new(2)
            for register, factor in zip(recalled[0].tolist(), factors, strict=True):
                self._emit("recall", register, [factor])
            monomials.append(self.apply(np.multiply, *recalled.T).item())
            self._emit("remember", operands=[place, monomials[-1]])
        coefficients = rows[0, :, monomial_table.COEFFICIENTS + first :][:, : sums.shape[2]]
        self.apply(_add_product, sums[:, 0], np.array([monomials]), coefficients, into=sums[:, 0])
        weights = rows[0, 3:, monomial_table.ONCE : monomial_table.COEFFICIENTS].T
        self._emit("if", operands=[weights.item(0)])
        self.apply(_add_product, sums[0, 1:], weights, sums[:, 0], into=sums[0, 1:])
        self._emit("end")
        self._emit("end")

    def program(self, results: Iterator[Array]) -> Program:
        """Return the program that stores each of the results as soon as it is known."""
        sizes: list[int] = []
        ends = []
        for result in results:
            for k, register in enumerate(result.ravel().tolist(), start=sum(sizes)):
                self._emit("store", operands=[register], detail=k)
            sizes.append(result.size)
            ends.append(len(self._instructions))
        if len(sizes) > 1:
            self._instructions.insert(ends[-2], Instruction("if_complete"))
            self._emit("end")
        constants = [Instruction("constant", k, (), c) for c, k in self._constants.items()]
        return Program(constants + self._instructions, list(self.tables), sizes)


def _add_product(total: Array, left: Array, right: Array) -> Array:
    """Return `total + left @ right`. It finishes one entry after another, to save registers."""
    entries = [sum(left[i] * right[:, j], start=total[i, j]) for i, j in np.ndindex(total.shape)]
    return np.reshape(entries, total.shape)


def record(definition: Definition, tables: Mapping[str, Floats], inputs: int) -> Program:
    """Return the program of a definition with one array of `inputs`. Only shapes of rows matter."""
    recorder = Recorder(tables)
    return recorder.program(definition(recorder, recorder.read("load", inputs)))


def program_of(listing: Listing) -> Program:
    """Return a listing as a program with a single result."""
    recorder = Recorder({})
    return recorder.program(iter([recorder.link(listing, recorder.read("load", listing.inputs))]))
