"""A reduced cell as C or Fortran: its tables, and its laws printed from their listings."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from equino_export.source import c_array, fill, fortran_data, stack_bytes

if TYPE_CHECKING:
    from homogenize.models.history import HistoryModel
    from rve_mechanics.tracing.listing import Listing

_ARITHMETIC = {
    "multiply_add": "{} * {} + {}",
    "multiply": "{} * {}",
    "add": "{} + {}",
    "subtract": "{} - {}",
    "divide": "{} / {}",
}


def _statements(listing: "Listing", element: Callable[[str, int], str], where: str) -> list[str]:
    """Assignments from the inputs x, the constants c and the registers r to the results y."""
    from rve_mechanics.tracing.listing import OPERATIONS

    sizes = {"x": listing.inputs, "c": len(listing.constants), "r": listing.registers}
    names = [element(array, k) for array, size in sizes.items() for k in range(size)]
    forms = [(_ARITHMETIC | {"where": where}).get(name, name + "({})") for name in OPERATIONS]
    steps = [
        f"{names[target]} = {forms[kind].format(*(names[k] for k in operands))}"
        for kind, target, *operands in listing.code.tolist()
    ]
    return steps + [f"{element('y', k)} = {names[r]}" for k, r in enumerate(listing.outputs)]


def _c_function(number: int, listing: "Listing") -> str:
    lines = _statements(listing, lambda array, k: f"{array}[{k}]", "{} > 0 ? {} : {}")
    return fill(
        "history/listing.c.in",
        number=number,
        constants=c_array(np.append(listing.constants, 0.0)),  # C has no empty arrays
        registers=listing.registers,
        statements="".join(f"    {line};\n" for line in lines),
    )


def _fortran_subroutine(number: int, listing: "Listing") -> str:
    lines = _statements(listing, lambda array, k: f"{array}({k + 1})", "merge({1}, {2}, {0} > 0)")
    return fill(
        "history/listing.f.in",
        number=number,
        count=len(listing.constants) + 1,
        constants=fortran_data("c", np.append(listing.constants, 0.0)),
        registers=listing.registers,
        statements="".join(f"      {line.upper()}\n" for line in lines),
    )


def _parts(model: "HistoryModel") -> tuple[dict[str, int], dict[str, Any], list["Listing"]]:
    """The sizes, the tables, and the listings: the reach, and then those of `all_listings`."""
    from rve_reduced.cell import kernel, listings

    reduced = model.reduced
    tables, packed = reduced.tables, reduced.packed._asdict()
    sizes = {
        "k": tables.modes,
        "n": tables.pressures,
        "q": len(tables.weights),
        "c": len(packed["components"]),
        "phases": len(packed["sizes"]),
        "widest": max(packed["sizes"]),
        "size": model.state_size,
        "iterations": kernel.MOST_ITERATIONS,
    }
    del packed["blocks"]
    packed["limits"] = np.array([kernel.TOLERANCE, packed.pop("floor"), kernel.AT_REST])
    # One number more, so that no array is empty.
    arrays = {name: np.append(array, 0) for name, array in packed.items()}
    return (
        sizes,
        arrays,
        [listings.reach_listing(model.region), *listings.all_listings(reduced.laws)],
    )


def c_files(model: "HistoryModel") -> dict[str, str]:
    sizes, arrays, listings = _parts(model)
    core = fill(
        "history/core.c.in",
        listings="\n".join(map(_c_function, range(len(listings)), listings)),
        names=", ".join(f"listing_{number}" for number in range(len(listings))),
        **sizes,
        **{name: c_array(array) for name, array in arrays.items()},
    )
    vectors = 12 * (sizes["k"] + 6) + 2 * sizes["n"] + sizes["widest"]
    stack = stack_bytes(vectors + max(listing.registers for listing in listings))
    return {"equino.h": fill("history/equino.h.in", stack=stack, **sizes), "equino.c": core}


def fortran_step(model: "HistoryModel") -> str:
    """The subroutine EQSTEP, and all that it calls."""
    sizes, arrays, listings = _parts(model)
    calls = (f"      IF (NUMBER .EQ. {n}) CALL EQL{n}(X, Y)\n" for n in range(len(listings)))
    return fill(
        "history/core.f.in",
        listings="\n".join(map(_fortran_subroutine, range(len(listings)), listings)),
        calls="".join(calls),
        **sizes,
        **{
            name: fortran_data(f"t{name.replace('_', '')[:9]}", one) for name, one in arrays.items()
        },
    )
