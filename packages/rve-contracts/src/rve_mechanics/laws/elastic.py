"""A hyperelastic law from its strain energy."""

from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_mechanics.tensors import MANDEL, Floats

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants

SINGLE_PRECISION_CONTRAST = 1000
"""Below this `contrast`, the stresses of strains that are rounded to 32 bits keep five digits."""
_CHUNK = 4096  # states whose intermediate values stay in the cache


def _tangent_entries() -> list[int]:
    """For each of the 81 entries of A, its place among the 45 of the upper triangle."""
    places = np.zeros((9, 9), dtype=int)
    places[np.triu_indices(9)] = np.arange(45)
    return np.maximum(places, places.T).ravel().tolist()


_TANGENT_ENTRIES = _tangent_entries()
_code: dict[tuple[str, str, str], Callable[..., Any]] = {}


class ElasticLaw:
    """A `ConstitutiveLaw` with no internal variables. Outside its domain the results are NaN.

    `energy(invariants)` gives Ψ as a SymPy expression. Stress and tangent are derived from it.

    >>> law = ElasticLaw(lambda strain: (strain.I1 - 3) / 2 - strain.log(strain.J))
    >>> P, A, state = law.step(np.diag([2.0, 1, 1]), law.initial_state(), 1.0)
    >>> P.diagonal(), state.shape
    (array([1.5, 0. , 0. ]), (0,))
    """

    state_size = 0

    def __init__(self, energy: Callable[["Invariants"], "Expr"]) -> None:
        # Not at the top: SymPy loads slowly.
        from rve_mechanics.laws.derivation import Invariants, with_symbolic_constants

        self._strain = Invariants()
        self._energy = energy(self._strain)
        self._form, values = with_symbolic_constants(self._energy)
        self._symbols, self.coefficients = list(values), tuple(values.values())

    @cached_property
    def form(self) -> str:
        """The energy as text, without its `coefficients`. Laws of one form share their code."""
        return f"{self._form} with {self._strain.definitions}"

    @cached_property
    def signature(self) -> str:
        """The energy as text, which changes whenever the law or a constant does."""
        return f"{self._energy} with {self._strain.definitions}"

    @cached_property
    def _stiffness(self) -> Floats:
        return np.einsum("aij,ijkl,bkl->ab", MANDEL, self.tangent(np.eye(3)), MANDEL)

    @cached_property
    def stiffnesses(self) -> Floats:
        """The six eigenvalues of the small-strain stiffness, ascending: 2μ and 3κ if isotropic."""
        return np.linalg.eigvalsh(self._stiffness)

    @property
    def poisson_ratio(self) -> float:
        """That of the small-strain bulk modulus and `shear_modulus`."""
        bulk = 1 / np.linalg.inv(self._stiffness)[:3, :3].sum()
        return float((3 * bulk - 2 * self.shear_modulus) / (6 * bulk + 2 * self.shear_modulus))

    @property
    def shear_modulus(self) -> float:
        """The typical small-strain shear modulus; exactly μ for an isotropic law."""
        return float(np.median(self.stiffnesses)) / 2

    def general_formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """The code of `derivation.derive`, whose first arguments are the `coefficients`."""
        from rve_mechanics.laws.derivation import derive

        key = self.form, what, module
        if key not in _code:
            _code[key] = derive(self._strain, self._form, what, module, self._symbols)
        return _code[key]

    def formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """That code with this law's coefficients. It takes the components of F, row by row."""
        return partial(self.general_formula(what, module), *self.coefficients)

    def _evaluate(self, what: str, shape: tuple[int, ...], *tensors: Floats) -> Floats:
        formula, size = self.formula(what), int(np.prod(shape))
        entries = _TANGENT_ENTRIES if what == "tangent" else range(size)
        flat = [tensor.reshape(-1, 9) for tensor in tensors]
        result = np.empty((len(flat[0]), size))
        with np.errstate(all="ignore"):
            for start in range(0, len(result), _CHUNK):
                rows = slice(start, start + _CHUNK)
                values = formula(*(c for tensor in flat for c in tensor[rows].T.copy()))
                block = np.empty(result[rows].shape[::-1])
                for row, entry in zip(block, entries, strict=True):
                    row[:] = values[entry]
                result[rows] = block.T
        return result.reshape(tensors[0].shape[:-2] + shape)

    def energy(self, F: Floats, state: Floats | None = None) -> Floats:
        """Ψ(F): (..., 3, 3) -> (...)."""
        return self._evaluate("energy", (), F)

    def stress(self, F: Floats) -> Floats:
        """P = ∂Ψ/∂F: (..., 3, 3) -> (..., 3, 3)."""
        return self._evaluate("stress", (3, 3), F)

    def tangent(self, F: Floats) -> Floats:
        """A = ∂P/∂F: (..., 3, 3) -> (..., 3, 3, 3, 3)."""
        return self._evaluate("tangent", (3, 3, 3, 3), F)

    def stress_increment(self, F: Floats, dF: Floats) -> Floats:
        """dP = A : dF, without forming A. All are (..., 3, 3)."""
        return self._evaluate("stress_increment", (3, 3), F, dF)

    def initial_state(self, shape: tuple[int, ...] = ()) -> Floats:
        """The empty array `(*shape, 0)`."""
        return np.zeros((*shape, self.state_size))

    def step(
        self, F: Floats, state: Floats, dt: float, tangent: bool = True
    ) -> tuple[Floats, Floats | None, Floats]:
        """P, A if asked for, and the empty state. Time plays no part."""
        return self.stress(F), self.tangent(F) if tangent else None, state


def contrast(laws: Collection[ElasticLaw]) -> float:
    """The largest small-strain stiffness of these laws over their least shear modulus."""
    return float(max(law.stiffnesses[-1] for law in laws) / min(law.shear_modulus for law in laws))
