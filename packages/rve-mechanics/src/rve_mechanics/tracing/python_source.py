"""Print a listing or a program as Python source on scalars, which needs `import math`.

Numba compiles the statements of a listing. The function of a program is not run: `translation`
turns it into C or Fortran.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from rve_mechanics.tensors import Floats
from rve_mechanics.tracing.listing import OPERATIONS, Listing
from rve_mechanics.tracing.monomial_table import memory_size
from rve_mechanics.tracing.program import Instruction, Program

_EXPRESSIONS = {name: f"math.{name}({{}})" for name in OPERATIONS} | {
    "multiply_add": "{} * {} + {}",
    "multiply": "{} * {}",
    "add": "{} + {}",
    "subtract": "{} - {}",
    "divide": "{} / {}",
    "where": "{1} if {0} > 0 else {2}",
}
"""The expression of each operation of a listing."""

_STATEMENTS = {
    "copy": "{target} = {}",
    "load": "{target} = x[{detail} * stride]",
    "store": "{detail} = {}",
    "recall": "{target} = memory[int({})]",
    "remember": "memory[int({})] = {}",
    "loop": "for row in range(len({detail})):",
    "if": "if {} > 0:",
    "if_complete": "if complete:",
    "comment": "'{detail}'",
}
"""The statement of each further `Instruction` of a program."""


def python_statements(listing: Listing, inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """Return the lines of code that run a listing, without indentation.

    The lines have no loop and no array of their own, so LLVM can vectorize the loop around them.
    The local variables are `v0`, `v1` and so on. Each is assigned once, which keeps Numba's own
    analysis short. All inputs are read before any output is written.

    Args:
        listing: the traced function.
        inputs: an expression for each input, such as "F[0, s]". It is evaluated at most once.
        outputs: the target to which each output is assigned, such as "out[0, s]".

    >>> from rve_mechanics.tracing.listing import trace
    >>> python_statements(trace(lambda x: [x[0] * x[0] + 2], 1), ["x[s]"], ["y[s]"])
    ['v0 = x[s]', 'v1 = v0 * v0 + 2.0', 'y[s] = v1']
    """
    lines: list[str] = []

    def variable(expression: str) -> str:
        name = f"v{len(lines)}"
        lines.append(f"{name} = {expression}")
        return name

    read = {*listing.code[:, 2:].ravel().tolist(), *listing.outputs.tolist()}
    held = {k: variable(inputs[k]) for k in range(listing.inputs) if k in read}
    for k, constant in enumerate(listing.constants.tolist(), start=listing.inputs):
        held[k] = repr(constant).replace("inf", "math.inf").replace("nan", "math.nan")
    for kind, target, *operands in listing.code.tolist():
        template = _EXPRESSIONS[OPERATIONS[kind]]
        held[target] = variable(template.format(*(held[k] for k in operands if k >= 0)))
    results = [held[register] for register in listing.outputs.tolist()]
    return lines + [f"{target} = {value}" for target, value in zip(outputs, results, strict=True)]


def _needed(instructions: list[Instruction], tables: Mapping[str, Floats]) -> list[Instruction]:
    """Leave out the loops over empty tables, and what nothing reads, of which compilers warn."""
    kept, skipping = [], False
    for step in instructions:
        skipping = skipping or (step.name == "loop" and not len(tables[step.detail]))
        if not skipping:
            kept.append(step)
        skipping = skipping and step.name != "end"
    while True:
        reads = Counter(register for step in kept for register in step.operands)
        needed = [step for step in kept if step.target < 0 or reads[step.target]]
        if len(needed) == len(kept):
            return needed
        kept = needed


def flat_tables(tables: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return the tables that have rows, with two axes each, as a printed program reads them."""
    return {name: rows.reshape(len(rows), -1) for name, rows in tables.items() if len(rows)}


def program_source(program: Program, tables: Mapping[str, Floats]) -> str:
    """Return the source of a function `(x, stride, y0, y1, ...)` that runs a program.

    It reads the inputs from x, and writes the results to y0, y1 and so on. In all those arrays the
    numbers lie `stride` apart. With several results, a last argument `complete` says whether the
    last one is wanted. The function finds the `flat_tables` by their names.
    """
    results = [f"y{number}" for number in range(len(program.sizes))]
    outputs = [
        f"{y}[{k} * stride]" for y, n in zip(results, program.sizes, strict=True) for k in range(n)
    ]
    parameters = ["x", "stride", *results, *["complete"] * (len(results) > 1)]
    lines = [f"def program({', '.join(parameters)}):"]
    instructions = _needed(program.instructions, tables)
    if "polynomial" in tables:
        lines.append(f"    memory = np.empty({memory_size(tables)})")
    if not any(step.name == "load" for step in instructions):
        lines.append("    y0[0] = x[0]")  # or compilers warn that x is unused
    inline: dict[int, str] = {}
    depth, table = 1, ""
    for name, target, operands, detail in instructions:
        if name == "constant":
            inline[target] = f"({detail!r})"
        elif name == "entry":
            inline[target] = f"{table}[row, {detail}]"
        elif name == "end":
            depth -= 1
        else:
            table = detail if name == "loop" else table
            form = _STATEMENTS.get(name) or "{target} = " + _EXPRESSIONS[name]
            line = form.format(
                *(inline.get(k, f"r{k}") for k in operands),
                target=f"r{target}",
                detail=outputs[detail] if name == "store" else detail,
            )
            lines.append("    " * depth + line)
            depth += line.endswith(":")
    return "\n".join(lines)
