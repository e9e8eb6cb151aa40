"""The range of the loads: the keys of `[loads]`, and the defaults that follow from the moduli."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rve_contracts.family import Family
from rve_contracts.study.sections import Bounds, LoadSettings
from rve_mechanics.cell_moduli import CellModuli
from rve_mechanics.laws.elastic import ElasticLaw
from rve_mechanics.tensors import Floats

_PRINCIPAL, _POROUS_PRINCIPAL = (0.65, 1.5), (0.8, 1.25)
_PRESSURE = 3.0
"""The largest pressure of the default range, in multiples of the largest shear stress τ."""
_AXIAL_STRESS = (-0.75, 3.0)
"""The range of the stress along stiff fibres, in multiples of τ. Fibres kink at about −G."""


def guessed_moduli(laws: Collection[ElasticLaw], fibres: bool, porous: bool) -> CellModuli:
    """Return a guess of the moduli of a cell that has not been solved yet.

    The cell is taken to be as stiff as its softest law. `fibres` along X₃ are taken to fill a
    quarter of it, and a `porous` cell to be one tenth void.
    """
    softest = min(laws, key=lambda law: law.shear_modulus)
    stiffness = softest.sudden_stiffness.copy()
    if fibres:
        stiffness[2, 2] += max(CellModuli(law.stiffness).young[2] for law in laws) / 4
    return CellModuli(stiffness, 0.1 * porous)


def as_keys(ranges: Mapping[str, Sequence[float]]) -> str:
    """Return ranges as the lines of a study file, such as `loads.volume = [0.9, 1.2]`."""
    return ", ".join(f"loads.{key} = {list(bounds)}" for key, bounds in ranges.items())


def rounded(changes: Floats) -> Bounds:
    """Return the bounds 1 + change, with each of the two changes rounded to two digits."""
    low, high = (round(1 + float(f"{change:.2g}"), 12) for change in changes)
    return low, high


@dataclass(frozen=True, eq=False)
class Loading:
    """The settings from which load paths are sampled.

    Attributes:
        keys: the table `[loads]`.
        own_states: the states (n, 3, 3) in `loads.file`, if that key is set.
        adaptive: whether each further snapshot path is chosen by the error estimate.
        rubber: the moduli of the cell, if it has a nearly incompressible phase.
        family: the materials that the paths vary, if a constant is a range.
        study: in a family, the tables of the study file. The model keeps them for `homogenize fit`.
        refined: whether paths are being added because the law was not accurate enough. The usual
            tests along the axes are then among the paths that may be chosen.
    """

    keys: LoadSettings
    own_states: Floats | None
    adaptive: bool
    rubber: CellModuli | None = None
    family: Family | None = field(default=None, kw_only=True)
    study: Mapping[str, Any] | None = field(default=None, kw_only=True)
    refined: bool = field(default=False, kw_only=True)

    @property
    def _moduli(self) -> CellModuli:
        assert self.rubber
        return self.rubber

    @property
    def _follows_moduli(self) -> bool:
        """Whether the moduli set the defaults. A solid, compressible cell takes the usual range."""
        return bool(self.rubber and (self.rubber.is_porous or self.rubber.keeps_volume))

    @property
    def _has_stretches(self) -> bool:
        """Whether the study gives the range of the stretches itself."""
        keys = self.keys
        return bool(keys.file or keys.principal or "stretch" in keys.model_fields_set)

    @cached_property
    def _extreme_stretches(self) -> Bounds:
        """The least and the largest principal stretch of the range."""
        if self.own_states is not None:
            stretches = np.linalg.svd(self.own_states, compute_uv=False)
            return stretches.min(), stretches.max()
        if not self._has_stretches:
            return _POROUS_PRINCIPAL if self._moduli.is_porous else _PRINCIPAL
        low, high = self.keys.stretch
        return self.keys.principal or (min(low, high**-2), max(high, low**-2))

    @property
    def _shear_stress(self) -> float:
        """The largest shear stress of a neo-Hookean solid in the range, τ = G (λ²max − λ²min)/2."""
        low, high = self._extreme_stretches
        return self._moduli.shear * max(high**2 - low**2, 1e-6) / 2

    @cached_property
    def margins(self) -> tuple[float | None, float | None]:
        """The changes of J and of λ₃ that cause the largest shear stress τ of the range.

        Each is None unless the cell is stiff against that change.
        """
        if not self._follows_moduli:
            return None, None
        cell, stress = self._moduli, self._shear_stress
        of_volume = stress / cell.bulk if cell.keeps_volume else None
        return of_volume, stress / cell.young[2] if 2 in cell.stiff_axes else None

    def _volume_range(self, pressure: float, axial: Bounds | None, widest: float) -> Bounds:
        """Return the default range of J, within 1 − `widest` and 1 + 2 `widest`.

        It allows a `pressure` of so many times τ. It also holds a pull along the fibres, with free
        sides, to both ends of the range `axial`.
        """
        cell = self._moduli
        changes = pressure * (self.margins[0] or 0) * np.array([-1.0, 1])
        if cell.is_porous:  # pores close and grow long before the pressure is large
            changes = np.array([-cell.porosity / 3, cell.porosity])
        elif axial:
            pulled = cell.volume_per_axial_strain * (np.array(axial) - 1)
            changes += pulled.min(initial=0), pulled.max(initial=0)
        return rounded(np.clip(changes, -widest, 2 * widest))

    @cached_property
    def defaults(self) -> dict[str, Bounds]:
        """The ranges that the study leaves out and that follow from the moduli, by their keys."""
        keys, found = self.keys, dict[str, Bounds]()
        if not self._follows_moduli or keys.file:
            return found
        _, of_axial = self.margins
        if not self._has_stretches:
            found["principal"] = self._extreme_stretches
            if of_axial and not keys.axial:
                found["axial"] = rounded(of_axial * np.array(_AXIAL_STRESS))
        if "volume" not in keys.model_fields_set:
            axial = keys.axial or found.get("axial", self._extreme_stretches)
            found["volume"] = self._volume_range(_PRESSURE, axial if of_axial else None, 0.1)
        return found

    @property
    def ranges(self) -> LoadSettings:
        """The table `[loads]`, with the `defaults` filled in."""
        return self.keys.model_copy(update=self.defaults)

    @property
    def warnings(self) -> list[str]:
        """A warning if `loads.volume` is so wide that the pressure dwarfs the shear stresses."""
        of_volume, _ = self.margins
        if not of_volume or "volume" not in self.keys.model_fields_set:
            return []
        ratio = np.abs(np.subtract(self.keys.volume, 1)).max() / of_volume
        if ratio < 100 * _PRESSURE:
            return []
        return [
            f"loads.volume = {list(self.keys.volume)} causes pressures of {ratio:.0f} times the "
            "largest shear stress in this nearly incompressible cell, and the shear stresses "
            "lose accuracy. Remove the key: its default follows from the cell's moduli."
        ]
