"""A law of the plugin registry with its constants."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rve_contracts.errors import InputError
from rve_contracts.plugins import registry
from rve_contracts.settings import validate
from rve_mechanics.laws.elastic import ElasticLaw


class Material(ElasticLaw):
    """The hyperelastic law named `law`, with `constants` as a study file gives them.

    `where` is its key in the study, for messages. Raises InputError if a constant is wrong, or if
    the law is not stable and free of stress when undeformed.

    >>> rubber = Material("neo-hooke", {"mu": 1.0, "lambda": 2.0})
    >>> F = np.array([[1, 0.3, 0], [0, 1, 0], [0, 0, 1]])
    >>> print(f"{rubber.energy(F):.3f} {rubber.stress(F)[0, 1]:.3f}", rubber.tangent(F).shape)
    0.045 0.300 (3, 3, 3, 3)
    """

    def __init__(self, law: str, constants: Mapping[str, Any], where: str = "phase") -> None:
        self.law, self.constants = law, dict(constants)
        definition = registry().find("laws", law, f"{where}.law")
        self.built_in = getattr(definition.energy, "__module__", "") == "rve_contracts.builtin_laws"
        parameters = validate(definition.parameters, constants, where)
        try:
            super().__init__(lambda strain: definition.energy(strain, parameters))
            at_rest, least = self.stress(np.eye(3)), self.stiffnesses[0]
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Material, (self.law, self.constants)

    change = ElasticLaw.stress_increment  # its released name
