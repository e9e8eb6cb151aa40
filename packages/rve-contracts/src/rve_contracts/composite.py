"""A cell with a material in each element."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from rve_contracts.cell import Cell
from rve_contracts.errors import InputError, blame
from rve_contracts.family import Family, Values
from rve_contracts.files import hdf5
from rve_contracts.formulation import check_splits, locking_warnings, mixed_phases, span_warnings
from rve_contracts.images import is_large
from rve_contracts.material import Material
from rve_contracts.plugins import registry
from rve_contracts.study import Study
from rve_mechanics.grid import Grid
from rve_mechanics.grid_quadrature import quadrature_of
from rve_mechanics.laws.elastic import (
    SINGLE_PRECISION_CONTRAST,
    ElasticLaw,
    PhaseLaw,
    contrast,
    phase_laws,
)
from rve_mechanics.mesh import Mesh
from rve_mechanics.mixed import MixedElements, add_pressure
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

log = logging.getLogger(__name__)
_CHUNK = 4096  # points whose tangents stay in the cache


@dataclass(frozen=True, eq=False)
class Composite:
    """A cell with materials. `phase` (e,) gives each element's place in `materials`.

    `mixed` says of each material whether its elements have a pressure; if it is left out, those
    have one that would else lock. Fields on the cell have one row for each of its m integration
    points. With a `family`, the materials are those in the middle of its ranges.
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
        """The member with these values, on the same elements; with no values, itself."""
        if not self.family or not len(values):
            return self
        member = Composite(self.cell, self.family.materials(values), self.phase, self.mixed)
        vars(member)["quadrature"] = self.quadrature
        return member

    @cached_property
    def digest(self) -> str:
        """Equal for equal cell problems."""
        laws = [(name, material.signature) for name, material in self.materials.items()]
        mixed = [self.pointwise_bulks] if any(self.mixed) else []
        ranges = [self.family.text] if self.family else []
        return hdf5.fingerprint(self.cell.digest, self.phase, laws, *mixed, *ranges)

    @property
    def warnings(self) -> list[str]:
        """What makes a model of it doubtful."""
        kinks = [
            f"phases.{name} bears no compression along its fibres, so its stress has a kink, which "
            "the model's smooth law rounds off. The small-strain constants lie between those of "
            "tension and compression, and the relative error is largest at small strain."
            for name, law in self.materials.items()
            if law.has_kink
        ]
        tightest = self.family.tightest if self.family else self.materials
        locking = locking_warnings(tightest, self.mixed, self.cell.layout.counts)
        return [*self.cell.warnings, *locking, *kinks, *self._range_warnings]

    @property
    def _range_warnings(self) -> list[str]:
        return span_warnings(self.family.extremes) if self.family else []

    @property
    def has_history(self) -> bool:
        return any(law.state_size for law in self.materials.values())

    @property
    def is_viscous(self) -> bool:
        """Whether its stress depends on the rate."""
        return any(law.times for law in self.materials.values())

    @property
    def contrast(self) -> float:
        """The largest stiffness over the least shear modulus, of any member if it has a family."""
        members = self.family.extremes if self.family else [self.materials]
        return contrast([law for member in members for law in member.values()])

    @property
    def bears_rounding(self) -> bool:
        """Whether ũ may be kept in 32 bits. A very stiff or mixed phase magnifies rounding."""
        return self.contrast < SINGLE_PRECISION_CONTRAST and not any(self.mixed)

    @property
    def pointwise_bulks(self) -> tuple[float, ...]:
        """For each material, its elements' `pointwise_bulk` if they are mixed, and else zero."""
        bulk = min(kind.pointwise_bulk for kind in self.cell.layout.counts)
        return tuple(bulk * mixed for mixed in self.mixed)

    @cached_property
    def laws(self) -> list[PhaseLaw]:
        """Each material as its elements take it."""
        return phase_laws(self.materials.values(), self.pointwise_bulks)

    @cached_property
    def mixed_elements(self) -> MixedElements | None:
        volumetric = [law.volumetric for law in self.laws]
        return MixedElements(self.quadrature, self.phase, volumetric) if any(self.mixed) else None

    @cached_property
    def quadrature(self) -> Quadrature:
        return quadrature_of(self.cell.layout)

    @cached_property
    def point_phase(self) -> Integers:
        """The phase of each integration point, (m,)."""
        return self.quadrature.at_points(self.phase)

    @cached_property
    def volume_fractions(self) -> Floats:
        """Each point's volume over that of the box, (m,). With voids they sum to less than one."""
        return self.quadrature.fractions_of(self.cell.volume)

    @property
    def phase_fractions(self) -> dict[str, float]:
        """Each material's share of the box."""
        volumes = np.bincount(self.phase, self.quadrature.element_volumes, len(self.materials))
        return dict(zip(self.materials, (volumes / self.cell.volume).tolist(), strict=True))

    @property
    def shares(self) -> Floats:
        """The released name of `volume_fractions`."""
        return self.volume_fractions

    @cached_property
    def _members(self) -> list[Integers]:
        return [np.flatnonzero(self.point_phase == k) for k in range(len(self.materials))]

    def mean(self, field: Floats) -> Floats:
        """The mean over the box: (m, ...) -> (...)."""
        return np.tensordot(self.volume_fractions, field, axes=1)

    def deformation(self, load: Floats, fluctuation: Floats) -> Floats:
        """F = F̄ + ∇ũ: (3, 3) and (n, 3) -> (m, 3, 3)."""
        F = self.quadrature.gradient(fluctuation)
        F += load
        return F

    def _chunks(self) -> Iterator[tuple[ElasticLaw, Integers]]:
        for law, members in zip(self.laws, self._members, strict=True):
            for start in range(0, len(members), _CHUNK):
                yield law.pointwise, members[start : start + _CHUNK]

    def evaluate(self, what: str, *tensors: Floats) -> Floats:
        """The method `what` of each point's elastic law, on fields of shape (m, 3, 3).

        A mixed element takes U at its mean J. Its `tangent` is that at a fixed pressure.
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
        """The internal variables (m, s) at the start. A law with fewer than s uses the first."""
        size = max(material.state_size for material in self.materials.values())
        state = np.zeros((len(self.point_phase), size))
        for law, rows in self._chunks():
            state[rows, : law.state_size] = law.initial_state(rows.shape)
        return state

    def step(
        self,
        F: Floats,
        state: Floats,
        dt: float,
        tangent: bool = True,
        dilatation: Floats | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """`ConstitutiveLaw.step` at all the points. The tangent has no rows unless asked for.

        Mixed elements take their pressure from `dilatation`, or else from their mean J, and their
        tangent is that at a fixed pressure.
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
        """The internal variables that have names, each (m,). A phase that has none has zero."""
        fields: dict[str, Floats] = {}
        for law, rows in zip(self.materials.values(), self._members, strict=True):
            for name, place in law.field_places.items():
                fields.setdefault(name, np.zeros(len(state)))[rows] = state[rows, place]
        return fields

    def mean_energy(self, F: Floats, state: Floats) -> float:
        """The stored energy over the volume of the box."""
        energy = np.empty(len(F))
        for law, rows in self._chunks():
            energy[rows] = law.energy(F.take(rows, axis=0), state[rows, : law.state_size])
        if self.mixed_elements:
            energy += self.mixed_elements.volumetric_part("energy", F)
        return float(self.mean(energy))

    def store(self, group: h5py.Group) -> None:
        self.cell.store(group)
        hdf5.put(group, "phase", self.phase, compress=is_large(self.cell.layout))
        group.attrs["phases"] = phases_text(self.materials, self.pointwise_bulks)
        if self.family:
            group.attrs["family"] = self.family.text

    @classmethod
    def restore(cls, group: h5py.Group, source: object) -> "Composite":
        with blame(source):
            return cls(
                Cell.restore(group),
                restore_materials(group),
                group["phase"][()],
                tuple(map(bool, restore_pointwise_bulks(group))),
                Family.restore(group.attrs["family"]) if "family" in group.attrs else None,
            )


