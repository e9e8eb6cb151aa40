"""A cell with a material in each element."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from rve_contracts.cell import Cell, is_large
from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family, Values
from rve_contracts.files import hdf5
from rve_contracts.formulation import check_splits, locking_warnings, mixed_phases, span_warnings
from rve_contracts.material import Material
from rve_contracts.registry import is_known, registry
from rve_contracts.study import Study
from rve_mechanics.grid_quadrature import quadrature_of
from rve_mechanics.laws.elastic import (
    SINGLE_PRECISION_CONTRAST,
    ElasticLaw,
    PhaseLaw,
    contrast,
    phase_laws,
)
from rve_mechanics.mixed import MixedElements, add_pressure
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

log = logging.getLogger(__name__)
_CHUNK = 4096  # points whose tangents stay in the cache


@dataclass(frozen=True, eq=False)
class Composite:
    """A cell with a material in each element.

    A field on the cell has one row for each of its m integration points.

    Attributes:
        cell: the periodic cell.
        materials: the material of each phase. In a family, each range is at its middle.
        phase: (e,), the index in `materials` of each element's phase.
        mixed: whether the elements of each phase have a pressure. By default, those elements have
            one that would otherwise lock.
        family: the ranges of the constants, or None if no constant is a range.
    """

    cell: Cell
    materials: dict[str, Material]
    phase: Integers
    mixed: tuple[bool, ...] = ()
    family: Family | None = None

    def __post_init__(self) -> None:
        if not self.mixed:
            chosen = mixed_phases(self.materials, self.cell.layout.counts, "auto")
            object.__setattr__(self, "mixed", chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        return Composite, (self.cell, self.materials, self.phase, self.mixed, self.family)

    def at(self, values: Values) -> "Composite":
        """Return the member of the family that has these values, on the same elements.

        Without a family, or without values, this composite itself is returned.
        """
        if not self.family or not len(values):
            return self
        member = Composite(self.cell, self.family.materials(values), self.phase, self.mixed)
        vars(member)["quadrature"] = self.quadrature
        return member

    @cached_property
    def digest(self) -> str:
        """A digest of the cell and its materials, which is equal for equal cell problems."""
        laws = [(name, material.signature) for name, material in self.materials.items()]
        ranges = self.family and self.family.text
        return hdf5.fingerprint(self.cell.digest, self.phase, laws, self.pointwise_bulks, ranges)

    @property
    def warnings(self) -> list[str]:
        """The reasons why a model of this composite may be inaccurate."""
        kinks = [
            f"phases.{name} bears no compression along its fibres, so its stress has a kink, which "
            "the model's smooth law rounds off. The small-strain constants lie between those of "
            "tension and compression, and the relative error is largest at small strain."
            for name, law in self.materials.items()
            if law.has_kink
        ]
        return [*self.cell.warnings, *self._element_warnings(), *kinks]

    def _element_warnings(self) -> list[str]:
        """Return the warnings about elements that lock, or suit only a part of the ranges."""
        tightest = self.family.tightest if self.family else self.materials
        locking = locking_warnings(tightest, self.mixed, self.cell.layout.counts)
        return [*locking, *span_warnings(self.family.extremes if self.family else [])]

    @property
    def has_history(self) -> bool:
        """Whether a phase yields, relaxes or softens."""
        return any(law.state_size for law in self.materials.values())

    @property
    def is_viscous(self) -> bool:
        """Whether the stress depends on the rate of loading."""
        return any(law.times for law in self.materials.values())

    @property
    def contrast(self) -> float:
        """The largest stiffness divided by the least shear modulus, over a whole family."""
        members = self.family.extremes if self.family else [self.materials]
        return contrast([law for member in members for law in member.values()])

    @property
    def bears_rounding(self) -> bool:
        """Whether ũ may be stored in 32 bits. A very stiff or a mixed phase magnifies rounding."""
        return self.contrast < SINGLE_PRECISION_CONTRAST and not any(self.mixed)

    @property
    def pointwise_bulks(self) -> tuple[float, ...]:
        """The `pointwise_bulk` of each phase's elements if they are mixed, and otherwise zero."""
        bulk = min(kind.pointwise_bulk for kind in self.cell.layout.counts)
        return tuple(bulk * mixed for mixed in self.mixed)

    @cached_property
    def laws(self) -> list[PhaseLaw]:
        """The law of each phase. With mixed elements, its volumetric energy is split off."""
        return phase_laws(self.materials.values(), self.pointwise_bulks)

    @cached_property
    def mixed_elements(self) -> MixedElements | None:
        """The elements that have a pressure, or None if there are none."""
        volumetric = [law.volumetric for law in self.laws]
        return MixedElements(self.quadrature, self.phase, volumetric) if any(self.mixed) else None

    @cached_property
    def quadrature(self) -> Quadrature:
        """The integration points of the cell."""
        return quadrature_of(self.cell.layout)

    @cached_property
    def point_phase(self) -> Integers:
        """The phase of each integration point, (m,)."""
        return self.quadrature.at_points(self.phase)

    @cached_property
    def volume_fractions(self) -> Floats:
        """Each point's volume divided by that of the box, (m,). Voids make the sum less than 1."""
        return self.quadrature.fractions_of(self.cell.volume)

    @property
    def phase_fractions(self) -> dict[str, float]:
        """The fraction of the box that each phase fills."""
        volumes = np.bincount(self.phase, self.quadrature.element_volumes, len(self.materials))
        return dict(zip(self.materials, (volumes / self.cell.volume).tolist(), strict=True))

    @property
    def shares(self) -> Floats:
        """Another name for `volume_fractions`."""
        return self.volume_fractions

    @cached_property
    def _members(self) -> list[Integers]:
        return [np.flatnonzero(self.point_phase == k) for k in range(len(self.materials))]

    def mean(self, field: Floats) -> Floats:
        """Return the mean of a field over the box: (m, ...) -> (...)."""
        return np.tensordot(self.volume_fractions, field, axes=1)

    def deformation(self, load: Floats, fluctuation: Floats) -> Floats:
        """Return F = F̄ + ∇ũ (m, 3, 3), from the `load` F̄ (3, 3) and the `fluctuation` (n, 3)."""
        F = self.quadrature.gradient(fluctuation)
        F += load
        return F

    def _chunks(self) -> Iterator[tuple[ElasticLaw, Integers]]:
        """Yield each phase's pointwise law, with the indices of some of the phase's points."""
        for law, members in zip(self.laws, self._members, strict=True):
            for start in range(0, len(members), _CHUNK):
                yield law.pointwise, members[start : start + _CHUNK]

    def evaluate(self, what: str, *tensors: Floats) -> Floats:
        """Evaluate the method `what` of each point's elastic law, on fields of shape (m, 3, 3).

        A mixed element evaluates its volumetric energy at its mean J. Its "tangent" is the tangent
        at a fixed pressure.
        """
        if self.mixed_elements and what == "tangent":
            return self.step(tensors[0], self.initial_state(), 0.0)[1]
        shape = {"energy": (), "tangent": (3, 3, 3, 3)}.get(what, (3, 3))
        result = np.empty((len(self.point_phase), *shape))
        for material, rows in self._chunks():
            result[rows] = getattr(material, what)(*(t.take(rows, axis=0) for t in tensors))
        if self.mixed_elements:
            result += self.mixed_elements.volumetric_part(what, *tensors)
        return result

    def initial_state(self) -> Floats:
        """Return the internal variables (m, s) of the virgin material, which are zero.

        A law with fewer than s variables uses the first columns.
        """
        size = max(material.state_size for material in self.materials.values())
        return np.zeros((len(self.point_phase), size))

    def step(
        self,
        F: Floats,
        state: Floats,
        dt: float,
        tangent: bool = True,
        dilatation: Floats | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Take one `ConstitutiveLaw.step` at all the points.

        Args:
            F: (m, 3, 3), the deformation gradients at the end of the step.
            state: (m, s), the internal variables at the start of the step.
            dt: the time that the step takes.
            tangent: whether to compute the tangent. If not, it is returned with no rows.
            dilatation: the θ from which each mixed element takes its pressure. By default, this is
                the element's mean J.

        Returns:
            P (m, 3, 3), the tangent (m, 3, 3, 3, 3) at a fixed pressure, and the new state (m, s).
        """
        P, new_state = np.empty_like(F), state.copy()
        A = np.empty((len(F) if tangent else 0, 3, 3, 3, 3))
        for law, rows in self._chunks():
            own = rows, slice(law.state_size)
            P[rows], local, new_state[own] = law.step(F.take(rows, axis=0), state[own], dt, tangent)
            if tangent:
                A[rows] = local
        if mixed := self.mixed_elements:
            theta = mixed.dilatation(F) if dilatation is None else dilatation
            add_pressure(F, mixed.at_points(mixed.evaluate("pressure", theta)), P, A)
        return P, A, new_state

    def internal_fields(self, state: Floats) -> dict[str, Floats]:
        """Return the named internal variables, each (m,). They are zero in phases without them."""
        fields: dict[str, Floats] = {}
        for law, rows in zip(self.materials.values(), self._members, strict=True):
            for name, place in law.field_places.items():
                fields.setdefault(name, np.zeros(len(state)))[rows] = state[rows, place]
        return fields

    def mean_energy(self, F: Floats, state: Floats) -> float:
        """Return the stored energy divided by the volume of the box."""
        energy = np.empty(len(F))
        for law, rows in self._chunks():
            energy[rows] = law.energy(F.take(rows, axis=0), state[rows, : law.state_size])
        if self.mixed_elements:
            energy += self.mixed_elements.volumetric_part("energy", F)
        return float(self.mean(energy))

    def store(self, group: h5py.Group) -> None:
        """Write the composite into a group of an HDF5 file."""
        self.cell.store(group)
        hdf5.put(group, "phase", self.phase, compress=is_large(self.cell.layout))
        group.attrs["phases"] = json.dumps(describe_phases(self.materials, self.pointwise_bulks))
        if self.family:
            group.attrs["family"] = self.family.text

    @classmethod
    def restore(cls, group: h5py.Group, source: object) -> "Composite":
        """Read the composite that `store` wrote. An InputError names the file as `source`."""
        phases = json.loads(group.attrs["phases"])
        mixed = tuple(bool(phase.get("mixed")) for phase in phases)
        family = Family.restore(group.attrs["family"]) if "family" in group.attrs else None
        with blame(source):
            materials = restore_materials(phases)
            return cls(Cell.restore(group), materials, group["phase"][()], mixed, family)


def describe_phases(materials: dict[str, Material], bulks: tuple[float, ...]) -> list[Any]:
    """Return the phases as a file lists them. `bulks` are the composite's `pointwise_bulks`."""
    phases = []
    for (name, material), bulk in zip(materials.items(), bulks, strict=True):
        law = {"law": material.law, "plugin": registry().origin["laws", material.law]}
        phases.append({"name": name, **law, "constants": material.constants, "mixed": bulk})
    return phases


def restore_materials(phases: list[Any]) -> dict[str, Material]:
    """Return the materials of the phases that a file lists.

    Raises InputError if the plugin of a law is missing.
    """
    for phase in phases:
        if not is_known("laws", phase["law"]):
            raise InputError(
                f"the phase '{phase['name']}' has the law '{phase['law']}', from the plugin "
                f"'{phase['plugin']}', which is missing or broken here. Install it."
            )
    return {p["name"]: Material(p["law"], p["constants"], p["name"], stored=True) for p in phases}


def compose(study: Study, cell: Cell) -> Composite:
    """Give each element of the cell its material from the study. Raises InputError.

    >>> from rve_contracts.cell import read_cell
    >>> from rve_contracts.study import read_study
    >>> composite = compose(read_study("study.toml"), read_cell("cell.h5"))
    >>> list(composite.materials), composite.volume_fractions.shape
    (['matrix', 'fibre'], (32,))
    """
    with blame(study.path):
        phases = study.phase_table
        phase = phases.of_elements(cell.layout, voids_removed=True)
        if (phase < 0).any():
            raise InputError(
                f"the tag {cell.layout.tags[phase.argmin()]} is void, but the cell file still has "
                "its elements. Run `rve-mesh build` again."
            )
        mixed = mixed_phases(phases.materials, cell.layout.counts, phases.formulation)
        for member in study.family.extremes if study.family else ():
            check_splits(member, mixed)
    composite = Composite(cell, study.materials, phase, mixed, study.family)
    for warning in composite._element_warnings():
        log.warning("%s", warning)
    if names := [name for name, chosen in zip(study.materials, mixed, strict=True) if chosen]:
        log.info("Mixed elements, with one pressure each, for: %s.", ", ".join(names))
    return composite
