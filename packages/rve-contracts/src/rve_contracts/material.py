"""A law of the plugin registry with its constants."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rve_contracts.builtin_laws import hyperfoam
from rve_contracts.errors import InputError
from rve_contracts.history_keys import Additions
from rve_contracts.law_keys import Hyperfoam
from rve_contracts.offers import Law
from rve_contracts.settings import key_names, validate
from rve_mechanics.laws import mechanisms
from rve_mechanics.laws.elastic import ElasticLaw, Energy
from rve_mechanics.laws.history import HistoryLaw

if TYPE_CHECKING:
    from sympy import Expr

    from rve_mechanics.laws.derivation import Invariants

_LEAST_WIDTH = 1e-9  # of the Mullins effect, in shear moduli: with m = 0 it would start as 0/0


def _added_keys(definition: Law, constants: Mapping[str, Any]) -> list[str]:
    """Return the keys of `Additions` that are given, except those that the law has itself."""
    own = key_names(definition.parameters)
    return [key for key in key_names(Additions) if key in constants and key not in own]


def checked_constants(law: str, constants: Mapping[str, Any], where: str) -> tuple[Any, Additions]:
    """Return the law's own constants and the `Additions` to it, both validated.

    Raises InputError, with a message that names the key `where` of the phase.
    """
    definition: Law[Any] = Law.named(law, f"{where}.law")
    added = {key: constants[key] for key in _added_keys(definition, constants)}
    own = {key: value for key, value in constants.items() if key not in added}
    parameters = validate(definition.parameters, own, where, key_names(Additions))
    return parameters, validate(Additions, added, where)


class Material(ElasticLaw):
    """A law of the plugin registry with its constants. A law with history is a `HistoryLaw`.

    Args:
        law: the name of the law.
        constants: its keys, as a study file gives them.
        where: the key of the phase in the study, for messages.
        stored: whether the constants come from a file of results. There, `prony` without `moduli`
            stands for the neo-Hookean branches with which such a file was made.

    Attributes:
        built_in: whether the law comes with EquiNO, and not from a plugin.

    Raises:
        InputError: if a constant is wrong, or if the undeformed material is not stable and free
            of stress.

    >>> rubber = Material("neo-hooke", {"mu": 1.0, "lambda": 2.0})
    >>> F = np.array([[1, 0.3, 0], [0, 1, 0], [0, 0, 1]])
    >>> print(f"{rubber.energy(F):.3f} {rubber.stress(F)[0, 1]:.3f}", rubber.tangent(F).shape)
    0.045 0.300 (3, 3, 3, 3)
    """

    def __new__(
        cls, law: str = "", constants: Any = (), where: str = "phase", *_: Any, **__: Any
    ) -> "Material":
        """Create a `MaterialWithHistory` if the law or its keys call for one."""
        if cls is Material:
            definition: Law[Any] = Law.named(law, f"{where}.law")
            if definition.history or _added_keys(definition, constants):
                return super().__new__(MaterialWithHistory)
        return super().__new__(cls)

    def __init__(
        self, law: str, constants: Mapping[str, Any], where: str = "phase", stored: bool = False
    ) -> None:
        self.law, self.constants, self._stored = law, dict(constants), stored
        definition: Law[Any] = Law.named(law, f"{where}.law")
        self.built_in = getattr(definition.energy, "__module__", "") == "rve_contracts.builtin_laws"
        parameters, added = checked_constants(law, constants, where)
        try:
            self._define(definition, parameters, added, where)
            at_rest = self.step(np.eye(3), self.initial_state(), 0.0)[0]
            least = min(self.stiffnesses[0], np.linalg.eigvalsh(self.sudden_stiffness)[0])
        except InputError:
            raise
        except Exception as error:  # a plugin's energy may fail in any way
            raise InputError(
                f"{where}: the law '{law}' cannot be evaluated ({type(error).__name__}: {error}). "
                "Fix its plugin."
            ) from None
        if not least > 0 or not np.abs(at_rest).max() <= 1e-10 * self.stiffnesses[-1]:
            raise InputError(
                f"{where}: with these constants the law '{law}' is not stable and free of stress "
                "when undeformed. Check their signs."
            )

    def _define(self, definition: Law, parameters: Any, added: Additions, where: str) -> None:
        ElasticLaw.__init__(self, lambda strain: definition.energy(strain, parameters))

    def __reduce__(self) -> tuple[Any, ...]:
        return Material, (self.law, self.constants, "phase", self._stored)


def _distortion(energy: Energy) -> ElasticLaw:
    """Return the law that has only the distortional part of an energy."""
    from rve_mechanics.laws.derivation import distortional  # SymPy loads slowly

    return ElasticLaw(lambda strain: distortional(strain, energy(strain)))


def _softened(energy: Energy, share: float, part: Energy | None, strain: "Invariants") -> "Expr":
    """Return the energy minus a `share` of its `part`, by default of its distortional part."""
    from rve_mechanics.laws.derivation import distortional

    whole = energy(strain)
    return whole - share * (part(strain) if part else distortional(strain, whole))


def _viscous(
    given: Energy, parameters: Any, added: Additions
) -> tuple[Energy, list[mechanisms.Mechanism]]:
    """Return the long-term energy of a law with the `given` energy, and its viscous mechanisms."""
    if not added.prony:
        return given, [mechanisms.maxwell(*branch) for branch in added.maxwell]
    if not added.moduli:  # a stored file from before that key, whose branches are neo-Hookean
        shear = ElasticLaw(given).shear_modulus
        branches = [mechanisms.maxwell(g * shear, time) for g, time in added.prony]
        return partial(_softened, given, added.share, None), branches
    foam = None
    if isinstance(parameters, Hyperfoam):  # its pressure relaxes too, as in Abaqus
        foam = partial(hyperfoam, constants=parameters, constrained=False)
    relaxing = (ElasticLaw(foam) if foam else _distortion(given)).energy_and_stress
    if added.moduli == "long-term":
        terms = [(g / (1 - added.share), time) for g, time in added.prony]
        return given, [mechanisms.prony(relaxing, terms)]
    return partial(_softened, given, added.share, foam), [mechanisms.prony(relaxing, added.prony)]


class MaterialWithHistory(Material, HistoryLaw):
    """The class of a `Material` that yields, relaxes or softens."""

    def _define(self, definition: Law, parameters: Any, added: Additions, where: str) -> None:
        if definition.history and (added.prony or added.mullins):
            raise InputError(
                f"{where}.{'prony' if added.prony else 'mullins'} is for elastic laws, and "
                f"'{self.law}' has a history of its own. Remove the key."
            )
        if added.prony and not added.moduli and not self._stored:
            raise InputError(
                f'{where}: prony needs the key moduli. Add moduli = "long-term" if the constants '
                "of the law give the relaxed response, as they do on an Abaqus card by default. "
                'Add moduli = "instantaneous" if they give the sudden response, as they do with '
                "MODULI=INSTANTANEOUS in Abaqus, and did in earlier versions of EquiNO."
            )
        energy, branches = _viscous(lambda of: definition.energy(of, parameters), parameters, added)
        parts = [definition.history(parameters), *branches] if definition.history else branches
        if keys := added.mullins:
            # Softening acts on the long-term energy, and m is an energy like the law's constants.
            m = keys.m * (1 - added.share) if added.moduli == "instantaneous" else keys.m
            m = max(m, _LEAST_WIDTH * ElasticLaw(energy).shear_modulus)
            distortion = _distortion(energy).energy_and_stress
            parts.append(mechanisms.mullins(distortion, keys.r, m, keys.beta))
        HistoryLaw.__init__(self, energy, parts)
        if not self.built_in:
            self._check_tangent(where)

    def _check_tangent(self, where: str) -> None:
        """Raise InputError unless ∂P/∂F is symmetric along a random path, as the solvers assume."""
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
