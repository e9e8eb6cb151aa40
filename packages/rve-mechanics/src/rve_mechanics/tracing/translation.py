"""Translate functions from a small subset of Python, which Numba also runs, into C or Fortran.

The subset has `for` over a `range` with a literal step, `if`, `break`, `return`, assignments,
arithmetic, single comparisons, `abs`, `int`, `len`, `min`, `max`, and the functions of `math` that
both languages have. A `for` over a tuple of numbers is unrolled, and must have no `break`. A
variable keeps the type of its first value. Docstrings and other strings become comments. Indices,
and the operands of `//`, must not be negative. Anything else raises `UntranslatableError`.

Arrays are contiguous, and have shapes that are known during the translation. `a[i]` and `a[i, j:]`
are views, `a[:] = x` fills an array, and `np.empty(n)` makes a small one. A function may take only
the `shape[1:]` of an array argument, and must not be given overlapping arrays if it writes to them.

Global numbers and arrays become constants, and so do the members of a `NamedTuple`. The members of
a `Workspace` become the C struct or Fortran type `workspace`, which the host code allocates. A
parameter that takes it must have the name `work`.
"""

import ast
import inspect
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rve_mechanics.tracing.languages import Language

_LOGICAL, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(5)  # how tightly an expression binds
_OPERATORS = {
    ast.Add: ("+", _SUM),
    ast.Sub: ("-", _SUM),
    ast.Mult: ("*", _PRODUCT),
    ast.Div: ("/", _PRODUCT),
    ast.FloorDiv: ("/", _PRODUCT),
    ast.Lt: ("<", _COMPARISON),
    ast.LtE: ("<=", _COMPARISON),
    ast.Gt: (">", _COMPARISON),
    ast.GtE: (">=", _COMPARISON),
    ast.Eq: ("==", _COMPARISON),
}


class UntranslatableError(ValueError):
    """A function uses a part of Python that has no translation."""


class Scalar(NamedTuple):
    """An expression of the type `kind`, which is "bool", "int" or "float"."""

    text: str
    kind: str
    binding: int = _ATOM


@dataclass(frozen=True)
class View:
    """The part with this `shape` of the flat array `name`, from the sum of the `offsets` on.

    The length of the first axis is 0 where it is not known.
    """

    name: str
    shape: tuple[int, ...] = (0,)
    kind: str = "float"
    offsets: tuple[str, ...] = ()

    @property
    def offset(self) -> str:
        """The place of the view's first entry in the flat array."""
        return " + ".join(self.offsets) or "0"


@dataclass(frozen=True, eq=False)
class Workspace:
    """A `NamedTuple` of arrays of floats to which the functions write. Only the shapes matter."""

    arrays: Any


class Constant(NamedTuple):
    """A Python object that is known during the translation, with the name for its declaration."""

    name: str
    value: Any


def _kind(value: Any) -> str:
    return {"b": "bool", "i": "int", "f": "float"}[np.asarray(value).dtype.kind]


def _operand(scalar: Scalar, binding: int) -> str:
    return scalar.text if scalar.binding >= binding else f"({scalar.text})"


class Translation:
    """The declarations and functions that result from translating some functions.

    Attributes:
        language: the target.
        names: objects by name, which take the place of the functions' own globals. A string among
            them is the source of a function.
        declarations: the text of each constant and record, by its name.
        functions: the text of each function. A function comes after those that it calls.
    """

    def __init__(self, language: Language, names: Mapping[str, Any]) -> None:
        self.language = language
        self.names = names
        self.declarations: dict[str, str] = {}
        self.functions: list[str] = []
        self._spellings: dict[str, str] = {}
        self._translated: dict[Any, _Function] = {}

    def parts(self) -> dict[str, str]:
        """Return the texts of all the "declarations" and of all the "functions"."""
        declarations = "\n".join(self.declarations.values())
        return {"declarations": declarations, "functions": "\n\n".join(self.functions)}

    def spelling(self, name: str) -> str:
        """Return the name in the target language, which differs from all others even in Fortran."""
        if name not in self._spellings:
            spelling = name.lstrip("_")
            fold = str.lower if self.language.is_fortran else str
            while fold(spelling) in map(fold, self._spellings.values()):
                spelling += "_"
            self._spellings[name] = spelling
        return self._spellings[name]

    def constant(self, name: str, value: Any) -> Scalar | View | Constant:
        """Declare a number or an array, and return it. Other objects need no declaration."""
        if not isinstance(value, int | float | np.number | np.ndarray):
            return Constant(name, value)
        name, kind = self.spelling(name.upper()), _kind(value)
        if name not in self.declarations:
            self.declarations[name] = self.language.table(name, self.language.forms[kind], value)
        return View(name, np.shape(value), kind) if np.ndim(value) else Scalar(name, kind)

    def translate(self, name: str, function: Any, arguments: Sequence[Any]) -> "_Function":
        """Translate a function or its source, once for each combination of types and shapes.

        Each of the `arguments` is a `Scalar`, a `View`, a `Workspace` or a `Constant`.
        """
        types = [(a.kind, a.shape[1:]) for a in arguments if isinstance(a, View)]
        key = (name, *types)
        if key not in self._translated:
            variants = sum(other[0] == name for other in self._translated)
            spelling = self.spelling(f"{name}_{variants + 1}" if variants else name)
            self._translated[key] = _Function(self, spelling, function, arguments)
            self.functions.append(self._translated[key].text())
        return self._translated[key]


