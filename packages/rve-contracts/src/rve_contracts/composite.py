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
from rve_contracts.files import hdf5
from rve_contracts.material import Material
from rve_contracts.plugins import registry
from rve_contracts.study import Study
from rve_mechanics.elements import Element
from rve_mechanics.mesh import Mesh
from rve_mechanics.quadrature import Quadrature
from rve_mechanics.tensors import Floats, Integers

log = logging.getLogger(__name__)
_CHUNK = 4096  # points whose tangents stay in the cache


@dataclass(frozen=True, eq=False)
class Composite:
    """A cell with materials. `phase` (e,) gives each element's place in `materials`.

    Fields on it have one row for each of its m integration points.
    """

    cell: Cell
    materials: dict[str, Material]
    phase: Integers

    def __reduce__(self) -> tuple[Any, ...]:
        return Composite, (self.cell, self.materials, self.phase)

    @cached_property
    def digest(self) -> str:
        """Equal for equal cell problems."""
        laws = [(name, material.signature) for name, material in self.materials.items()]
        return hdf5.fingerprint(self.cell.digest, self.phase, laws)

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature(self.cell.mesh)

    @cached_property
    def point_phase(self) -> Integers:
        """The phase of each integration point, (m,)."""
        return self.quadrature.at_points(self.phase)

    @cached_property
    def volume_fractions(self) -> Floats:
        """Each point's volume over that of the box, (m,). With voids they sum to less than one."""
        return self.quadrature.weights / self.cell.volume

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

    def _chunks(self) -> Iterator[tuple[Material, Integers]]:
        for material, members in zip(self.materials.values(), self._members, strict=True):
            for start in range(0, len(members), _CHUNK):
                yield material, members[start : start + _CHUNK]

    def evaluate(self, what: str, *tensors: Floats) -> Floats:
        """The method `what` of each point's elastic law, on fields of shape (m, 3, 3)."""
        shape = {"energy": (), "tangent": (3, 3, 3, 3)}.get(what, (3, 3))
        result = np.empty((len(self.point_phase), *shape))
        for material, rows in self._chunks():
            result[rows] = getattr(material, what)(*(t.take(rows, axis=0) for t in tensors))
        return result

    def initial_state(self) -> Floats:
        """The internal variables (m, s) at the start. A law with fewer than s uses the first."""
        size = max(material.state_size for material in self.materials.values())
        state = np.zeros((len(self.point_phase), size))
        for law, rows in self._chunks():
            state[rows, : law.state_size] = law.initial_state(rows.shape)
        return state

    def step(
        self, F: Floats, state: Floats, dt: float, tangent: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """`ConstitutiveLaw.step` at all the points. The tangent has no rows unless asked for."""
        P, new_state = np.empty_like(F), state.copy()
        A = np.empty((len(F) if tangent else 0, 3, 3, 3, 3))
        for law, rows in self._chunks():
            own = rows, slice(law.state_size)
            P[rows], local, new_state[own] = law.step(F.take(rows, axis=0), state[own], dt, tangent)
            if tangent:
                A[rows] = local
        return P, A, new_state

    def mean_energy(self, F: Floats, state: Floats) -> float:
        """The stored energy over the volume of the box."""
        energy = np.empty(len(F))
        for law, rows in self._chunks():
            energy[rows] = law.energy(F.take(rows, axis=0), state[rows, : law.state_size])
        return float(self.mean(energy))

    def store(self, group: h5py.Group) -> None:
        self.cell.store(group)
        hdf5.put(group, "phase", self.phase)
        origin = registry().origin
        group.attrs["phases"] = json.dumps(
            [
                {"name": n, "law": m.law, "plugin": origin["laws", m.law], "constants": m.constants}
                for n, m in self.materials.items()
            ]
        )

    @classmethod
    def restore(cls, group: h5py.Group, source: object) -> "Composite":
        with blame(source):
            return cls(Cell.restore(group), restore_materials(group), group["phase"][()])


def restore_materials(group: h5py.Group) -> dict[str, Material]:
    """The materials of a stored composite. Raises InputError if a law's plugin is missing."""
    materials = {}
    for phase in json.loads(group.attrs["phases"]):
        if phase["law"] not in registry().items["laws"]:
            raise InputError(
                f"the phase '{phase['name']}' has the law '{phase['law']}', from the plugin "
                f"'{phase['plugin']}', which is missing or broken here. Install it."
            )
        materials[phase["name"]] = Material(phase["law"], phase["constants"], phase["name"])
    return materials


def check_phases(study: Study, stored: dict[str, Material], source: object) -> None:
    """Raise InputError if a file was made with other materials than the study has now."""
    for name, material in study.materials.items():
        if name not in stored or stored[name].signature != material.signature:
            raise InputError(
                f"{source}: was made with another phases.{name} than {study.path} has. "
                "Run the stages again, from `rve-fem solve`."
            )


def phase_of_elements(study: Study, mesh: Mesh, voids_removed: bool = False) -> Integers:
    """`Phases.of_elements` for the phases of a study."""
    return study.phase_table.of_elements(mesh, voids_removed)


def _warn_of_locking(materials: dict[str, Material], element: Element) -> None:
    higher = element.degree + 1
    mend = (
        f"Set cell.order = {higher}."
        if higher in element.other_degrees
        else "Compare with a finer mesh."
    )
    for name, material in materials.items():
        if not element.pressure_unknowns and material.poisson_ratio > element.locks_above + 1e-9:
            log.warning(
                "phases.%s has nu = %.4g. Above %g, elements of the type %s lock: they come out "
                "too stiff, and no error estimate shows that. %s",
                name, material.poisson_ratio, element.locks_above, element.name, mend,
            )  # fmt: skip


def compose(study: Study, cell: Cell) -> Composite:
    """Give each element of the cell its material from the study. Raises InputError.

    >>> from rve_contracts.cell import read_cell
    >>> from rve_contracts.study import read_study
    >>> composite = compose(read_study("study.toml"), read_cell("cell.h5"))
    >>> list(composite.materials), composite.volume_fractions.shape
    (['matrix', 'fibre'], (32,))
    """
    with blame(study.path):
        phase = phase_of_elements(study, cell.mesh, voids_removed=True)
        if (phase < 0).any():
            raise InputError(
                f"the tag {cell.mesh.tags[phase.argmin()]} is void, but the cell file still has "
                "its elements. Run `rve-mesh build` again."
            )
    for element in cell.mesh.counts:
        _warn_of_locking(study.materials, element)
    return Composite(cell, study.materials, phase)