def phases_text(materials: dict[str, Material], pointwise_bulks: tuple[float, ...]) -> str:
    """The attribute `phases` of a stored composite."""
    registry().offers("laws")
    origin = registry().origin
    return json.dumps(
        [
            {
                "name": name,
                "law": material.law,
                "plugin": origin["laws", material.law],
                "constants": material.constants,
                "mixed": bulk,
            }
            for (name, material), bulk in zip(materials.items(), pointwise_bulks, strict=True)
        ]
    )


def restore_pointwise_bulks(group: h5py.Group) -> tuple[float, ...]:
    """The `pointwise_bulks` of a stored composite."""
    return tuple(phase.get("mixed", 0.0) for phase in json.loads(group.attrs["phases"]))


def restore_materials(group: h5py.Group) -> dict[str, Material]:
    """The materials of a stored composite. Raises InputError if a law's plugin is missing."""
    materials = {}
    for phase in json.loads(group.attrs["phases"]):
        if phase["law"] not in registry().offers("laws"):
            raise InputError(
                f"the phase '{phase['name']}' has the law '{phase['law']}', from the plugin "
                f"'{phase['plugin']}', which is missing or broken here. Install it."
            )
        name = phase["name"]
        materials[name] = Material(phase["law"], phase["constants"], name, stored=True)
    return materials


