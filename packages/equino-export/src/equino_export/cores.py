"""The core of an export: a model's own law, translated from the code that Python runs."""

import math
from typing import Any

from equino_export import linear_algebra
from rve_contracts.model_kinds import HISTORY, MODAL
from rve_mechanics.tracing.languages import Language
from rve_mechanics.tracing.monomial_table import memory_size
from rve_mechanics.tracing.program import program_of, record
from rve_mechanics.tracing.python_source import flat_tables, program_source
from rve_mechanics.tracing.translation import Constant, Scalar, Translation, View, Workspace
from rve_reduced.law.chain_rule import LARGEST
from rve_reduced.law.definitions import reach_alone

_STRIDE = Scalar("stride", "int")


def _stack_bytes(numbers: int) -> int:
    """Return a bound on the stack of a C routine that holds so many `numbers` at once.

    It allows 16 kB for the other variables and the maths library, and doubles the numbers, of which
    an optimizing compiler may keep copies.
    """
    return 1024 * (16 + math.ceil(2 * 8 * numbers / 1024))


def _elastic_core(model: Any, language: Language) -> dict[str, Any]:
    """Return the values for the templates "elastic", which call the function `law`."""
    law = model.hyperelastic().table
    translation = Translation(language, flat_tables(law.tables))
    results = [View(name) for name in ("W", "P", "reach", "A")]
    arguments = [View("F"), _STRIDE, *results, Scalar("complete", "bool")]
    translation.translate("law", program_source(law.program, law.tables), arguments)
    stack = _stack_bytes(memory_size(law.tables) + law.program.registers)
    own = {"law": "hyperelastic law", "largest": language.literal(LARGEST), "stack": stack}
    return translation.parts() | own


def _dispatch_source(count: int) -> str:
    """Return the source of the kernel's `_run`, which calls one of so many printed listings."""
    lines = [
        "def run(laws, number, given, results, first, last):",
        "  for i in range(first, last):",
    ]
    for k in range(count):
        lines.append(
            f"    if number == {k}: listing_{k}(given[0, i:], given.shape[1], results[0, i:])"
        )
    return "\n".join(lines)


def _history_core(model: Any, language: Language) -> dict[str, Any]:
    """Return the values for the templates "history", which call `step_cell` and `reach_of`."""
    from rve_reduced.cell import kernel, listings, tables  # Numba and SymPy load slowly

    points = len(model.reduced.tables.weights)
    blocks = math.ceil(points / tables.LANES)
    lanes = 8 * math.ceil(points / blocks / 8)  # so that little of the last block is padding
    cell, bounds = model.reduced.pack(lanes), model.region.tables()
    programs = [program_of(listing) for listing in listings.all_listings(model.reduced.laws)]
    names = {f"listing_{k}": program_source(program, {}) for k, program in enumerate(programs)}
    loops = {"_dot": linear_algebra.dot, "_add_products": linear_algebra.add_products}
    others = {"_run": _dispatch_source(len(programs)), "LANES": lanes}
    translation = Translation(language, names | loops | others | flat_tables(bounds))
    work = Workspace(kernel.new_work(cell))
    known = [Constant("cell", cell), Constant("laws", None), work]
    arguments = [*known, View("F"), View("state"), Scalar("dt", "float")]
    translation.translate("step_cell", kernel.step_cell, arguments)
    reach = program_source(record(reach_alone, bounds, 9), bounds)
    translation.translate("reach_of", reach, [View("F"), _STRIDE, View("reach")])
    stack = _stack_bytes(max(program.registers for program in programs))
    return translation.parts() | {
        "law": "law with history",
        "size": model.state_size,
        "stack": stack,
    }


CORES = {MODAL: ("elastic", _elastic_core), HISTORY: ("history", _history_core)}
"""For each kind of model: the name of its templates, and the function that gives their values."""
