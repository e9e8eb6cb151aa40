"""The offer with which a plugin adds a way to solve a cell, and the choice between the offers."""

from collections.abc import Callable
from dataclasses import dataclass

from rve_contracts.composite import Composite
from rve_contracts.errors import InputError
from rve_contracts.registry import Offer
from rve_fem.problem import Problem


@dataclass(frozen=True)
class SolutionMethod(Offer):
    """A way to solve a cell, for `solver.linear`. The hook `register_cell_solvers` returns these.

    Attributes:
        description: completes the words "solved by" in the log, such as "factorization".
        problem: returns the `rve_fem.problem.Problem` of a composite. Its further arguments are
            the value of `solver.backend` and the number of threads that it may use.
        memory: returns the peak bytes of one solver process for a composite. Its second argument
            says whether the mean tangent is wanted.
        obstacle: returns None if the method can solve a composite with this `solver.stability`.
            Otherwise it returns the cause and the fix, worded to follow "solver.linear = 'NAME'".
        priority: ranks the method for a composite. "auto" takes the highest that has no obstacle.
            Multigrid always has 0, and the factorization has 1 where it is the faster of the two.
            With the default of −1, the method is only used when a study names it.
        threads: returns the most threads that one path of a composite can put to use.
        assembles: whether the method assembles a matrix, and so needs `solver.backend`.
        in_threads: whether two paths run faster in two threads of one process than in turn.
    """

    hook = "cell_solvers"
    name: str
    description: str
    problem: Callable[[Composite, str, int], Problem]
    memory: Callable[[Composite, bool], float]
    obstacle: Callable[[Composite, str], str | None] = lambda composite, stability: None
    priority: Callable[[Composite], int] = lambda composite: -1
    threads: Callable[[Composite], int] = lambda composite: 1
    assembles: bool = False
    in_threads: bool = False


def choose_method(composite: Composite, name: str, stability: str = "cell") -> SolutionMethod:
    """Return the method that the value `name` of `solver.linear` stands for on this machine.

    Raises InputError if the method is not installed, or cannot solve this composite with this
    value of `solver.stability`.

    >>> from rve_contracts.solved import read_solved
    >>> choose_method(read_solved("snapshots.h5").composite, "auto").name
    'direct'
    """
    if name == "auto":
        ranked = sorted(SolutionMethod.installed(), key=lambda method: -method.priority(composite))
        usable = (method.name for method in ranked if not method.obstacle(composite, stability))
        name = next(usable, name)
    method = SolutionMethod.named(name, "solver.linear")
    if reason := method.obstacle(composite, stability):
        raise InputError(f"solver.linear = '{name}' {reason}")
    return method
