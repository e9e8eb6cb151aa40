"""Print a listing as Python statements on scalars, for Numba to compile.

The statements have no loop and no array of their own, so LLVM can vectorize the loop around them.
They need `import math`.
"""

from collections.abc import Sequence

from rve_mechanics.tracing.listing import OPERATIONS, Listing

EXPRESSIONS = {
    "multiply_add": "{} * {} + {}",
    "multiply": "{} * {}",
    "add": "{} + {}",
    "subtract": "{} - {}",
    "divide": "{} / {}",
    "where": "{1} if {0} > 0 else {2}",
}
"""The expression of each operation that is not a function of the module `math`."""


def python_statements(listing: Listing, inputs: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """Return the lines of code that run a listing, without indentation.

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
        template = EXPRESSIONS.get(OPERATIONS[kind], f"math.{OPERATIONS[kind]}({{}})")
        held[target] = variable(template.format(*(held[k] for k in operands if k >= 0)))
    results = [held[register] for register in listing.outputs.tolist()]
    return lines + [f"{target} = {value}" for target, value in zip(outputs, results, strict=True)]
