"""Evaluate the definition of a law for many states: by NumPy at first, and later compiled."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rve_mechanics.tensors import Floats
from rve_mechanics.tracing.program import Definition, Evaluator, Program, record

_programs: dict[Definition, Program] = {}


class CompilationPolicy:
    """Decides when the compiled code is worth its start, by counting the states evaluated so far.

    That code takes a second to load, and several to compile on a new machine. So NumPy gives the
    first answers, until those have cost a quarter of a second, or one alone would take seconds.
    """

    CALL = 30  # the states that take as long as the overhead of one call
    PATIENCE = 15_000
    LARGEST = 100_000

    def __init__(self) -> None:
        self.spent = 0

    def wants_compiled(self, states: int) -> bool:
        """Count a call with so many states, and return whether compiled code should answer it."""
        wanted = self.spent >= self.PATIENCE or states > self.LARGEST
        self.spent += self.CALL + states
        return wanted


class TabulatedLaw:
    """A definition from `definitions`, with the `tables` of one model and the number of inputs."""

    def __init__(self, definition: Definition, tables: dict[str, Floats], inputs: int = 9) -> None:
        self.definition = definition
        self.tables = tables
        self.inputs = inputs

    @property
    def program(self) -> Program:
        """The recorded definition, which all models share."""
        if self.definition not in _programs:
            _programs[self.definition] = record(self.definition, self.tables, self.inputs)
        return _programs[self.definition]

    def fill_by_numpy(self, inputs: Floats, *results: Floats) -> None:
        """Fill the `results`, each (n, size), from the `inputs`. The last may have the size 0."""
        found = self.definition(Evaluator(self.tables), inputs)
        with np.errstate(all="ignore"):
            for result in filter(np.size, results):
                result[:] = next(found).reshape(result.shape)

    @cached_property
    def fill_compiled(self) -> Callable[..., None]:
        """A function that does the same as `fill_by_numpy`, forty times faster."""
        from rve_mechanics.tracing.vectorized import compiled  # Numba loads slowly

        return compiled(self.program, self.tables)
