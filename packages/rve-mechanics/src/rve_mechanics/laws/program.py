"""Straight-line code on the components of F, built from SymPy expressions."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy import Expr

Formula = Callable[..., tuple[Any, ...]]
"""Generated code, from components to components. They are all numbers or all arrays."""

GRADIENT = sympy.Matrix(3, 3, sympy.symbols("F:9", real=True))
INCREMENT = sympy.symbols("dF:9", real=True)


class Program:
    """Assignments in order, each naming an intermediate value once."""

    def __init__(self) -> None:
        self.steps: list[tuple[Expr, Expr]] = []
        self._names = sympy.numbered_symbols("x")
        self._roots: dict[Expr, Expr] = {}

    def _with_roots(self, expression: Expr) -> Expr:
        """All the thirds of one base as whole powers of one root, for a root is dear."""
        powers = {}
        for power in sorted(expression.atoms(sympy.Pow), key=str):
            if power.base.is_Symbol and power.exp.is_Rational and power.exp.q == 3:
                if power.base not in self._roots:
                    self._roots[power.base] = root = next(self._names)
                    self.steps.append((root, power.base ** sympy.Rational(-1, 3)))
                powers[power] = self._roots[power.base] ** -power.exp.p
        return expression.xreplace(powers)

    def name(self, expressions: Sequence[Expr]) -> list[Expr]:
        shared, reduced = sympy.cse([*map(self._with_roots, expressions)], self._names)
        self.steps += shared
        named = [e if e.is_Atom else next(self._names) for e in reduced]
        self.steps += [(n, e) for n, e in zip(named, reduced, strict=True) if n is not e]
        return named

    def function(self, arguments: Sequence[Expr], results: list[Expr], module: str) -> Formula:
        return sympy.lambdify(arguments, tuple(results), module, cse=lambda r: (self.steps, r))


def dot(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=True)))