def check_phases(
    study: Study, stored: dict[str, Material], source: object, family: Family | None = None
) -> None:
    """Raise InputError if a file was made with other materials, or ranges, than the study's."""
    if (family and family.bounds) != (study.family and study.family.bounds):
        raise InputError(
            f"{source}: was made with other ranges of constants than {study.path} has. "
            "Run the stages again, from `equino-core sample`."
        )
    for name, material in study.materials.items():
        if name not in stored or stored[name].signature != material.signature:
            raise InputError(
                f"{source}: was made with another phases.{name} than {study.path} has. "
                "Run the stages again, from `rve-fem solve`."
            )


def phase_of_elements(study: Study, mesh: Mesh | Grid, voids_removed: bool = False) -> Integers:
    """`Phases.of_elements` for the phases of a study."""
    return study.phase_table.of_elements(mesh, voids_removed)


def compose(study: Study, cell: Cell) -> Composite:
    """Give each element of the cell its material from the study. Raises InputError.

    >>> from rve_contracts.cell import read_cell
    >>> from rve_contracts.study import read_study
    >>> composite = compose(read_study("study.toml"), read_cell("cell.h5"))
    >>> list(composite.materials), composite.volume_fractions.shape
    (['matrix', 'fibre'], (32,))
    """
    with blame(study.path):
        phase = phase_of_elements(study, cell.layout, voids_removed=True)
        if (phase < 0).any():
            raise InputError(
                f"the tag {cell.layout.tags[phase.argmin()]} is void, but the cell file still has "
                "its elements. Run `rve-mesh build` again."
            )
        tightest = study.phase_table.materials
        mixed = mixed_phases(tightest, cell.layout.counts, study.formulation)
        for member in study.family.extremes if study.family else ():
            check_splits(member, mixed)
    composite = Composite(cell, study.materials, phase, mixed, study.family)
    locking = locking_warnings(tightest, mixed, cell.layout.counts)
    for warning in (*locking, *composite._range_warnings):
        log.warning("%s", warning)
    if names := [name for name, chosen in zip(study.materials, mixed, strict=True) if chosen]:
        log.info("Mixed elements, with one pressure each, for: %s.", ", ".join(names))
    return composite
