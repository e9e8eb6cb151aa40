"""The range of the loads of a cell with history."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rve_contracts.formulation import is_rubber
from rve_contracts.histories import History
from rve_contracts.study.loading import Loading, rounded
from rve_contracts.study.sections import Bounds
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.elastic import ElasticLaw

_OF_RUBBER, _OF_POROUS_RUBBER, _OF_RESIN = (0.7, 1.4), (0.8, 1.25), (0.9, 1.1)
"""The default ranges of the principal stretches, for three kinds of cell."""
_PRESSURE = 2.0
"""The largest default pressure, in multiples of τ. It is about that at the root of a notch."""
_AXIAL_STRESS = (-2.0, 3.0)
"""The stress along stiff fibres, in multiples of τ. The lower bound covers a pull across them."""
_LEG_STEPS = 8


@dataclass(frozen=True, eq=False)
class HistoryLoading(Loading):
    """The settings from which load paths are sampled, for a cell in which a phase has history.

    Attributes:
        rubber: the moduli of the cell in a sudden, small strain. They are set for any phases.
        laws: the laws of all the phases.
        own_histories: the paths in `loads.file`, if that key is set.
    """

    laws: tuple[ElasticLaw, ...] = ()
    own_histories: list[History] | None = None

    @property
    def times(self) -> list[float]:
        """The relaxation times of the phases. A family adds those at the ends of its ranges."""
        members = self.family.extremes if self.family else []
        laws = [*self.laws, *(law for member in members for law in member.values())]
        return [time for law in laws for time in law.times]

    @property
    def steps(self) -> int:
        """The number of steps in each leg of a path."""
        return self.keys.increments if "increments" in self.keys.model_fields_set else _LEG_STEPS

    @cached_property
    def _extreme_stretches(self) -> Bounds:
        if self._has_stretches:
            return super()._extreme_stretches
        if any(law.flow_modulus for law in self.laws) or not any(map(is_rubber, self.laws)):
            return _OF_RESIN
        return _OF_POROUS_RUBBER if self._moduli.is_porous else _OF_RUBBER

    @property
    def _strain(self) -> float:
        """Half the width of the range of the logarithmic stretches."""
        low, high = self._extreme_stretches
        return max(float(np.log(high / low)) / 2, 1e-6)

    @cached_property
    def _shear_stress(self) -> float:
        """The typical shear stress τ at the end of the range.

        It is the softest phase's relaxed stress in pure shear, times the ratio of the cell's
        instantaneous shear modulus to that phase's.
        """
        law = min(self.laws, key=lambda law: law.flow_modulus or law.shear_modulus)
        rest, modulus = law.initial_state(), CellModuli(law.sudden_stiffness).shear
        F = np.diag(np.exp([self._strain, -self._strain, 0]))
        tau = law.step(F, rest, 1e6 * max(law.times, default=1), False)[0] @ F
        stress = (tau[0, 0] - tau[1, 1]) / 2
        if not stress > 0:  # beyond the limit of its law
            stress = 2 * law.shear_modulus * self._strain
        return float(stress * self._moduli.shear / modulus)

    @property
    def _has_stiff_fibres(self) -> bool:
        """Whether a phase that does not yield stiffens X₃ well beyond the secant shear modulus."""
        young, limit = self._moduli.young, 9 * self._shear_stress / (2 * self._strain)
        stiff = any(3 * law.shear_modulus > limit for law in self.laws if not law.flow_modulus)
        return stiff and young[2] > max(limit, 1.1 * young[:2].min())

    @cached_property
    def margins(self) -> tuple[float | None, float | None]:
        """The changes of J and of λ₃ that cause a stress of τ. The latter needs stiff fibres."""
        cell, stress = self._moduli, self._shear_stress
        return stress / cell.bulk, stress / cell.young[2] if self._has_stiff_fibres else None

    @cached_property
    def defaults(self) -> dict[str, Bounds]:
        """The ranges that the study leaves out, by their keys, including that of the rates."""
        keys, found = self.keys, dict[str, Bounds]()
        if keys.file:
            return found
        _, of_axial = self.margins
        low, high = self._extreme_stretches
        if not self._has_stretches:
            found["principal"] = low, high
        if of_axial and not keys.axial and "stretch" not in keys.model_fields_set:
            found["axial"] = rounded(np.clip(of_axial * np.array(_AXIAL_STRESS), low - 1, high - 1))
        if "volume" not in keys.model_fields_set:
            axial = keys.axial or found.get("axial")
            found["volume"] = self._volume_range(_PRESSURE, axial, min(self._strain, 0.1))
        if self.times and not keys.rates:
            slow, fast = self._strain / (10 * max(self.times)), 10 * self._strain / min(self.times)
            found["rates"] = float(f"{slow:.0e}"), float(f"{fast:.0e}")
        return found
