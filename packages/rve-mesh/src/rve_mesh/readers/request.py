"""What a reader is told about the study for which it reads a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadRequest:
    """The settings of a study that a reader may need.

    Attributes:
        array: the name of the array that holds the phases, from `cell.tag_array` or
            `cell.dataset`. It is None if the study names none.
    """

    array: str | None = None
