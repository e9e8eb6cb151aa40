"""Names for the places in a row of numbers, such as the inputs or the outputs of a listing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


class Layout:
    """Named tensors that lie one after another in a row of numbers, each in C order.

    Each keyword gives the shape of a tensor: `()` for a scalar, and a number for a vector.

    Attributes:
        shapes: the shape of each tensor, by its name.
        offsets: the place of each tensor's first entry in the row, by its name.
        size: the length of the row.

    >>> layout = Layout(F=(3, 3), dt=(), state=2)
    >>> layout.size, layout.offsets["dt"], layout["state"]
    (12, 9, slice(10, 12, None))
    >>> layout.split(np.arange(24).reshape(2, 12))["dt"]
    array([ 9, 21])
    """

    def __init__(self, **shapes: int | tuple[int, ...]) -> None:
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.offsets: dict[str, int] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.shapes[name] = shape if isinstance(shape, tuple) else (shape,)
            self.offsets[name] = self.size
            self.size += math.prod(self.shapes[name])

    def __getitem__(self, name: str) -> slice:
        """Return the places in the row of the tensor with this name."""
        return slice(self.offsets[name], self.offsets[name] + math.prod(self.shapes[name]))

    def split(self, rows: Any) -> dict[str, Any]:
        """Return the tensors `(..., *shape)` that the rows `(..., size)` hold, by their names."""
        batch = rows.shape[:-1]
        # The index () turns an array without axes into the number that it holds.
        return {
            name: rows[..., self[name]].reshape(batch + shape)[()]
            for name, shape in self.shapes.items()
        }

    def flattened(self, tensors: Mapping[str, Any]) -> list[Any]:
        """Return the tensors in this layout's order, each reshaped to `(..., entries)`.

        Raises ValueError if the last axes of a tensor do not have its shape.
        """
        parts = []
        for name, shape in self.shapes.items():
            tensor = np.asarray(tensors[name])
            batch = tensor.shape[: tensor.ndim - len(shape)]
            if tensor.shape != batch + shape:
                raise ValueError(f"{name} has the shape {tensor.shape}; it must end with {shape}.")
            parts.append(tensor.reshape(*batch, math.prod(shape)))
        return parts
