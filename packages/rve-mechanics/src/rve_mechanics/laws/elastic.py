"""A hyperelastic law from its strain energy."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.inputs import input_shapes
from rve_mechanics.laws.mechanisms import Mechanism
from rve_mechanics.tensors import MANDEL, Floats, triangle_places
from rve_mechanics.tracing.algebra import Tensor, upper_tangent
from rve_mechanics.tracing.layout import Layout
from rve_mechanics.tracing.listing import Listing, trace_named
from rve_mechanics.tracing.values import Number, Value, derivatives, variation

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants
    from rve_mechanics.laws.volumetric import Volumetric

Energy = Callable[["Invariants"], "Expr"]
"""A function that writes a strain energy in the symbols of the invariants."""

SINGLE_PRECISION_CONTRAST = 1000
"""Below this `contrast`, strains that are rounded to 32 bits give stresses with five digits."""

TANGENT_ENTRIES = triangle_places(9).ravel()
"""For each of the 81 entries of a symmetric tangent, its place in the upper triangle (45)."""
_listings: dict[tuple[str, ...], Listing] = {}


def poisson_ratio(shear: float, bulk: float) -> float:
    """Return ν = (3κ − 2μ) / (6κ + 2μ)."""
    return (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)


def _typical_shear(stiffness: Floats) -> float:
    """Return half the median eigenvalue of a Mandel stiffness (6, 6)."""
    return float(np.median(np.linalg.eigvalsh(stiffness))) / 2


class ElasticLaw:
    """A `ConstitutiveLaw` with no internal variables. Outside its domain the results are NaN.

    The methods that take F also take data for each point, as keywords. `axes` (..., 3, 3) are
    rotations whose columns are the material axes, to which the law's directions then refer.

    Args:
        energy: gives Ψ as a SymPy expression of the `Invariants`. Stress and tangent are derived
            from it.

    Attributes:
        coefficients: the real numbers in the energy. They are inputs of its traced code.
        in_stretches: whether the energy uses the principal stretches.

    >>> law = ElasticLaw(lambda strain: (strain.I1 - 3) / 2 - strain.log(strain.J))
    >>> P, A, state = law.step(np.diag([2.0, 1, 1]), law.initial_state(), 1.0)
    >>> P.diagonal(), state.shape
    (array([1.5, 0. , 0. ]), (0,))
    """

    state_size = 0
    mechanisms: tuple[Mechanism, ...] = ()
    """The parts of the law that have internal variables. Only a `HistoryLaw` has any."""

    def __init__(self, energy: Energy) -> None:
        from rve_mechanics.laws import derivation, traced  # SymPy loads slowly

        self._definition, self._strain = energy, derivation.Invariants()
        self._energy = energy(self._strain)
        self.in_stretches: bool = self._energy.has(*derivation.LOG_STRETCHES)
        if self.in_stretches and not derivation.treats_stretches_alike(self._energy):
            raise ValueError("its energy changes when two principal stretches are exchanged")
        self._form, values = derivation.with_symbolic_constants(self._energy)
        self._symbols, self.coefficients = list(values), tuple(values.values())
        self._traced = partial(traced.TracedEnergy, self._strain)
        self._splits: dict[float, PhaseLaw] = {}

    @cached_property
    def form(self) -> str:
        """The energy as text, without its `coefficients`. Laws of one form share their code."""
        return f"{self._form} along {np.ravel(list(self._strain.directions.values())).tolist()}"

    @cached_property
    def signature(self) -> str:
        """The energy as text, which changes whenever the law or a constant does."""
        return f"{self._energy} with {self._strain.definitions()}"

    @cached_property
    def stiffness(self) -> Floats:
        """The small-strain stiffness (6, 6) in Mandel components, after all relaxation."""
        return CellModuli.of_tangent(self.tangent(np.eye(3))).stiffness

    @property
    def sudden_stiffness(self) -> Floats:
        """The small-strain stiffness (6, 6) in Mandel components, before any relaxation."""
        return self.stiffness

    @cached_property
    def stiffnesses(self) -> Floats:
        """The six eigenvalues of the small-strain stiffness, ascending: 2μ and 3κ if isotropic."""
        return np.linalg.eigvalsh(self.stiffness)

    @property
    def bulk_modulus(self) -> float:
        """The ratio of a small pressure to the change of volume that it causes."""
        return CellModuli(self.stiffness).bulk

    @property
    def poisson_ratio(self) -> float:
        """Poisson's ratio of an isotropic law with this `bulk_modulus` and `shear_modulus`."""
        return poisson_ratio(self.shear_modulus, self.bulk_modulus)

    @cached_property
    def shear_modulus(self) -> float:
        """The typical small-strain shear modulus. It is exactly μ for an isotropic law."""
        return _typical_shear(self.stiffness)

    @property
    def times(self) -> list[float]:
        """The relaxation times of all the mechanisms."""
        return [time for mechanism in self.mechanisms for time in mechanism.times]

    @property
    def flow_modulus(self) -> float | None:
        """The secant shear modulus of plastic flow, or None if the law does not yield."""
        moduli = [m.flow_modulus for m in self.mechanisms if m.flow_modulus is not None]
        return sum(moduli) if moduli else None

    @property
    def field_places(self) -> dict[str, int]:
        """The index in the state of each internal variable that is shown as a field, by name."""
        places, start = dict[str, int](), 0
        for mechanism in self.mechanisms:
            places |= {name: start + place for name, place in mechanism.fields.items()}
            start += mechanism.size
        return places

    @property
    def has_kink(self) -> bool:
        """Whether the tangent jumps at the identity, as for fibres that bear no compression."""
        strains = 1e-9 * np.tensordot(np.random.default_rng(0).normal(size=(8, 6)), MANDEL, 1)
        strains -= np.einsum("nii", strains)[:, None, None] * np.eye(3) / 3
        jump = self.tangent(np.eye(3) + strains) - self.tangent(np.eye(3) - strains)
        return bool(np.abs(jump).max() > 1e-2 * self.stiffnesses[0])

    @cached_property
    def whole(self) -> "PhaseLaw":
        """The law without a split, as displacement elements take it."""
        return PhaseLaw(self)

    @cached_property
    def split(self) -> "PhaseLaw | None":
        """The law as Ψ₀(F) + U(J), for mixed elements; None if no such U holds its bulk modulus."""
        parts = self.split_keeping(1.0)
        if not parts.volumetric:
            return None
        # A bulk modulus that relaxes stays in Ψ₀, where only a sudden load shows it.
        moduli = parts.pointwise.stiffness, parts.pointwise.sudden_stiffness
        ratios = [poisson_ratio(_typical_shear(C), CellModuli(C).bulk) for C in moduli]
        return parts if all(ratio < 0.47 for ratio in ratios) else None

    def split_keeping(self, pointwise_bulk: float) -> "PhaseLaw":
        """Return the `split` whose Ψ₀ keeps a bulk modulus of `pointwise_bulk` shear moduli.

        A law that yields counts in its `flow_modulus`, because its elastic shear modulus would
        still lock the flow.
        """
        from rve_mechanics.laws.volumetric import Volumetric, separate

        if pointwise_bulk not in self._splits:
            kept = pointwise_bulk * (self.flow_modulus or self.shear_modulus)
            _, U = separate(self._strain, self._energy, kept)
            rest = self.with_energy(lambda of: separate(of, self._definition(of), kept)[0])
            volumetric = None if U == 0 else Volumetric(self._strain.J, U)
            self._splits[pointwise_bulk] = PhaseLaw(rest, volumetric)
        return self._splits[pointwise_bulk]

    def with_energy(self, energy: Energy) -> "ElasticLaw":
        """Return the same kind of law with another strain energy."""
        return ElasticLaw(energy)

    def energy_and_stress(self, C: Tensor) -> tuple[Number, Tensor]:
        """Return the strain energy Ψ and S = 2 ∂Ψ/∂C (3, 3), for a traced C (3, 3)."""
        return self._traced(self._energy).of_cauchy_green(C)

    def energy_and_first_piola(self, F: Tensor, pressure: Number = 0.0) -> tuple[Number, Any]:
        """Return Ψ and the nine entries of ∂Ψ/∂F + p cof F, for a traced F (3, 3)."""
        energy, P = self._traced(self._energy).of_gradient(F, pressure)
        return energy, list(P.flat)

    def _outputs(
        self, what: str, coefficients: Any, F: Tensor, dF: Tensor = 0.0, **point_data: Any
    ) -> dict[str, Any]:
        """Return the output of `listing`, given its traced inputs."""
        law = self._traced(self._form, dict(zip(self._symbols, coefficients, strict=True)))
        distance = Value("input")  # along dF
        energy, P = law.of_gradient(F + variation(distance) * dF, **point_data)
        if what == "tangent":
            return {what: upper_tangent(P, F)[TANGENT_ENTRIES].reshape(3, 3, 3, 3)}
        if what == "stress_increment":
            return {what: np.reshape(derivatives(P.ravel(), distance), (3, 3))}
        return {what: {"energy": energy, "stress": P}[what]}

    def listing(self, what: str, *point_data: str) -> Listing:
        """Return the traced code of the `energy`, `stress`, `tangent` or `stress_increment`.

        Its inputs are the `coefficients`, F, dF for an increment, and the named `point_data`. Its
        one output has the name `what`. All laws of one `form` share it.
        """
        key = self.form, what, *point_data
        if key not in _listings:
            names = ("F", "dF", *point_data) if what == "stress_increment" else ("F", *point_data)
            inputs = Layout(coefficients=len(self.coefficients), **input_shapes(names))
            _listings[key] = trace_named(partial(self._outputs, what), inputs)
        return _listings[key]

    def general_formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """Return the `listing` as a function of the coefficients and the components of F and dF.

        The function gives the components of the result, and for a tangent the 45 of its upper
        triangle. It takes numbers and arrays alike, so `module` ("math" or "numpy") has no effect.
        """
        compute = self.listing(what).on_arrays
        if what != "tangent":
            return compute
        return lambda *inputs: list(compress(compute(*inputs), np.tri(9).T.flat))

    def formula(self, what: str, module: str = "numpy") -> Callable[..., Any]:
        """Return `general_formula` with this law's coefficients. It takes F row by row."""
        return partial(self.general_formula(what, module), *self.coefficients)

    def _evaluate(self, what: str, point_data: dict[str, Floats], **tensors: Floats) -> Floats:
        listing = self.listing(what, *point_data)
        return listing.evaluate(coefficients=self.coefficients, **tensors, **point_data)[what]

    def energy(self, F: Floats, state: Floats | None = None, **point_data: Floats) -> Floats:
        """Return Ψ(F): (..., 3, 3) -> (...)."""
        return self._evaluate("energy", point_data, F=F)

    def stress(self, F: Floats, **point_data: Floats) -> Floats:
        """Return P = ∂Ψ/∂F: (..., 3, 3) -> (..., 3, 3)."""
        return self._evaluate("stress", point_data, F=F)

    def tangent(self, F: Floats, **point_data: Floats) -> Floats:
        """Return A = ∂P/∂F: (..., 3, 3) -> (..., 3, 3, 3, 3)."""
        return self._evaluate("tangent", point_data, F=F)

    def stress_increment(self, F: Floats, dF: Floats, **point_data: Floats) -> Floats:
        """Return dP = A : dF, without forming A. All three are (..., 3, 3)."""
        return self._evaluate("stress_increment", point_data, F=F, dF=dF)

    def initial_state(self, shape: tuple[int, ...] = ()) -> Floats:
        """Return the internal variables of the virgin material: zeros `(*shape, state_size)`."""
        return np.zeros((*shape, self.state_size))

    def step(
        self, F: Floats, state: Floats, dt: float, tangent: bool = True, **point_data: Floats
    ) -> tuple[Floats, Floats | None, Floats]:
        """Return P, the tangent A if it is asked for, and the empty state. Time plays no part."""
        A = self.tangent(F, **point_data) if tangent else None
        return self.stress(F, **point_data), A, state


@dataclass(frozen=True, eq=False)
class PhaseLaw:
    """A law as finite elements take it.

    Attributes:
        pointwise: the part that is evaluated at each integration point.
        volumetric: the energy U of the mean J of a mixed element; None for other elements.
    """

    pointwise: ElasticLaw
    volumetric: "Volumetric | None" = None

    @property
    def compliance(self) -> float:
        """The bulk compliance 1/U″(1), or zero without mixed elements."""
        return 1 / self.volumetric.bulk if self.volumetric else 0.0


def phase_laws(laws: Iterable[ElasticLaw], pointwise_bulks: Iterable[float]) -> list[PhaseLaw]:
    """Return each law split with its `Element.pointwise_bulk`, or whole where that is zero."""
    pairs = zip(laws, pointwise_bulks, strict=True)
    return [law.split_keeping(bulk) if bulk else law.whole for law, bulk in pairs]


def contrast(laws: Collection[ElasticLaw]) -> float:
    """Return the largest small-strain stiffness of these laws over their least shear modulus."""
    return float(max(law.stiffnesses[-1] for law in laws) / min(law.shear_modulus for law in laws))
