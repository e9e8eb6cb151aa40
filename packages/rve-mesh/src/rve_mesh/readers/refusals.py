"""The errors for files that are damaged, too large, or use something that the readers lack."""

import math
from collections.abc import Sequence

from rve_contracts.errors import InputError
from rve_contracts.limits import require

_COPIES = 4  # of an array exist at once, while it is decoded, transposed and segmented


def not_read(cause: str, fix: str = "Save it as .vtu.") -> InputError:
    """Return the error for a file that is valid, but uses something that the readers lack.

    >>> print(not_read("has a grid of the type Subset"))
    has a grid of the type Subset, which is not read. Save it as .vtu.
    """
    return InputError(f"{cause}, which is not read. {fix}")


def cut_short(symptom: str) -> InputError:
    """Return the error for a file that is incomplete or contradicts itself."""
    return InputError(f"is cut short or damaged: {symptom}. Save or copy it again.")


def check_fits(shape: Sequence[int], itemsize: int) -> None:
    """Raise InputError if the memory is too small to read an array of this shape."""
    count = math.prod(map(int, shape))
    require(_COPIES * itemsize * float(count), f"reading {count:,} values", "Crop the file first.")
