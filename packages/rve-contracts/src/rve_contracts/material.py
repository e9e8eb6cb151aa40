"""A law of the plugin registry with its constants."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.history_keys import Additions
from rve_contracts.plugins import Law, registry
from rve_contracts.settings import key_names, validate
from rve_mechanics.laws import mechanisms
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.laws.history import HistoryLaw

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants

_LEAST_WIDTH = 1e-9  # of the Mullins effect, in shear moduli: with m = 0 it would start as 0/0


def _added_keys(definition: Law, constants: Mapping[str, Any]) -> list[str]:
    """Those of `Additions` that are given, unless the law has a key of that name itself."""
    own = key_names(definition.parameters)
    return [key for key in key_names(Additions) if key in constants and key not in own]


def checked_constants(law: str, constants: Mapping[str, Any], where: str) -> tuple[Any, Additions]:
    """The law's own constants, and the keys that are added to it. Raises InputError."""
    definition = registry().find("laws", law, f"{where}.law")
    added = {key: constants[key] for key in _added_keys(definition, constants)}
    own = {key: value for key, value in constants.items() if key not in added}
    parameters = validate(definition.parameters, own, where, key_names(Additions))
    return parameters, validate(Additions, added, where)


class Material(ElasticLaw):
    """The law named `law`, with `constants` as a study file gives them.

    `where` is its key in the study, for messages. Raises InputError if a constant is wrong, or if
    the law is not stable and free of stress when undeformed. A law with history is a `HistoryLaw`.

    >>> rubber = Material("neo-hooke", {"mu": 1.0, "lambda": 2.0})
    >>> F = np.array([[1, 0.3, 0], [0, 1, 0], [0, 0, 1]])
    >>> print(f"{rubber.energy(F):.3f} {rubber.stress(F)[0, 1]:.3f}", rubber.tangent(F).shape)
    0.045 0.300 (3, 3, 3, 3)
    """

    doubts: tuple[str, ...] = ()
    """What its user should know, as sentences."""

    def __new__(
        cls, law: str = "", constants: Any = (), where: str = "phase", *_: Any, **__: Any
    ) -> "Material":
        if cls is Material:
            definition = registry().find("laws", law, f"{where}.law")
            if definition.history or _added_keys(definition, constants):
                return super().__new__(MaterialWithHistory)
        return super().__new__(cls)

    def __init__(self, law: str, constants: Mapping[str, Any], where: str = "phase") -> None:
        self.law, self.constants = law, dict(constants)
        definition = registry().find("laws", law, f"{where}.law")
        self.built_in = getattr(definition.energy, "__module__", "") == "rve_contracts.builtin_laws"
        parameters, added = checked_constants(law, constants, where)
        try:
            self._define(definition, parameters, added, where)
            at_rest, least = self._stress_at_rest(), self.stiffnesses[0]
        except InputError:
            raise
        except Exception as error:  # a plugin's energy may fail in any way
            raise InputError(
                f"{where}: the law '{law}' cannot be evaluated ({type(error).__name__}: {error}). "
                "Mend its plugin."
            ) from None
        if not least > 0 or not np.abs(at_rest).max() <= 1e-10 * self.stiffnesses[-1]:
            raise InputError(
                f"{where}: with these constants the law '{law}' is not stable and free of stress "
                "when undeformed. Check their signs."
            )

    def _define(self, definition: Law, parameters: Any, added: Additions, where: str) -> None:
        ElasticLaw.__init__(self, lambda strain: definition.energy(strain, parameters))

    def _stress_at_rest(self) -> Any:
        return self.stress(np.eye(3))

    def check_traceable(self, where: str) -> None:
        """Raise InputError if a reduced cell cannot take this law."""
        if self.untraceable:
            raise InputError(
                f"{where}: in a cell with history an energy cannot hold the function "
                f"{self.untraceable}. Write the law '{self.law}' without it."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Material, (self.law, self.constants)

    change = ElasticLaw.stress_increment  # its released name


def _softened(energy: Callable[["Invariants"], "Expr"], share: float, strain: "Invariants") -> Any:
    """The energy less this share of its distortional part."""
    from rve_mechanics.laws.traced import distortional  # SymPy loads slowly

    whole = energy(strain)
    return whole - share * distortional(strain, whole)


def _distortion(energy: Callable[["Invariants"], "Expr"]) -> ElasticLaw:
    from rve_mechanics.laws.traced import distortional

    return ElasticLaw(lambda strain: distortional(strain, energy(strain)))


class MaterialWithHistory(Material, HistoryLaw):
    """What `Material` makes of a law that yields, relaxes or softens."""

    def _define(self, definition: Law, parameters: Any, added: Additions, where: str) -> None:
        def given(strain: "Invariants") -> "Expr":
            return definition.energy(strain, parameters)

        if definition.history and (added.prony or added.mullins):
            raise InputError(
                f"{where}.{'prony' if added.prony else 'mullins'} is for elastic laws, and "
                f"'{self.law}' has a history of its own. Remove the key."
            )
        energy: Callable[[Invariants], Expr] = given
        branches = added.maxwell
        if added.prony:
            shear, share = ElasticLaw(given).shear_modulus, sum(g for g, _ in added.prony)
            branches = tuple((g * shear, time) for g, time in added.prony)
            energy = partial(_softened, given, share)
        parts = [definition.history(parameters)] if definition.history else []
        parts += [mechanisms.maxwell(*branch) for branch in branches]
        if keys := added.mullins:
            m = max(keys.m, _LEAST_WIDTH * ElasticLaw(energy).shear_modulus)
            distortion = _distortion(energy).energy_and_stress
            parts.append(mechanisms.mullins(distortion, keys.r, m, keys.beta))
        HistoryLaw.__init__(self, energy, parts)
        if added.prony:
            self._compare_sudden_stress(ElasticLaw(given), where)
        if not self.built_in:
            self._check_tangent(where)

    def _stress_at_rest(self) -> Any:
        return self.step(np.eye(3), self.initial_state(), 0.0)[0]  # its moduli need that listing

    def _compare_sudden_stress(self, given: ElasticLaw, where: str) -> None:
        """The branches are neo-Hookean, so with another law they restore only its modulus."""
        F = np.array([np.diag(np.roll([1.3, 1.3**-0.5, 1.3**-0.5], k)) for k in range(3)])
        sudden = self.step(F, self.initial_state((3,)), 0.0, tangent=False)[0]
        found, wanted = (
            np.ptp(np.einsum("nii->ni", P @ F), axis=1) for P in (sudden, given.stress(F))
        )
        if (gap := np.abs(found / wanted - 1).max()) > 0.01:
            self.doubts = (
                f"{where}.prony makes neo-Hookean branches. The relaxed stress and the "
                "small-strain moduli are Abaqus's, but in a sudden stretch to 1.3 the stress is "
                f"{gap:.0%} off that of '{self.law}'. To choose the branches, use maxwell.",
            )

    def _check_tangent(self, where: str) -> None:
        """The solvers take ∂P/∂F as symmetric, which it is if the step has a potential."""
        state, dt, step = self.initial_state(), min(self.times, default=1.0), 1e-6
        for strain in np.random.default_rng(0).normal(size=(3, 3, 3)) * 0.05:
            F, changes = np.eye(3) + strain, step * np.eye(9).reshape(9, 3, 3)
            ahead, behind = (
                self.step(F + dF, np.tile(state, (9, 1)), dt, False)[0]
                for dF in (changes, -changes)
            )
            A = (ahead - behind).reshape(9, 9)
            if np.abs(A - A.T).max() > 1e-6 * np.abs(A).max():
                raise InputError(
                    f"{where}: the tangent of the law '{self.law}' is not symmetric, and the "
                    "solvers need that. Give its plugin an associated flow rule."
                )
            state = self.step(F, state, dt, tangent=False)[2]
