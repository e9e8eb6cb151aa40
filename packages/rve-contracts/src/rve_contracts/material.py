"""A law with its constants: energy, stress and tangent on arrays."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.plugins import registry
from rve_contracts.settings import validate
from rve_contracts.tensors import MANDEL, Floats

_CHUNK = 4096  # states whose intermediate values stay in the cache


class Material:
    """The law `law` of the registry with these constants. `where` is its key, for messages."""

    def __init__(self, law: str, constants: Mapping[str, Any], where: str = "phase") -> None:
        from rve_contracts.derivation import Invariants

        self.law, self.constants = law, dict(constants)
        definition = registry().find("laws", law, f"{where}.law")
        parameters = validate(definition.parameters, constants, where)
        self._strain = Invariants()
        self._formulas: dict[tuple[str, str], Callable[..., Any]] = {}
        try:
            self._energy = definition.energy(self._strain, parameters)
            rest, least = self.stress(np.eye(3)), self.stiffnesses[0]
        except Exception as error:  # a plugin's energy may fail in any way
            raise InputError(
                f"{where}: the law '{law}' cannot be evaluated ({type(error).__name__}: {error}). "
                "Mend its plugin."
            ) from None
        if not least > 0 or not np.abs(rest).max() <= 1e-10 * self.stiffnesses[-1]:
            raise InputError(
                f"{where}: with these constants the law '{law}' is not stable and free of stress "
                "when undeformed. Check their signs."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Material, (self.law, self.constants)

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

    def formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """Component-wise code for arrays or for scalars; see `derivation.derive`."""
        from rve_contracts.derivation import derive

        if (what, module) not in self._formulas:
            self._formulas[what, module] = derive(self._strain, self._energy, what, module)
        return self._formulas[what, module]

    def _evaluate(self, what: str, shape: tuple[int, ...], *tensors: Floats) -> Floats:
        formula = self.formula(what)
        flat = [tensor.reshape(-1, 9) for tensor in tensors]
        result = np.empty((len(flat[0]), int(np.prod(shape))))
        with np.errstate(all="ignore"):  # outside a law's domain the result is NaN
            for start in range(0, len(result), _CHUNK):
                rows = slice(start, start + _CHUNK)
                values = formula(*(c for tensor in flat for c in tensor[rows].T.copy()))
                block = np.empty(result[rows].shape[::-1])
                for row, source in zip(block, _sources(len(values)), strict=True):
                    row[:] = values[source]
                result[rows] = block.T
        return result.reshape(tensors[0].shape[:-2] + shape)

    def energy(self, F: Floats) -> Floats:
        """Ψ: (..., 3, 3) -> (...)."""
        return self._evaluate("energy", (), F)

    def stress(self, F: Floats) -> Floats:
        """P = ∂Ψ/∂F: (..., 3, 3) -> (..., 3, 3)."""
        return self._evaluate("stress", (3, 3), F)

    def tangent(self, F: Floats) -> Floats:
        """A = ∂P/∂F: (..., 3, 3) -> (..., 3, 3, 3, 3)."""
        return self._evaluate("tangent", (3, 3, 3, 3), F)

    def change(self, F: Floats, dF: Floats) -> Floats:
        """A : dF, without forming A. All are (..., 3, 3)."""
        return self._evaluate("change", (3, 3), F, dF)


def _upper_positions() -> list[int]:
    positions = np.zeros((9, 9), dtype=int)
    positions[np.triu_indices(9)] = np.arange(45)
    return np.maximum(positions, positions.T).ravel().tolist()


_TANGENT_ENTRIES = _upper_positions()
"""For each of the 81 entries of A, which of the 45 values of the `tangent` formula it is."""


def _sources(count: int) -> list[int]:
    return _TANGENT_ENTRIES if count == 45 else list(range(count))
