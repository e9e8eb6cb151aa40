"""A cell with a material in each element."""

import json
import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from rve_contracts import hdf5
from rve_contracts.cell import Cell, Mesh
from rve_contracts.errors import InputError, blame
from rve_contracts.material import Material
from rve_contracts.plugins import registry
from rve_contracts.quadrature import Quadrature
from rve_contracts.study import Study, spelling
from rve_contracts.tensors import Floats, Integers

log = logging.getLogger(__name__)
_LOCKS_ABOVE = {"tetra": 0.4, "hexahedron": 0.45, "tetra10": 0.495}


@dataclass(frozen=True, eq=False)
class Composite:
    """`phase` (e,) gives each element's place in `materials`."""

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
        return np.repeat(self.phase, self.quadrature.per_element)

    @cached_property
    def shares(self) -> Floats:
        """Each point's share of the box, (m,). With voids they sum to less than one."""
        return self.quadrature.weights / self.cell.volume

    @cached_property
    def _members(self) -> list[Integers]:
        return [np.flatnonzero(self.point_phase == k) for k in range(len(self.materials))]

    def mean(self, field: Floats) -> Floats:
        """The mean over the box: (m, ...) -> (...)."""
        return np.tensordot(self.shares, field, axes=1)

    def deformation(self, load: Floats, fluctuation: Floats) -> Floats:
        """F = F̄ + ∇ũ: (3, 3) and (n, 3) -> (m, 3, 3)."""
        F = self.quadrature.gradient(fluctuation)
        F += load
        return F

    def evaluate(self, what: str, *tensors: Floats) -> Floats:
        """The method `what` of each point's material, on fields of shape (m, 3, 3)."""
        shape = {"energy": (), "tangent": (3, 3, 3, 3)}.get(what, (3, 3))
        result = np.empty((len(self.point_phase), *shape))
        for material, members in zip(self.materials.values(), self._members, strict=True):
            for start in range(0, len(members), 4096):
                rows = members[start : start + 4096]
                result[rows] = getattr(material, what)(*(t.take(rows, axis=0) for t in tensors))
        return result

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


def _describe_tags(mesh: Mesh) -> str:
    tags = np.unique(mesh.tags).tolist()
    listed = ", ".join(map(mesh.label, tags[:20]))
    return f"The cell has the tags {listed}{', …' if len(tags) > 20 else ''}."


def _tags_of(label: int | str, mesh: Mesh) -> list[int]:
    named = {spelling(name): tags for name, tags in mesh.names.items()}
    word = spelling(str(label))
    return named.get(word, [int(word)] if word.lstrip("-").isdecimal() else [])


def phase_of_elements(study: Study, mesh: Mesh, voids_removed: bool = False) -> Integers:
    """Each element's place in `study.materials`, or −1 if it is void.

    Raises InputError unless it has exactly one phase.
    """
    if not study.phases:
        raise InputError("there are no phases. Add a table such as [phases.matrix] for each.")
    present = set(np.unique(mesh.tags).tolist())
    owner: dict[int, str] = {}
    for name, phase in study.phases.items():
        alone = len(study.phases) == 1 and len(present) == 1
        for label in phase.tags or (list(present) if alone else [name]):
            tags = _tags_of(label, mesh)
            if not present.intersection(tags) and (name in study.materials or not voids_removed):
                raise InputError(
                    f"phases.{name}: no element has the tag or group name {label!r}. "
                    f"{_describe_tags(mesh)} Set phases.{name}.tags."
                )
            for tag in tags:
                if owner.setdefault(tag, name) != name:
                    raise InputError(
                        f"the tag {tag} belongs to both phases.{owner[tag]} and phases.{name}. "
                        f"{_describe_tags(mesh)} Give each element to one phase."
                    )
    if orphans := sorted(present - owner.keys()):
        raise InputError(
            f"the tag {orphans[0]} belongs to no phase. {_describe_tags(mesh)} "
            "Add a phase for it, or add it to the tags of one."
        )
    places = {name: k for k, name in enumerate(study.materials)}
    distinct, inverse = np.unique(mesh.tags, return_inverse=True)
    return np.array([places.get(owner[tag], -1) for tag in distinct.tolist()])[inverse]


def compose(study: Study, cell: Cell) -> Composite:
    """Give each element of the cell its material from the study. Raises InputError."""
    with blame(study.path):
        phase = phase_of_elements(study, cell.mesh, voids_removed=True)
        if (phase < 0).any():
            raise InputError(
                f"the tag {cell.mesh.tags[phase.argmin()]} is void, but the cell file still has "
                "its elements. Run `rve-mesh build` again."
            )
    element = cell.mesh.element.name
    for name, material in study.materials.items():
        if material.poisson_ratio > _LOCKS_ABOVE[element] + 1e-9:
            log.warning(
                "phases.%s has nu = %.4g. Above %g, elements of the type %s lock: they come out "
                "too stiff, and no error estimate shows that. %s",
                name, material.poisson_ratio, _LOCKS_ABOVE[element], element,
                "Set cell.order = 2." if element == "tetra" else "Compare with a finer mesh.",
            )  # fmt: skip
    return Composite(cell, study.materials, phase)
