"""Abaqus's input syntax: keyword lines with their parameters, data lines, and included files."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode, read_bytes
from rve_readers.abaqus.keywords import (
    ALL_PARAMETERS,
    CONSTRAINTS,
    CONTACTS,
    KNOWN,
    PARAMETERS,
    completed,
    squeezed,
)

_MOST_DEPTH, _MOST_INCLUDES = 16, 5000
_READ_IN_STEPS = {"MODELCHANGE", *CONSTRAINTS, *CONTACTS}  # the others are loads and output
_ITEM = re.compile(r'(?:"[^"]*"|[^,])+')


def items(line: str) -> list[str]:
    """What stands between the commas, other than blanks. A comma within quotes parts nothing."""
    parts = _ITEM.findall(line) if '"' in line else line.split(",")
    return [item for part in parts if (item := part.strip())]


def label(name: str) -> str:
    """A name as it is compared. Case does not count, and blanks only within quotes."""
    return name.replace('"', "").strip().upper() if '"' in name else squeezed(name)


@dataclass
class Block:
    """A keyword with its parameters and data lines.

    Attributes:
        keyword: in capitals, in full and without blanks, as are the names of the `parameters`.
        where: the keyword as it is spelt, with its line, for messages.
        in_step: whether it stands within a step.
    """

    keyword: str
    parameters: dict[str, str]
    where: str
    lines: list[str] = field(default_factory=list)
    in_step: bool = False

    def needed(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise InputError(f"its {self.where} lacks the parameter {parameter}. Add it.")
        return self.parameters[parameter]


def _keyword(line: str) -> str:
    return completed(squeezed(line[1:].partition(",")[0]), KNOWN)


def _continues(line: str, following: str) -> bool:
    """Abaqus continues any keyword line that ends in a comma, but writers put one before data."""
    if not line.endswith(",") or following.startswith("*"):
        return False
    first, known = squeezed(following.partition(",")[0]), ALL_PARAMETERS.get(_keyword(line), ())
    return "=" in first or (len(first) > 2 and completed(first, known) in known)


def _block(line: str, place: str) -> Block:
    spelt, _, rest = line[1:].partition(",")
    keyword, parameters = _keyword(line), {}
    for name, _, value in (item.partition("=") for item in items(rest)):
        parameters[completed(squeezed(name), ALL_PARAMETERS.get(keyword, ()))] = value.strip()
    return Block(keyword, parameters, f"*{spelt.strip()[:40].upper()} at {place}")


class Scanner:
    """The `blocks` of a deck except the loads and output of steps, and its other `files`."""

    def __init__(self, path: Path, depth: int = 0) -> None:
        self.blocks: list[Block] = []
        self.files: list[Path] = []
        self._main, self._includes = path, 0
        self._in_step = self._assembled = False
        self._data: list[str] = []  # where data lines go; at first nowhere
        self._scan(path, depth)

    def _scan(self, path: Path, depth: int) -> None:
        text = decode(read_bytes(path), "an Abaqus input file")
        numbered = enumerate(map(str.strip, text.split("\n")), start=1)
        lines = [(number, line) for number, line in numbered if line and line[:2] != "**"]
        lines.reverse()
        while lines:
            number, line = lines.pop()
            if line[0] != "*":
                self._data.append(line)
                continue
            while lines and _continues(line, lines[-1][1]):
                line += lines.pop()[1]
            place = f"line {number}" if path == self._main else f"line {number} of {path.name}"
            self._take(_block(line, place), path, depth)

    def _take(self, block: Block, path: Path, depth: int) -> None:
        if block.keyword != "INCLUDE":
            self._data, block.in_step = block.lines, self._in_step
            if not self._in_step or block.keyword in _READ_IN_STEPS:
                self.blocks.append(block)
            self._in_step = block.keyword == "STEP" or (
                self._in_step and block.keyword != "ENDSTEP"
            )
            self._assembled |= block.keyword == "ENDASSEMBLY"
        if block.keyword == "INCLUDE" or (
            block.keyword in {*PARAMETERS, *CONSTRAINTS} and "INPUT" in block.parameters
        ):
            self._include(block, path, depth)

    def _include(self, block: Block, path: Path, depth: int) -> None:
        name = block.needed("INPUT").strip('"').replace("\\", "/")
        # Abaqus looks in the folder of the job. Other programs look beside the including file.
        places = self._main.parent / name, path.parent / name
        file = next((place for place in places if os.path.isfile(place)), None)  # noqa: PTH113 (any name)
        self._includes += 1
        if depth >= _MOST_DEPTH or self._includes > _MOST_INCLUDES:
            raise InputError("its *INCLUDE files bring each other in. Break the circle.")
        if file:
            self.files += [] if file in self.files else [file]
            self._scan(file, depth + 1)
        elif block.keyword in CONSTRAINTS or not (self._in_step or self._assembled):
            raise InputError(
                f"its {block.where} needs the file {name}, which is absent. Put it beside the "
                "deck, or if it holds no mesh and no bonds, remove that line."
            )
