"""Compile a program to machine code that takes eight states at a time, in vector registers.

The instructions go straight to LLVM, because Numba's own analysis of thousands of statements would
take many seconds. Numba supplies the loop over the states, and the cache on disk. The tables are
arguments of the compiled code, so one compilation serves every model.
"""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rve_mechanics.compiling import compiler
from rve_mechanics.tensors import Floats, Integers
from rve_mechanics.tracing.llvm_arithmetic import Arithmetic
from rve_mechanics.tracing.monomial_table import memory_size
from rve_mechanics.tracing.program import Instruction, Program

_LANES = 8  # LLVM splits a vector where the processor's are shorter
_INDEX = ir.IntType(64)
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_FIRST_LANE = ir.VectorType(ir.IntType(32), _LANES)(None)  # the mask that repeats it in all lanes
_ARRAYS = "numbers", "places", "inputs", "outputs", "memory"
_programs: dict[str, Program] = {}


class _Emitter:
    """Writes the instructions of a program with LLVM's `builder`.

    Attributes:
        arrays: pointers to the data of the arguments of `_run`, by their names.
    """

    def __init__(self, builder: Any, program: Program, arrays: dict[str, Any]) -> None:
        self.builder = builder
        self.program = program
        self.arrays = arrays
        self._arithmetic = Arithmetic(builder, np.float64, _LANES)
        self._variable = cache(lambda _: cgutils.alloca_once(builder, _VECTOR))
        self._uniform: dict[int, Instruction] = {}
        self._blocks: list[ExitStack] = []
        self._row = None

    def _vector_at(self, array: str, row: Any) -> Any:
        """Return the address of a row of an array that has one column for each lane."""
        vectors = self.builder.bitcast(self.arrays[array], _VECTOR.as_pointer())
        return self.builder.gep(vectors, [row])

    def _scalar(self, register: int) -> Any:
        """Return a constant or an entry. Read where it is used, it occupies no register."""
        name, _, _, detail = self._uniform[register]
        if name == "constant":
            return ir.DoubleType()(detail)
        place = self.builder.add(self._row, _INDEX(detail))
        return self.builder.load(self.builder.gep(self.arrays["numbers"], [place]))

    def _read(self, register: int) -> Any:
        """Return the content of a register as a vector."""
        if register not in self._uniform:
            return self.builder.load(self._variable(register))
        first = self.builder.insert_element(_VECTOR(None), self._scalar(register), _INDEX(0))
        return self.builder.shuffle_vector(first, first, _FIRST_LANE)

    def _memory_at(self, register: int) -> Any:
        return self._vector_at("memory", self.builder.fptosi(self._scalar(register), _INDEX))

    def _open(self, block: Any) -> Any:
        """Enter a loop or a branch, which the next unmatched "end" leaves."""
        self._blocks.append(ExitStack())
        return self._blocks[-1].enter_context(block)

    def emit(self, instruction: Instruction, complete: Any) -> None:
        """Write one instruction. `complete` is the truth value that asks for the last result."""
        name, target, operands, detail = instruction
        builder, result = self.builder, None
        match name:
            case "constant" | "entry":
                self._uniform[target] = instruction
            case "load":
                result = builder.load(self._vector_at("inputs", _INDEX(detail)), align=8)
            case "store":
                builder.store(self._read(*operands), self._vector_at("outputs", _INDEX(detail)), 8)
            case "recall":
                result = builder.load(self._memory_at(*operands), align=8)
            case "remember":
                builder.store(self._read(operands[1]), self._memory_at(operands[0]), 8)
            case "loop":
                first = 3 * self.program.tables.index(detail)
                places = [builder.gep(self.arrays["places"], [_INDEX(first + k)]) for k in range(3)]
                start, stop, step = map(builder.load, places)
                self._row, _ = self._open(cgutils.for_range_slice(builder, start, stop, step))
            case "if":
                positive = builder.fcmp_ordered(">", self._read(*operands), _VECTOR(None))
                mask = builder.bitcast(positive, ir.IntType(_LANES))
                self._open(builder.if_then(cgutils.is_true(builder, mask)))
            case "if_complete":
                self._open(builder.if_then(complete))
            case "end":
                self._blocks.pop().close()
            case "copy":
                result = self._read(*operands)
            case _ if name != "comment":
                result = getattr(self._arithmetic, name)(*map(self._read, operands))
        if result is not None:
            builder.store(result, self._variable(target))


@intrinsic(prefer_literal=True)
def _run(_: Any, key: Any, arrays: Any, complete: Any) -> Any:
    """Run the program with this key on a tuple of the `_ARRAYS`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        members = zip(arrays, cgutils.unpack_tuple(builder, arguments[1]), strict=True)
        pointers = [context.make_array(kind)(context, builder, a).data for kind, a in members]
        data = dict(zip(_ARRAYS, pointers, strict=True))
        builder.function.attributes.alignstack = 64  # or spilled vectors straddle cache lines
        emitter = _Emitter(builder, _programs[key.literal_value], data)
        for instruction in emitter.program.instructions:
            emitter.emit(instruction, arguments[2])

    return types.void(key, arrays, complete), generate


@cache
def _compile(program: Program) -> Callable[..., None]:
    """Return a compiled function that runs a program on each row of its inputs."""
    key = hashlib.sha256(repr(program).encode()).hexdigest()[:16]
    _programs[key] = program
    size = sum(program.sizes)

    def evaluate(
        numbers: Floats, places: Integers, memory_rows: int, inputs: Floats, *results: Floats
    ) -> None:
        given, found = np.empty((inputs.shape[1], _LANES)), np.empty((size, _LANES))
        memory = np.empty((memory_rows, _LANES))
        for first in range(0, len(inputs), _LANES):
            count = min(_LANES, len(inputs) - first)
            for s, k in np.ndindex(_LANES, len(given)):
                given[k, s] = inputs[first + min(s, count - 1), k]
            _run(key, (numbers, places, given, found, memory), results[-1].size > 0)
            start = np.uint64(0)
            for result in results:
                for s in range(count):
                    for k in range(result.shape[1]):
                        result[first + s, k] = found[start + np.uint64(k), s]
                start += np.uint64(result.shape[1])

    evaluate.__qualname__ = f"evaluate_{key}"  # which names the files and symbols in Numba's cache
    return compiler(set(), "the law")(evaluate)


def compiled(program: Program, tables: Mapping[str, Floats]) -> Callable[..., None]:
    """Return a function `(inputs, *results)` that runs a program with these tables.

    It takes `inputs` (n, inputs) and fills the `results`, each (n, size). If the last of those has
    the shape (n, 0), it is not computed. All must be contiguous arrays of float64.
    """
    ordered = [tables[name] for name in program.tables]
    sizes = np.array([table.size for table in ordered])
    widths = [np.prod(table.shape[1:]) for table in ordered]
    places = np.column_stack([sizes.cumsum() - sizes, sizes.cumsum(), widths])
    numbers = np.concatenate(ordered, axis=None, dtype=np.float64)
    return partial(_compile(program), numbers, places, memory_size(tables))
