"""The back end that compiles a listing to vector instructions, with one point in each lane.

A compiler cannot be relied on to vectorize a law, because a logarithm or a branch stops it. A
listing has no branches, so it is written directly in LLVM's vector types, which LLVM can compile
for every processor.
"""

import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir

from rve_mechanics.tracing.listing import OPERATIONS, Listing
from rve_mechanics.tracing.llvm_arithmetic import Arithmetic, scalar_type

WIDTH = 16
"""The number of values in a group. They lie side by side in memory, and are computed together."""
_INDEX = ir.IntType(64)
_llvm_lock = threading.Lock()


class Slot(NamedTuple):
    """The place of one input or output of a group in memory.

    The WIDTH values begin at the entry `offset` + point × `step` of the array with the number
    `array`.
    """

    array: int
    offset: int = 0
    step: int = 0


def _machine() -> tuple[Any, int]:
    """Return LLVM's description of this processor, and the number of bytes in its vectors."""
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


class _Loop:
    """The function `stage` of an LLVM `module`: a loop over the vectors of a group's points.

    `types` lists the type of each array. The methods append instructions to the loop's body.
    """

    def __init__(self, types: Sequence[Any], precision: Any, lanes: int) -> None:
        self.module, self._types = ir.Module(), types
        signature = ir.FunctionType(ir.VoidType(), [_INDEX.as_pointer()])
        function = ir.Function(self.module, signature, "stage")
        entry, self._body, self._end = (function.append_basic_block() for _ in range(3))
        builder, table = ir.IRBuilder(entry), function.args[0]
        self._starts = [builder.load(builder.gep(table, [_INDEX(k)])) for k in range(len(types))]
        builder.branch(self._body)
        builder.position_at_end(self._body)
        self._builder, self._arithmetic = builder, Arithmetic(builder, precision, lanes)
        self._turn, self._turns_per_point = builder.phi(_INDEX), WIDTH // lanes
        self._turn.add_incoming(_INDEX(0), entry)
        self._point = builder.udiv(self._turn, _INDEX(self._turns_per_point))
        part = builder.urem(self._turn, _INDEX(self._turns_per_point))
        self._lane = builder.mul(part, _INDEX(lanes))
        self._bases: dict[tuple[int, int], Any] = {}
        self._mask = None

    def _address(self, slot: Slot) -> tuple[Any, Any]:
        """Return the address of the slot's vector in this turn of the loop, and its type."""
        builder, scalar = self._builder, scalar_type(self._types[slot.array])
        if (key := (slot.array, slot.step)) not in self._bases:
            index = builder.add(builder.mul(self._point, _INDEX(slot.step)), self._lane)
            start = builder.inttoptr(self._starts[slot.array], scalar.as_pointer())
            self._bases[key] = builder.gep(start, [index])
        vector = ir.VectorType(scalar, self._arithmetic.vector.count)
        address = builder.gep(self._bases[key], [_INDEX(slot.offset)])
        return builder.bitcast(address, vector.as_pointer()), vector

    def _converted(self, value: Any, to: Any) -> Any:
        """Return the value as the vector type `to`. A cast to the same type emits nothing."""
        if isinstance(value.type.element, ir.IntType):
            return self._builder.sitofp(value, to)
        widen = isinstance(to.element, ir.DoubleType)
        return (self._builder.fpext if widen else self._builder.fptrunc)(value, to)

    def _load(self, slot: Slot) -> Any:
        value = self._builder.load(self._address(slot)[0], align=1)
        return self._converted(value, self._arithmetic.vector)

    def _store(self, slot: Slot, value: Any) -> None:
        address, vector = self._address(slot)
        value = self._converted(value, vector)
        if self._mask is not None:
            value = self._builder.select(self._mask, value, self._builder.load(address, align=1))
        self._builder.store(value, address, align=1)

    def restrict(self, slot: Slot, number: int) -> None:
        """Make all later stores write only to the lanes in which the slot holds this number."""
        wanted = self._arithmetic.constant(number)
        self._mask = self._builder.fcmp_ordered("==", self._load(slot), wanted)

    def compute(self, listing: Listing, inputs: Sequence[Slot], outputs: Sequence[Slot]) -> None:
        """Emit the listing. To spare registers, it loads late and stores as early as it can."""
        constants = map(self._arithmetic.constant, listing.constants)
        held = dict(enumerate(constants, start=listing.inputs))

        def value(register: int) -> Any:
            if register not in held:
                held[register] = self._load(inputs[register])
            return held[register]

        code = listing.code.tolist()
        last_written = {target: line for line, (_, target, *_) in enumerate(code)}
        due = defaultdict(list)
        for slot, register in zip(outputs, listing.outputs.tolist(), strict=True):
            if register in last_written:
                due[last_written[register]].append(slot)
            else:
                self._store(slot, value(register))
        for line, (kind, target, *operands) in enumerate(code):
            operation = getattr(self._arithmetic, OPERATIONS[kind])
            held[target] = operation(*(value(k) for k in operands if k >= 0))
            for slot in due[line]:
                self._store(slot, held[target])

    def repeat(self, points: int) -> None:
        """End the body, so that the loop runs over so many points."""
        following = self._builder.add(self._turn, _INDEX(1))
        self._turn.add_incoming(following, self._body)
        more = self._builder.icmp_unsigned("<", following, _INDEX(points * self._turns_per_point))
        self._builder.cbranch(more, self._body, self._end)
        ir.IRBuilder(self._end).ret_void()


class Stage:
    """A listing as machine code, which computes one group of WIDTH values for each of its points.

    Args:
        listing: the operations.
        inputs: the place of each input of the listing.
        outputs: the place of each output of the listing.
        types: the NumPy type of each array to which the slots refer.
        precision: the NumPy type in which the code computes.
        points: how often the listing runs, with each slot moved on by its `step`.
        only: a slot and a number. If given, only lanes that have the number there are written.

    Attributes:
        address: the address of a C function `void(int64 *)`, which takes the arrays' addresses.
            It is valid for as long as this object lives.
        operations: the number of operations in one lane. A multiply-add counts as one.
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
        with _llvm_lock:
            machine, vector_bytes = _machine()
            loop = _Loop(types, precision, lanes=vector_bytes // np.dtype(precision).itemsize)
            if only:
                loop.restrict(*only)
            loop.compute(listing, inputs, outputs)
            loop.repeat(points)
            loop.module.triple = binding.get_process_triple()
            parsed = binding.parse_assembly(str(loop.module))
            self._engine = binding.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("stage")
        self.operations = points * len(listing.code)
