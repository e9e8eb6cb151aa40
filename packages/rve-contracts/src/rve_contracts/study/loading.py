"""The range of the loads: the keys of `[loads]`, and the defaults that follow from moduli."""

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
"""The largest pressure of the default range, in multiples of its largest shear stress."""
_AXIAL_STRESS = (-0.75, 3.0)
"""The same for the stress along stiff fibres, which kink under a compression of about G."""


def guessed_moduli(laws: Collection[ElasticLaw], fibres: bool, porous: bool) -> CellModuli:
    """For a cell that is not solved yet: a quarter of it is taken to be fibre, or a tenth void."""
    softest = min(laws, key=lambda law: law.shear_modulus)
    stiffness = softest.sudden_stiffness.copy()
    if fibres:
        stiffness[2, 2] += max(CellModuli(law.stiffness).young[2] for law in laws) / 4
    return CellModuli(stiffness, 0.1 * porous)


def as_keys(ranges: Mapping[str, Sequence[float]]) -> str:
    """Ranges as a study file would have them."""
    return ", ".join(f"loads.{key} = {list(bounds)}" for key, bounds in ranges.items())


def rounded(changes: Floats) -> Bounds:
    """1 + each change, to two digits of that."""
    low, high = (round(1 + float(f"{change:.2g}"), 12) for change in changes)
    return low, high


@dataclass(frozen=True, eq=False)
class Loading:
    """`[loads]` as the sampling needs it.

    Attributes:
        keys: the table itself.
        own_states: the states (n, 3, 3) of `loads.file`, if there is one.
        adaptive: whether each next snapshot path is chosen by the error estimate.
        rubber: the moduli of the cell, if it has a nearly incompressible phase.
        family: the materials that the paths vary, if a constant is a range.
        study: then also the tables of the study file, which the model keeps for those that fit it.
        refined: whether paths are being added because the law was not accurate enough. The usual
            tests along the axes are then among those that may be chosen.
    """

    keys: LoadSettings
    own_states: Floats | None
    adaptive: bool
    rubber: CellModuli | None = None
    family: Family | None = field(default=None, kw_only=True)
    study: Mapping[str, Any] | None = field(default=None, kw_only=True)
    refined: bool = field(default=False, kw_only=True)

    @property
    def _cell(self) -> CellModuli | None:
        """The moduli, if they have a say: a cell that is compressible and solid is like any."""
        cell = self.rubber
        return cell if cell and (cell.is_porous or cell.keeps_volume) else None

    @property
    def _has_stretches(self) -> bool:
        keys = self.keys
        return bool(keys.file or keys.principal or "stretch" in keys.model_fields_set)

    @cached_property
    def _extreme_stretches(self) -> Bounds:
        if self.own_states is not None:
            stretches = np.linalg.svd(self.own_states, compute_uv=False)
            return stretches.min(), stretches.max()
        if not self._has_stretches:
            return _POROUS_PRINCIPAL if self._cell and self._cell.is_porous else _PRINCIPAL
        low, high = self.keys.stretch
        return self.keys.principal or (min(low, high**-2), max(high, low**-2))

    @property
    def _shear_stress(self) -> float:
        """τ = G (λ²max − λ²min)/2, the largest of a neo-Hookean solid."""
        assert self._cell
        low, high = self._extreme_stretches
        return self._cell.shear * max(high**2 - low**2, 1e-6) / 2

    @cached_property
    def margins(self) -> tuple[float | None, float | None]:
        """The changes of J and of λ₃ that cause a stress of τ, where the cell is stiff in those."""
        if not (cell := self._cell):
            return None, None
        return (
            self._shear_stress / cell.bulk if cell.keeps_volume else None,
            self._shear_stress / cell.young[2] if 2 in cell.stiff_axes else None,
        )

    @cached_property
    def defaults(self) -> dict[str, Bounds]:
        """The keys that are left out, and follow from the moduli."""
        cell, keys, found = self._cell, self.keys, dict[str, Bounds]()
        if not cell or keys.file:
            return found
        of_volume, of_axial = self.margins
        if not self._has_stretches:
            found["principal"] = self._extreme_stretches
            if of_axial and not keys.axial:
                found["axial"] = rounded(of_axial * np.array(_AXIAL_STRESS))
        if "volume" in keys.model_fields_set:
            return found
        if cell.is_porous:  # pores close and grow long before the pressure is large
            found["volume"] = rounded(np.clip([-cell.porosity / 3, cell.porosity], -0.1, 0.2))
        elif of_volume:
            changes = _PRESSURE * of_volume * np.array([-1.0, 1])
            if of_axial:  # a pull along the fibres, with free sides, must lie inside
                axial = keys.axial or found.get("axial", self._extreme_stretches)
                pulled = cell.volume_per_axial_strain * (np.array(axial) - 1)
                changes += pulled.min(initial=0), pulled.max(initial=0)
            found["volume"] = rounded(np.clip(changes, -0.1, 0.2))
        return found

    @property
    def ranges(self) -> LoadSettings:
        """The keys with those `defaults`."""
        return self.keys.model_copy(update=self.defaults)

    @property
    def warnings(self) -> list[str]:
        """Of a range in which the pressure drowns all else."""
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
