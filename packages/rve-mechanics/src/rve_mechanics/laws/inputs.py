"""The named inputs of a law at one point. Every traced law takes its shapes from here."""

from collections.abc import Collection

from rve_mechanics.tracing.layout import Layout

INPUT_SHAPES = {"F": (3, 3), "dF": (3, 3), "dt": (), "pressure": (), "axes": (3, 3)}
"""The shape of each input at one point.

- `F` is the deformation gradient, and `dF` a direction in which the stress is differentiated.
- `dt` is the time step.
- `pressure` is the pressure of a mixed element, positive in tension.
- `axes` is a rotation, whose columns are the material axes in the coordinates of the cell. A law's
  directions and internal variables refer to these axes. By default they are the cell's own.
"""


def input_shapes(names: Collection[str]) -> dict[str, tuple[int, ...]]:
    """Return the shapes of these inputs by name. Raises TypeError for an unknown name."""
    if unknown := [name for name in names if name not in INPUT_SHAPES]:
        raise TypeError(f"a law has no input '{unknown[0]}'. It takes {', '.join(INPUT_SHAPES)}.")
    return {name: INPUT_SHAPES[name] for name in names}


def step_inputs(state_size: int, names: Collection[str] = ("F", "dt", "pressure")) -> Layout:
    """Return the layout of the inputs of a step, which `history.traced_step` takes by name.

    The internal variables, `state`, come last, so the other offsets are the same for every law.

    >>> step_inputs(7).offsets
    {'F': 0, 'dt': 9, 'pressure': 10, 'state': 11}
    """
    return Layout(**input_shapes(names), state=state_size)
