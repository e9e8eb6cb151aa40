"""A hyperelastic law from its strain energy."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_mechanics.laws.principal import principal_frame
from rve_mechanics.tensors import MANDEL, Floats

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants
    from rve_mechanics.laws.mechanisms import Mechanism
    from rve_mechanics.laws.volumetric import Volumetric

SINGLE_PRECISION_CONTRAST = 1000
"""Below this `contrast`, the stresses of strains that are rounded to 32 bits keep five digits."""
_CHUNK = 4096  # states whose intermediate values stay in the cache


def _tangent_entries() -> list[int]:
    """For each of the 81 entries of A, its place among the 45 of the upper triangle."""
    places = np.zeros((9, 9), dtype=int)
    places[np.triu_indices(9)] = np.arange(45)
    return np.maximum(places, places.T).ravel().tolist()


TANGENT_ENTRIES = _tangent_entries()
_code: dict[tuple[str, str, str], Callable[..., Any]] = {}


def poisson_ratio(shear: float, bulk: float) -> float:
    """ν = (3κ − 2μ) / (6κ + 2μ)"""
    return (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)


def _shear_and_bulk(stiffness: Floats) -> tuple[float, float]:
    """The median shear modulus and the bulk modulus of a Mandel stiffness (6, 6)."""
    shear = np.median(np.linalg.eigvalsh(stiffness)) / 2
    return float(shear), float(1 / np.linalg.inv(stiffness)[:3, :3].sum())


class ElasticLaw:
    """A `ConstitutiveLaw` with no internal variables. Outside its domain the results are NaN.

    `energy(invariants)` gives Ψ as a SymPy expression. Stress and tangent are derived from it.

    >>> law = ElasticLaw(lambda strain: (strain.I1 - 3) / 2 - strain.log(strain.J))
    >>> P, A, state = law.step(np.diag([2.0, 1, 1]), law.initial_state(), 1.0)
    >>> P.diagonal(), state.shape
    (array([1.5, 0. , 0. ]), (0,))
    """

    state_size = 0
    mechanisms: tuple["Mechanism", ...] = ()
    """Those of a `HistoryLaw`."""

    def __init__(self, energy: Callable[["Invariants"], "Expr"]) -> None:
        # Not at the top: SymPy loads slowly.
        from rve_mechanics.laws import derivation, stretches

        self._definition, self._strain = energy, derivation.Invariants()
        self._energy = energy(self._strain)
        self.in_stretches: bool = self._energy.has(*stretches.LOG_STRETCHES)
        if self.in_stretches and not stretches.treats_stretches_alike(self._energy):
            raise ValueError("its energy changes when two principal stretches are exchanged")
        self._form, values = derivation.with_symbolic_constants(self._energy)
        self._symbols, self.coefficients = list(values), tuple(values.values())
        self._splits: dict[float, PhaseLaw] = {}

    @cached_property
    def form(self) -> str:
        """The energy as text, without its `coefficients`. Laws of one form share their code."""
        return f"{self._form} with {self._strain.definitions}"

    @cached_property
    def signature(self) -> str:
        """The energy as text, which changes whenever the law or a constant does."""
        return f"{self._energy} with {self._strain.definitions}"

    @cached_property
    def stiffness(self) -> Floats:
        """The small-strain stiffness (6, 6), in Mandel components."""
        return np.einsum("aij,ijkl,bkl->ab", MANDEL, self.tangent(np.eye(3)), MANDEL)

    @property
    def sudden_stiffness(self) -> Floats:
        """The same before anything has relaxed."""
        return self.stiffness

    @cached_property
    def stiffnesses(self) -> Floats:
        """The six eigenvalues of the small-strain stiffness, ascending: 2μ and 3κ if isotropic."""
        return np.linalg.eigvalsh(self.stiffness)

    @property
    def bulk_modulus(self) -> float:
        """The small-strain pressure over the change of volume that it causes."""
        return _shear_and_bulk(self.stiffness)[1]

    @property
    def poisson_ratio(self) -> float:
        """That of `bulk_modulus` and `shear_modulus`."""
        return poisson_ratio(self.shear_modulus, self.bulk_modulus)

    @property
    def shear_modulus(self) -> float:
        """The typical small-strain shear modulus; exactly μ for an isotropic law."""
        return float(np.median(self.stiffnesses)) / 2

    @property
    def times(self) -> list[float]:
        """Its relaxation times."""
        return [time for mechanism in self.mechanisms for time in mechanism.times]

    @property
    def flow_modulus(self) -> float | None:
        """The secant shear modulus of plastic flow, if it yields."""
        moduli = [m.flow_modulus for m in self.mechanisms if m.flow_modulus is not None]
        return sum(moduli) if moduli else None

    @property
    def field_places(self) -> dict[str, int]:
        """The places in the state of the internal variables that are shown as fields."""
        places, start = dict[str, int](), 0
        for mechanism in self.mechanisms:
            places |= {name: start + place for name, place in mechanism.fields.items()}
            start += mechanism.size
        return places

    @property
    def has_kink(self) -> bool:
        """Whether its tangent jumps at the identity, as that of fibres that bear no compression."""
        strains = 1e-9 * np.tensordot(np.random.default_rng(0).normal(size=(8, 6)), MANDEL, 1)
        strains -= np.einsum("nii", strains)[:, None, None] * np.eye(3) / 3
        jump = self.tangent(np.eye(3) + strains) - self.tangent(np.eye(3) - strains)
        return bool(np.abs(jump).max() > 1e-2 * self.stiffnesses[0])

    @cached_property
    def whole(self) -> "PhaseLaw":
        """The law as displacement elements take it. It is kept, and so is what is traced of it."""
        return PhaseLaw(self)

    @cached_property
    def split(self) -> "PhaseLaw | None":
        """The law as Ψ₀(F) + U(J), for mixed elements; None if no such U holds its bulk modulus."""
        parts = self.split_keeping(1.0)
        if not parts.volumetric:
            return None
        # A bulk modulus that relaxes stays at the points, where only a sudden load shows it.
        moduli = parts.pointwise.stiffness, parts.pointwise.sudden_stiffness
        return parts if all(poisson_ratio(*_shear_and_bulk(C)) < 0.47 for C in moduli) else None

    def split_keeping(self, pointwise_bulk: float) -> "PhaseLaw":
        """That `split` whose Ψ₀ keeps so many shear moduli of the bulk modulus.

        Where it yields they are those of the flow, which the elastic modulus would still lock.
        """
        from rve_mechanics.laws.volumetric import Volumetric, separate

        if pointwise_bulk not in self._splits:
            kept = pointwise_bulk * (self.flow_modulus or self.shear_modulus)
            _, U = separate(self._strain, self._energy, kept)
            rest = self.with_energy(lambda of: separate(of, self._definition(of), kept)[0])
            volumetric = None if U == 0 else Volumetric(self._strain.J, U)
            self._splits[pointwise_bulk] = PhaseLaw(rest, volumetric)
        return self._splits[pointwise_bulk]

    def with_energy(self, energy: Callable[["Invariants"], "Expr"]) -> "ElasticLaw":
        """The same kind of law with another strain energy."""
        return ElasticLaw(energy)

    def energy_and_stress(self, C: Any) -> tuple[Any, Any]:
        """The strain energy Ψ and S = 2 ∂Ψ/∂C, of a traced C."""
        from rve_mechanics.laws.traced import energy_and_stress

        return energy_and_stress(self._strain, self._energy, C)

    def energy_and_first_piola(self, F: Any, pressure: Any = 0.0) -> tuple[Any, Any]:
        """Ψ and the entries of ∂Ψ/∂F + p cof F, of a traced F. Not for laws `in_stretches`."""
        from rve_mechanics.laws.traced import energy_and_first_piola

        return energy_and_first_piola(self._strain, self._energy, F, pressure)

    @cached_property
    def untraceable(self) -> str:
        """The name of a function in the energy that cannot be traced; or nothing."""
        from rve_mechanics.laws.traced import Untraceable
        from rve_mechanics.tracing.algebra import symmetric
        from rve_mechanics.tracing.values import Value

        try:
            self.energy_and_stress(symmetric([Value("input") for _ in range(6)]))
        except Untraceable as error:
            return error.function
        return ""

    def general_formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """The code of `derivation.derive`, whose first arguments are the `coefficients`."""
        from rve_mechanics.laws.derivation import derive

        key = self.form, what, module
        if key not in _code:
            _code[key] = derive(self._strain, self._form, what, module, self._symbols)
        return _code[key]

    def formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """That code with this law's coefficients. It takes the components of F, row by row."""
        formula = partial(self.general_formula(what, module), *self.coefficients)
        if self.in_stretches:
            return lambda *components: formula(*components, *principal_frame(components[:9]))
        return formula

    def _evaluate(self, what: str, shape: tuple[int, ...], *tensors: Floats) -> Floats:
        formula, size = self.formula(what), int(np.prod(shape))
        entries = TANGENT_ENTRIES if what == "tangent" else range(size)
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


@dataclass(frozen=True, eq=False)
class PhaseLaw:
    """A law as elements take it: `pointwise` at each point, and for mixed ones U at the mean J."""

    pointwise: ElasticLaw
    volumetric: "Volumetric | None" = None

    @property
    def compliance(self) -> float:
        """1/U″(1), or zero without mixed elements."""
        return 1 / self.volumetric.bulk if self.volumetric else 0.0


def phase_laws(laws: Iterable[ElasticLaw], pointwise_bulks: Iterable[float]) -> list[PhaseLaw]:
    """Each law split with its `Element.pointwise_bulk`, or whole where that is zero."""
    pairs = zip(laws, pointwise_bulks, strict=True)
    return [law.split_keeping(bulk) if bulk else law.whole for law, bulk in pairs]


def contrast(laws: Collection[ElasticLaw]) -> float:
    """The largest small-strain stiffness of these laws over their least shear modulus."""
    return float(max(law.stiffnesses[-1] for law in laws) / min(law.shear_modulus for law in laws))
