"""Compile a listing to vector instructions, with a voxel in each lane.

A compiler cannot be relied on to vectorize a law: a logarithm or a branch stops it. A listing has
no branches, so it is written out in LLVM's vector types, which every processor has a form of.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from rve_mechanics.tracing.listing import OPERATIONS, Listing
from rve_voxels.arithmetic import Arithmetic, scalar_type

WIDTH = 16
"""The voxels of a group: neighbours along a row, which go through a stage together."""
_INDEX = ir.IntType(64)
_llvm = threading.Lock()


class Slot(NamedTuple):
    """Where a value of a group lies: from `offset` + point × `step` on, in the array `array`."""

    array: int
    offset: int = 0
    step: int = 0


def _machine() -> tuple[Any, int]:
    """This processor, and the bytes of its vectors."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list them on every system
        features = binding.FeatureMap()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(), features=features.flatten(), opt=2, jit=True
    )
    return machine, 64 if features.get("avx512f") else 32 if features.get("avx") else 16


class _Memory:
    """The loads and stores of one pass of the loop, over some lanes of one point."""

    def __init__(
        self, arithmetic: Arithmetic, starts: Sequence[Any], types: Sequence[Any], turn: Any
    ) -> None:
        self._builder, self._vector = arithmetic.builder, arithmetic.vector
        self._starts, self._types, lanes = starts, types, self._vector.count
        passes = _INDEX(WIDTH // lanes)
        self._point = self._builder.udiv(turn, passes)
        self._lane = self._builder.mul(self._builder.urem(turn, passes), _INDEX(lanes))
        self._bases: dict[tuple[int, int], Any] = {}

    def _address(self, slot: Slot) -> tuple[Any, Any]:
        builder, scalar = self._builder, scalar_type(self._types[slot.array])
        if (key := (slot.array, slot.step)) not in self._bases:
            index = builder.add(builder.mul(self._point, _INDEX(slot.step)), self._lane)
            start = builder.inttoptr(self._starts[slot.array], scalar.as_pointer())
            self._bases[key] = builder.gep(start, [index])
        vector = ir.VectorType(scalar, self._vector.count)
        address = builder.gep(self._bases[key], [_INDEX(slot.offset)])
        return builder.bitcast(address, vector.as_pointer()), vector

    def _converted(self, value: Any, to: Any) -> Any:
        if value.type == to:
            return value
        if isinstance(value.type.element, ir.IntType):
            return self._builder.sitofp(value, to)
        widen = isinstance(to.element, ir.DoubleType)
        return (self._builder.fpext if widen else self._builder.fptrunc)(value, to)

    def load(self, slot: Slot) -> Any:
        return self._converted(self._builder.load(self._address(slot)[0], align=1), self._vector)

    def store(self, slot: Slot, value: Any, mask: Any) -> None:
        address, vector = self._address(slot)
        value = self._converted(value, vector)
        if mask is not None:
            value = self._builder.select(mask, value, self._builder.load(address, align=1))
        self._builder.store(value, address, align=1)


class Stage:
    """A listing as machine code, for one group of voxels and each of its `points`.

    It is called at its `address`, with a table of the addresses of arrays of these `types`, and
    computes in the `precision`. If `only` is a slot and a number, it writes only in the lanes where
    that slot holds that number.
    """

    def __init__(
        self,
        listing: Listing,
        inputs: Sequence[Slot],
        outputs: Sequence[Slot],
        types: Sequence[Any],
        precision: Any,
        points: int = 1,
        only: tuple[Slot, int] | None = None,
    ) -> None:
        with _llvm:
            machine, vector_bytes = _machine()
        lanes, module = vector_bytes // np.dtype(precision).itemsize, ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [_INDEX.as_pointer()])
        function = ir.Function(module, signature, "stage")
        entry, loop, end = (function.append_basic_block() for _ in range(3))
        builder, table = ir.IRBuilder(entry), function.args[0]
        starts = [builder.load(builder.gep(table, [_INDEX(k)])) for k in range(len(types))]
        builder.branch(loop)

        builder.position_at_end(loop)
        turn, arithmetic = builder.phi(_INDEX), Arithmetic(builder, precision, lanes)
        memory, mask = _Memory(arithmetic, starts, types, turn), None
        if only:
            mask = builder.fcmp_ordered("==", memory.load(only[0]), arithmetic.constant(only[1]))
        _write_out(listing, inputs, outputs, arithmetic, memory, mask)
        turn.add_incoming(_INDEX(0), entry)
        turn.add_incoming(following := builder.add(turn, _INDEX(1)), loop)
        more = builder.icmp_unsigned("<", following, _INDEX(points * WIDTH // lanes))
        builder.cbranch(more, loop, end)
        ir.IRBuilder(end).ret_void()

        module.triple = binding.get_process_triple()
        with _llvm:
            parsed = binding.parse_assembly(str(module))
            self._engine = binding.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("stage")
        self.operations = points * len(listing.code)
        """The arithmetic for one voxel. A product that is added to something counts once."""


def _write_out(
    listing: Listing,
    inputs: Sequence[Slot],
    outputs: Sequence[Slot],
    arithmetic: Arithmetic,
    memory: _Memory,
    mask: Any,
) -> None:
    """Each input is loaded as late, and each output stored as early as can be."""
    held = {listing.inputs + k: arithmetic.constant(c) for k, c in enumerate(listing.constants)}

    def value(register: int) -> Any:
        if register not in held:
            held[register] = memory.load(inputs[register])
        return held[register]

    code = listing.code.tolist()
    last_written = {row[1]: line for line, row in enumerate(code)}
    due: dict[int, list[tuple[Slot, int]]] = {}
    for slot, register in zip(outputs, listing.outputs.tolist(), strict=True):
        due.setdefault(last_written.get(register, -1), []).append((slot, register))
    for line in range(-1, len(code)):
        if line >= 0:
            kind, target, *operands = code[line]
            operation = getattr(arithmetic, OPERATIONS[kind])
            held[target] = operation(*(value(k) for k in operands if k >= 0))
        for slot, register in due.get(line, ()):
            memory.store(slot, value(register), mask)
