"""The spelling of C99 and of fixed-form Fortran 2008, as far as `translation` needs it."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Language:
    """A language into which Python is translated.

    Attributes:
        forms: the text of each construct, for `str.format`. It may have several lines.
        indent: the indentation of one level.
        margin: what a line of code begins with.
        continued: what the further lines of a long statement begin with.
        comment: what a line of comment begins with.
        width: the longest line.
        is_fortran: whether the case of names is ignored, and tables are DATA statements.
    """

    forms: Mapping[str, str]
    indent: str
    margin: str
    continued: str
    comment: str
    width: int
    is_fortran: bool

    def literal(self, value: Any) -> str:
        """Return a truth value or a number, with all its digits."""
        if isinstance(value, bool):
            return self.forms[str(value)]
        if self.is_fortran and isinstance(value, float):
            return repr(value).replace("e", "D") if "e" in repr(value) else f"{value!r}D0"
        return repr(value)

    def lines(self, text: str, depth: int = 0) -> list[str]:
        """Return the lines of a text as code at this depth. Long lines are continued."""
        first, further = (start + self.indent * depth for start in (self.margin, self.continued))
        wrapped = []
        for line in filter(None, text.split("\n")):
            if len(first + line) <= self.width:
                wrapped.append(first + line)
            else:
                wrapped += _wrap(line, self.width, first, further)
        return wrapped

    def comment_lines(self, text: str, depth: int = 0) -> list[str]:
        """Return a text as lines of comment. It must be ASCII."""
        indent = self.indent * depth
        start = self.comment + indent if self.is_fortran else indent + self.comment
        return _wrap(" ".join(text.split()), self.width, start, start)

    def table(self, name: str, kind: str, value: Any) -> str:
        """Return the declaration of a constant number or array, whose entries have this type."""
        words = [self.literal(number) for number in np.ravel(value).tolist()]
        if not np.ndim(value):
            return self.forms["constant"].format(kind, name, *words)
        words.append("1")  # neither language has empty arrays
        declaration = self.forms["table"].format(kind, name, len(words), len(words) - 1)
        per_line = (self.width - len(self.continued)) // (max(map(len, words)) + 2)
        rows = [", ".join(words[k : k + per_line]) for k in range(0, len(words), per_line)]
        if not self.is_fortran:
            return declaration + " = {\n    " + ",\n    ".join(rows) + "\n};"
        for k in range(0, len(rows), 18):  # old compilers allow nineteen continuation lines
            last = min((k + 18) * per_line, len(words)) - 1
            declaration += f"\n      DATA {name}({k * per_line}:{last}) /\n     & "
            declaration += ",\n     & ".join(rows[k : k + 18]) + "/"
        return declaration


def _wrap(text: str, width: int, first: str, further: str) -> list[str]:
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=further, break_on_hyphens=False
    )


_CONSTRUCTS = {
    "True": ("1", ".TRUE."),
    "False": ("0", ".FALSE."),
    "bool": ("int", "LOGICAL"),
    "int": ("int", "INTEGER"),
    "float": ("double", "DOUBLE PRECISION"),
    "And": (" && ", " .AND. "),
    "Or": (" || ", " .OR. "),
    "Not": ("!{}", ".NOT. {}"),
    "IfExp": ("{} ? {} : {}", "MERGE({1}, {2}, {0})"),
    "int()": ("(int)({})", "INT({})"),
    "abs()": ("fabs({})", "ABS({})"),
    "min()": ("({0} < {1} ? {0} : {1})", "MIN({}, {})"),
    "max()": ("({0} > {1} ? {0} : {1})", "MAX({}, {})"),
    "element": ("{}[{}]", "{}({})"),
    "pointer": ("&{}[{}]", "{}({})"),
    "member": ("{}->{}", "{}%{}"),
    "statement": ("{} = {};", "{} = {}"),
    "fill": (
        "for ({0} = 0; {0} < {1}; {0}++) {2} = {3};",
        "DO {0} = 0, {1} - 1\n  {2} = {3}\nEND DO",
    ),
    "call": ("{};", "CALL {}"),
    "for": ("for ({0} = {1}; {0} < {2}; {0} += {3}) {{", "DO {} = {}, {} - 1, {}"),
    "for down": ("for ({0} = {1}; {0} > {2}; {0} += {3}) {{", "DO {} = {}, {} + 1, {}"),
    "end for": ("}}", "END DO"),
    "if": ("if ({}) {{", "IF ({}) THEN"),
    "else": ("}} else {{", "ELSE"),
    "end if": ("}}", "END IF"),
    "Break": ("break;", "EXIT"),
    "Return": ("return {};", "returned = {}\nRETURN"),
    "variable": ("{} {};", "{} :: {}"),
    "array": ("{}[{}]", "{0}(0:{2})"),
    "constant": ("static const {} {} = {};", "      {}, SAVE :: {} = {}"),
    "table": ("static const {} {}[{}]", "      {0}, SAVE :: {1}(0:{3})"),
    "record": ("typedef struct {{\n{1}\n}} {0};", "TYPE {0}\n{1}\nEND TYPE"),
    "scalar parameter": ("{} {}", "{}, VALUE :: {}"),
    "array parameter": ("const {} *restrict {}", "{}, INTENT(IN) :: {}(0:*)"),
    "written parameter": ("{} *restrict {}", "{} :: {}(0:*)"),
    "record parameter": ("{} *restrict {}", "TYPE({}) :: {}"),
    "pure": ("", "PURE "),
    "subroutine": ("static void {0}({2})\n{{", "RECURSIVE SUBROUTINE {0}({1})\n{3}"),
    "function": (
        "static {4} {0}({2})\n{{",
        "RECURSIVE FUNCTION {0}({1}) RESULT(returned)\n{3}\n{4} :: returned",
    ),
    "end subroutine": ("}}", "END SUBROUTINE"),
    "end function": ("}}", "END FUNCTION"),
}
"""Each construct in C and in Fortran."""

C = Language(
    forms={name: c for name, (c, _) in _CONSTRUCTS.items()},
    indent="    ",
    margin="",
    continued="    ",
    comment="// ",
    width=100,
    is_fortran=False,
)
FORTRAN = Language(
    forms={name: fortran for name, (_, fortran) in _CONSTRUCTS.items()},
    indent="  ",
    margin="      ",
    continued="     & ",
    comment="C     ",
    width=72,
    is_fortran=True,
)
