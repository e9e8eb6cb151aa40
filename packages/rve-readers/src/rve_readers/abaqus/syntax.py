"""Split a deck into blocks: keyword lines with their parameters, and the data lines below them."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.files.text import decode, read_bytes
from rve_readers.abaqus import keywords, types
from rve_readers.abaqus.keywords import completed, squeezed
from rve_readers.decoding import from_words

_MOST_DEPTH, _MOST_INCLUDES = 16, 5000
_ITEM = re.compile(r'(?:"[^"]*"|[^,])+')


def items(line: str) -> list[str]:
    """Split a line at the commas that are not within quotes, and drop the blank entries."""
    parts = _ITEM.findall(line) if '"' in line else line.split(",")
    return [item for part in parts if (item := part.strip())]


def fields(line: str, count: int) -> list[str]:
    """Return the first `count` entries of a data line. One that is blank or left out is zero."""
    return [word.strip() or "0" for word in (line.split(",") + [""] * count)[:count]]


def label(name: str) -> str:
    """Return a name as Abaqus compares it: in capitals, and with blanks only if it was quoted."""
    return name.replace('"', "").strip().upper() if '"' in name else squeezed(name)


@dataclass(eq=False)
class Block:
    """A keyword with its parameters and data lines.

    Attributes:
        keyword: the full keyword, in capitals and without blanks.
        parameters: the values of its parameters, whose names are written like the keyword.
        where: the keyword as it is spelt and its line, for messages.
        lines: the data lines.
        in_step: whether the block stands within a step.
    """

    keyword: str
    parameters: dict[str, str]
    where: str
    lines: list[str] = field(default_factory=list)
    in_step: bool = False

    def error(self, cause: str, fix: str = "Correct it.") -> InputError:
        """Return the error that names this block, followed by the cause and the fix."""
        return InputError(f"its {self.where} {cause}. {fix}")

    def needed(self, parameter: str) -> str:
        """Return the value of a parameter, or raise InputError if the block lacks it."""
        if not self.parameters.get(parameter):
            raise self.error(f"lacks the parameter {parameter}", "Add it.")
        return self.parameters[parameter]

    def element_type(self) -> str:
        """Return the type of an *ELEMENT block. Raises InputError for a type that is not known."""
        name = squeezed(self.needed("TYPE").strip('"'))
        if not any(known.fullmatch(name) for known in types.KNOWN):
            cause = f"has elements of the type {name[:40]}, which is not solved"
            raise self.error(cause, types.SOLVED)
        return name

    def words(self) -> list[str]:
        """Return the entries of all the data lines in one list."""
        return [word for line in self.lines for word in items(line)]

    def numbers(self, words: list[str], dtype: type = int) -> np.ndarray:
        """Parse some of the block's words as numbers. Raises InputError."""
        return from_words(words, dtype, self.where)

    def floats(self, index: int, count: int) -> np.ndarray:
        """Return the first `count` numbers of a data line. Those that are absent are zero."""
        return self.numbers(fields("".join(self.lines[index : index + 1]), count), float)


def _keyword(line: str) -> str:
    return completed(squeezed(line[1:].partition(",")[0]), keywords.KNOWN)


def _continues(line: str, following: str) -> bool:
    """Return whether a keyword line goes on in the following line.

    Abaqus continues any keyword line that ends in a comma, but some writers put one before data.
    """
    if not line.endswith(",") or following.startswith("*"):
        return False
    first = squeezed(following.partition(",")[0])
    known = keywords.ALL_PARAMETERS.get(_keyword(line), ())
    return "=" in first or (len(first) > 2 and completed(first, known) in known)


def _block(line: str, place: str) -> Block:
    spelt, _, rest = line[1:].partition(",")
    known = keywords.ALL_PARAMETERS.get(keyword := _keyword(line), ())
    pairs = (item.partition("=") for item in items(rest))
    parameters = {completed(squeezed(name), known): value.strip() for name, _, value in pairs}
    return Block(keyword, parameters, f"*{spelt.strip()[:40].upper()} at {place}")


class Scanner:
    """Reads a deck when it is constructed.

    Attributes:
        blocks: the blocks of the deck, without the loads and the output requests of its steps.
        files: the other files that it includes.
    """

    def __init__(self, path: Path) -> None:
        self.blocks: list[Block] = []
        self.files: list[Path] = []
        self._main, self._includes = path, 0
        self._in_step = self._assembled = False
        self._data: list[str] = []  # the lines of the current block
        self._scan(path, depth=0)

    def _scan(self, path: Path, depth: int) -> None:
        text = decode(read_bytes(path), "an Abaqus input file")
        numbered = enumerate(map(str.strip, text.split("\n")), start=1)
        lines = [(number, line) for number, line in numbered if line and line[:2] != "**"][::-1]
        while lines:
            number, line = lines.pop()
            if line[0] != "*":
                self._data.append(line)
                continue
            while lines and _continues(line, lines[-1][1]):
                line += lines.pop()[1]
            place = f"line {number}" if path == self._main else f"line {number} of {path.name}"
            block = _block(line, place)
            if block.keyword != "INCLUDE":
                self._take(block)
            has_file = block.keyword in keywords.WITH_INPUT and "INPUT" in block.parameters
            if block.keyword == "INCLUDE" or has_file:
                self._include(block, path, depth)

    def _take(self, block: Block) -> None:
        self._data, block.in_step = block.lines, self._in_step
        if not self._in_step or block.keyword in keywords.READ_IN_STEPS:
            self.blocks.append(block)
        if block.keyword in ("STEP", "ENDSTEP"):
            self._in_step = block.keyword == "STEP"
        self._assembled |= block.keyword == "ENDASSEMBLY"

    def _include(self, block: Block, path: Path, depth: int) -> None:
        """Scan the file that a block names. It may be absent if it can only hold loads or laws."""
        name = block.needed("INPUT").strip('"').replace("\\", "/")
        # Abaqus looks in the folder of the job. Other programs look beside the including file.
        file = next(filter(os.path.isfile, [self._main.parent / name, path.parent / name]), None)
        self._includes += 1
        if depth >= _MOST_DEPTH or self._includes > _MOST_INCLUDES:
            raise InputError("its *INCLUDE files bring each other in. Break the circle.")
        if file:
            self.files += [] if file in self.files else [file]
            self._scan(file, depth + 1)
        elif block.keyword in keywords.CONSTRAINTS or not (self._in_step or self._assembled):
            fix = "Put it beside the deck, or if it holds no mesh and no bonds, remove that line."
            raise block.error(f"needs the file {name}, which is absent", fix)