class _Function:
    """The translation of one function.

    Attributes:
        parameters: the arguments that remain in the target language, by their positions.
        written: the names of the arrays to which the function writes.
        kind: the type of its result, or "" if it has none.
    """

    def __init__(
        self, unit: Translation, name: str, function: Any, arguments: Sequence[Any]
    ) -> None:
        self.unit, self.language, self.name = unit, unit.language, name
        source, self.globals = function, dict[str, Any]()
        if not isinstance(function, str):
            source, self.globals = inspect.getsource(function), function.__globals__
        self.tree: Any = ast.parse(source).body[0]
        self.scope: dict[str, Any] = {}
        for parameter, argument in zip(self.tree.args.args, arguments, strict=True):
            own = unit.spelling(parameter.arg)
            if isinstance(argument, Scalar):
                argument = Scalar(own, argument.kind)
            elif isinstance(argument, View):
                argument = View(own, (0, *argument.shape[1:]), argument.kind)
            self.scope[parameter.arg] = argument
        given = enumerate(self.scope.values())
        self.parameters = {k: value for k, value in given if not isinstance(value, Constant)}
        self.variables: dict[str, list[str]] = defaultdict(list)
        self.written: set[str] = set()
        self.kind, self.depth = "", 0
        self.lines: list[str] = []
        self.block(self.tree.body[ast.get_docstring(self.tree) is not None :])

    def form(self, construct: str, *parts: Any) -> str:
        """Return the text of a construct of the target language."""
        return self.language.forms[construct].format(*parts)

    def emit(self, construct: str, *parts: Any) -> None:
        """Append a construct to the body."""
        self.lines += self.language.lines(self.form(construct, *parts), self.depth)

    def declared(self, parameter: Any) -> tuple[str, str]:
        """Return the name and the declaration of a parameter."""
        if isinstance(parameter, Scalar):
            kind = self.form(parameter.kind)
            return parameter.text, self.form("scalar parameter", kind, parameter.text)
        if isinstance(parameter, View):
            construct = "written parameter" if parameter.name in self.written else "array parameter"
            return parameter.name, self.form(construct, self.form(parameter.kind), parameter.name)
        members = []
        for name, array in parameter.arrays._asdict().items():
            member = self.form("array", name, array.size + 1, array.size)
            members.append(self.language.indent + self.form("variable", self.form("float"), member))
        record = self.form("record", "workspace", "\n".join(members))
        self.unit.declarations["workspace"] = "\n".join(self.language.lines(record))
        return "work", self.form("record parameter", "workspace", "work")

    def text(self) -> str:
        """Return the whole function."""
        names, declarations = zip(*map(self.declared, self.parameters.values()), strict=True)
        construct = "function" if self.kind else "subroutine"
        parts = ", ".join(names), ", ".join(declarations), "\n".join(declarations)
        lines = self.language.comment_lines(ast.get_docstring(self.tree) or "")
        kind = self.kind and self.form(self.kind)
        pure = "" if {"work", *self.written}.intersection(names) else self.form("pure")
        lines += self.language.lines(pure + self.form(construct, self.name, *parts, kind))
        for kind, variables in self.variables.items():
            for k in range(0, len(variables), 40):
                listed = ", ".join(variables[k : k + 40])
                lines += self.language.lines(self.form("variable", self.form(kind), listed), 1)
        return "\n".join(lines + self.lines + self.language.lines(self.form(f"end {construct}")))

    def variable(self, name: str, kind: str) -> Scalar:
        """Return a local variable, which is declared if it is new."""
        if name not in self.scope:
            self.scope[name] = Scalar(self.unit.spelling(name), kind)
            self.variables[kind].append(self.scope[name].text)
        if self.scope[name].kind != kind:
            raise UntranslatableError(f"{self.name}: the variable {name} changes its type")
        return self.scope[name]

    def block(self, statements: Sequence[ast.stmt]) -> None:
        """Append statements to the body, one level deeper."""
        self.depth += 1
        for statement in statements:
            self.statement(statement)
        self.depth -= 1

    def statement(self, node: ast.stmt) -> None:
        """Append one statement to the body."""
        match node:
            case ast.Expr(ast.Constant(str(comment))):
                self.lines += self.language.comment_lines(comment, self.depth)
            case ast.Expr(ast.Call() as call):
                self.emit("call", self.value(call).text)
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values) as right) if not any(
                ast.unparse(target) in map(ast.unparse, ast.walk(right)) for target in targets
            ):
                for target, value in zip(targets, values, strict=True):
                    self.assign(target, self.value(value))
            case ast.Assign([ast.Name(name)], ast.Call(ast.Attribute(_, "empty"), [size])):
                array, own = np.empty(ast.literal_eval(size)), self.unit.spelling(name)
                self.scope[name] = View(own, array.shape)
                self.variables["float"].append(self.form("array", own, array.size, array.size - 1))
            case ast.Assign([target], value):
                self.assign(target, self.value(value))
            case ast.AugAssign(target, operator, value):
                self.assign(target, self.value(ast.BinOp(target, operator, value)))
            case ast.For(ast.Name(index), ast.Call(ast.Name("range"), limits), body, []):
                start, stop = [Scalar("0", "int"), *map(self.value, limits[:2])][-2:]
                step = ast.literal_eval(limits[2]) if limits[2:] else 1
                index = self.variable(index, "int").text
                self.emit("for" if step > 0 else "for down", index, start.text, stop.text, step)
                self.block(body)
                self.emit("end for")
            case ast.For(ast.Name(index), ast.Tuple(values), body, []):
                for value in values:
                    self.scope[index] = self.value(value)
                    for statement in body:
                        self.statement(statement)
            case ast.If(test, body, otherwise):
                self.emit("if", self.value(test).text)
                self.block(body)
                if otherwise:
                    self.emit("else")
                    self.block(otherwise)
                self.emit("end if")
            case ast.Return(ast.expr() as value):
                text, self.kind, _ = self.value(value)
                self.emit("Return", text)
            case ast.Break():
                self.emit("Break")
            case _:
                raise UntranslatableError(f"{self.name}: cannot translate {ast.unparse(node)}")

    def assign(self, target: ast.expr, value: Any) -> None:
        """Append an assignment. A name for a view or a constant needs no code."""
        match target:
            case ast.Name(name) if isinstance(value, Scalar):
                self.emit("statement", self.variable(name, value.kind).text, value.text)
            case ast.Name(name) if name not in self.scope:
                self.scope[name] = value
            case ast.Subscript() if all((view := self.view(target)).shape):
                self.written.add(view.name)
                if view.shape:
                    each, size = self.variable("each", "int").text, math.prod(view.shape)
                    element = self.form("element", view.name, " + ".join([*view.offsets, each]))
                    self.emit("fill", each, size, element, value.text)
                else:
                    self.emit("statement", self.form("element", view.name, view.offset), value.text)
            case _:
                raise UntranslatableError(f"{self.name}: cannot assign to {ast.unparse(target)}")

    def view(self, node: ast.Subscript) -> View:
        """Return the part of an array that integers select, and perhaps a last slice `start:`."""
        view = self.value(node.value)
        shape, offsets = view.shape, view.offsets
        start: ast.expr | None
        for index in node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]:
            start, stride = index, math.prod(shape[1:])
            if not isinstance(index, ast.Slice):
                shape = shape[1:]
            elif index.upper or index.step:
                raise UntranslatableError(f"{self.name}: the slice {ast.unparse(node)} has an end")
            elif start := index.lower:
                shape = (0, *shape[1:])
            if isinstance(start, ast.UnaryOp):
                raise UntranslatableError(f"{self.name}: {ast.unparse(node)} counts from the end")
            if start:
                place = _operand(self.value(start), _SUM if stride == 1 else _PRODUCT)
                offsets += (place if stride == 1 else f"{stride} * {place}",)
        return View(view.name, shape, view.kind, offsets)

    def value(self, node: ast.expr) -> Any:
        """Return an expression as a `Scalar`, a `View`, a `Workspace` or a `Constant`."""
        match node:
            case ast.Name(name) if name in self.scope:
                return self.scope[name]
            case ast.Name(name):
                return self.unit.constant(name, self.unit.names.get(name, self.globals.get(name)))
            case ast.Constant(number):
                return Scalar(self.language.literal(number), type(number).__name__)
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
                type(operator) in _OPERATORS
            ):
                sign, binding = _OPERATORS[type(operator)]
                a, b = self.value(left), self.value(right)
                kind = "float" if "float" in (a.kind, b.kind) else "int"
                if isinstance(operator, ast.Div) and kind == "int":
                    raise UntranslatableError(f"{self.name}: {ast.unparse(node)} divides integers")
                text = f"{_operand(a, binding)} {sign} {_operand(b, binding + 1)}"
                return Scalar(text, "bool" if binding == _COMPARISON else kind, binding)
            case ast.UnaryOp(ast.USub(), operand):
                scalar = self.value(operand)
                return Scalar(f"(-{_operand(scalar, _ATOM)})", scalar.kind)
            case ast.UnaryOp(ast.Not(), operand):
                text = self.form("Not", _operand(self.value(operand), _ATOM))
                return Scalar(text, "bool", _LOGICAL)
            case ast.BoolOp(operator, operands):
                texts = [_operand(self.value(operand), _COMPARISON) for operand in operands]
                return Scalar(self.form(type(operator).__name__).join(texts), "bool", _LOGICAL)
            case ast.IfExp(test, body, otherwise):
                parts = [self.value(part) for part in (test, body, otherwise)]
                text = self.form("IfExp", *(_operand(part, _COMPARISON) for part in parts))
                return Scalar(text, parts[1].kind, _LOGICAL)
            case ast.Subscript(ast.Attribute(array, "shape"), ast.Constant(int(axis))) if axis:
                return Scalar(str(self.value(array).shape[axis]), "int")
            case ast.Subscript():
                view = self.view(node)
                element = Scalar(self.form("element", view.name, view.offset), view.kind)
                return view if view.shape else element
            case ast.Attribute(owner, name):
                record = self.value(owner)
                if isinstance(record, Constant):
                    return self.unit.constant(f"{record.name}_{name}", getattr(record.value, name))
                member = self.form("member", "work", name)
                return View(member, getattr(record.arrays, name).shape)
            case ast.Call(function, arguments, []):
                return self.call(ast.unparse(function), [*map(self.value, arguments)])
        raise UntranslatableError(f"{self.name}: cannot translate {ast.unparse(node)}")

    def call(self, name: str, arguments: list[Any]) -> Scalar:
        """Return the call of a function, which is translated if it is not built in."""
        if name == "len" and arguments[0].shape[0]:
            return Scalar(str(arguments[0].shape[0]), "int")
        if name.startswith("math."):
            return Scalar(f"{name.removeprefix('math.')}({arguments[0].text})", "float")
        if f"{name}()" in self.language.forms:
            text = self.form(f"{name}()", *(_operand(a, _SUM) for a in arguments))
            return Scalar(text, "int" if name == "int" else arguments[0].kind)
        if not (function := self.unit.names.get(name, self.globals.get(name))):
            raise UntranslatableError(f"{self.name}: cannot translate this call of {name}")
        callee, texts = self.unit.translate(name, function, arguments), []
        for k, parameter in callee.parameters.items():
            argument = arguments[k]
            if isinstance(argument, View):
                pointer = self.form("pointer", argument.name, argument.offset)
                texts.append(pointer if argument.offsets else argument.name)
                if parameter.name in callee.written:
                    self.written.add(argument.name)
            else:
                texts.append(argument.text if isinstance(argument, Scalar) else "work")
        return Scalar(f"{callee.name}({', '.join(texts)})", callee.kind)
